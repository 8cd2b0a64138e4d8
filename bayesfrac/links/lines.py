"""Narrow lines in the spectrum that several channels have, such as mains hum or a season."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter

from bayesfrac.data.packing import interpolate
from bayesfrac.inference.problem import Problem

_FALSE_ALARM = 0.02
_NEIGHBOURS = 41
_WORTH = _NEIGHBOURS / 3
"""The median of that many neighbours is as steady as the mean of this many independent values."""
_APART = 12
_FEWEST_CYCLES = 4
_MOST_LINES = 8
_MOST_COLUMNS = 200
_LARGEST_SHARE = 0.15


class Line(NamedTuple):
    frequency: float
    """In cycles a sample, to a quarter of the series' resolution."""
    width: float
    """In steps of that resolution."""
    channels: np.ndarray
    """(channel,) True for those that have it."""


def shared_lines(steps: np.ndarray) -> list[Line]:
    """The lines of the changes from sample to sample (trial, time, channel), highest above their neighbours first."""
    length, n = steps.shape[1:]
    tapered = (steps - steps.mean(1, keepdims=True)) * np.hanning(length)[:, None]
    power = (abs(fft.rfft(tapered, 2 * length, axis=1)) ** 2).mean(0)
    floor = np.column_stack([median_filter(one, _NEIGHBOURS, mode="mirror") for one in power[::2].T]) / np.log(2)
    height = power / (floor.repeat(2, axis=0)[: len(power)] + 1e-12 * power.max(0) + 1e-300)
    # The floor is itself estimated, so the tail is that of an F ratio and not of an exponential.
    high = height > _WORTH * np.expm1(np.log(length / _FALSE_ALARM) / _WORTH)
    shared = np.flatnonzero(high.sum(1) > max(1, n // 16))
    if not len(shared):
        return []
    total = (height * high).sum(1)
    runs = sorted(np.split(shared, np.flatnonzero(np.diff(shared) > _APART) + 1), key=lambda run: -total[run].max())
    lines = [Line(run[total[run].argmax()] / (2 * length), np.ptp(run) / 2, high[run].any(0)) for run in runs]
    return [line for line in lines if line.frequency * length >= _FEWEST_CYCLES][:_MOST_LINES]


def without_lines(problem: Problem) -> Problem:
    """A line makes each channel that has it predict the others, so it is no evidence of a link. Take them out.

    The same problem comes back if it has none.
    """
    filled = [interpolate(trial) for trial in problem.trials]
    steps = equal_steps(filled)
    lines = shared_lines(steps)
    if not lines:
        return problem
    trials = []
    for trial, whole in zip(problem.trials, filled, strict=True):
        waves = _waves(lines, len(trial) - 1, (len(trial) - 1) / steps.shape[1])
        fitted = waves @ np.linalg.lstsq(waves, np.diff(whole, axis=0), rcond=1e-6)[0]
        level = np.pad(fitted, ((1, 0), (0, 0))).cumsum(0)
        trials.append(trial - level + level.mean(0))
    return replace(problem, trials=trials)


def equal_steps(trials: list[np.ndarray]) -> np.ndarray:
    """(trial, time, channel): the changes in the first samples of the trials that are of a typical length or more."""
    lengths = np.sort([len(trial) for trial in trials])
    length = lengths[np.searchsorted(lengths.cumsum(), lengths.sum() / 2)]
    return np.array([np.diff(trial[:length], axis=0) for trial in trials if len(trial) >= length])


def _waves(lines: list[Line], length: int, stretch: float) -> np.ndarray:
    """(sample, column): each line as a wave whose size and phase may drift, as far as its width suggests."""
    columns = np.zeros((length, 0))
    for line in lines:
        room = int(min(_MOST_COLUMNS, _LARGEST_SHARE * length) - columns.shape[1]) // 2
        terms = min(int((4 + 2 * line.width) * max(stretch, 1)), room)
        if terms > 0:
            drift = np.polynomial.legendre.legvander(np.linspace(-1, 1, length), terms - 1)
            waves = drift * np.exp(2j * np.pi * line.frequency * np.arange(length))[:, None]
            columns = np.hstack([columns, waves.real, waves.imag])
    return columns
