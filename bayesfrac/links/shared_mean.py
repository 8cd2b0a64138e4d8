"""A rhythm, trend or evoked response that channels share and the model lacks. Each passes for links between them."""

from itertools import compress

import numpy as np
from scipy import fft
from scipy.special import gammaincc, stdtr

from bayesfrac.analysis.local_whittle import local_whittle
from bayesfrac.base.phrases import listing
from bayesfrac.data.mean_terms import positions_of
from bayesfrac.data.packing import interpolate
from bayesfrac.inference.problem import Problem
from bayesfrac.likelihood.periodogram import ALL_FREQUENCIES, band_index
from bayesfrac.links.lines import equal_steps, shared_lines

_FALSE_ALARM = 0.02
"""For any of the channels. It takes two to raise a warning."""
_OVERSAMPLING = 8
_MOST_PERIODS = 3
_SAME_LINE = 2.0
"""In steps of the resolution: half the main lobe of a Hann window."""
_DRIFT = 0.005
"""Mains hum stays within this share of its frequency."""
_LONGEST_SPAN = 500_000
_HIGHEST_TREND = 3
_WANDERING_TERMS = 12
_ORDER_MARGIN = 0.3


def shared_mean_warnings(problem: Problem, fitted_period: float | list[float] | None) -> list[str]:
    trials = [interpolate(trial) for trial in problem.trials]
    names = np.array(problem.channels)
    found = []

    def note(channels: np.ndarray, what: str, cure: str) -> None:
        found.append(f"{listing(names[channels].tolist(), 4)} share {what}, which can pass for links. Fit with {cure}.")

    evoked = _evoked(trials, problem)
    if evoked.sum() > 1:
        note(evoked, "a response that repeats in every trial", "evoked=True")
        return found  # It would show as a trend or a rhythm too.
    steps = _steps_in_place(trials, problem)
    fitted = [f"{period:.12g}" for period in np.ravel([] if fitted_period is None else fitted_period)]
    periods, cycling = _periods(steps, problem)
    if periods := periods[: max(_MOST_PERIODS - len(fitted), 0)]:
        rate = problem.recording.sfreq or 0
        in_hertz = f" at {listing([f'{rate / float(period):.4g}' for period in periods])} Hz" if rate >= 1 else ""
        periods = fitted + periods
        value = periods[0] if len(periods) == 1 else f"[{', '.join(periods)}]"
        note(cycling, f"a steady rhythm{in_hertz}", f"period={value}")
    degree, drifting = _trend(steps.cumsum(0), problem)
    if degree:
        note(drifting, "a trend", f"trend={degree}")
    return found


def _evoked(trials: list[np.ndarray], problem: Problem) -> np.ndarray:
    """(channel,) True where the trials agree in phase, over any of several ranges of the lowest frequencies."""
    steps = equal_steps(trials)
    cycles = np.fft.rfftfreq(steps.shape[1])
    kept = (band_index(cycles, problem.bands or ALL_FREQUENCIES) >= 0) & (cycles > 0) & (cycles < 0.5)
    if len(steps) < 2 or not kept.any():
        return np.zeros(problem.structure.n, bool)
    waves = fft.rfft(steps, axis=1)[:, kept]
    differing = waves.var(0) / np.maximum((abs(waves) ** 2).mean(0), 1e-300)
    evidence = -(len(steps) - 1) * np.log(np.maximum(differing, 1e-300))  # Each is exponential, without a response.
    counts = np.unique(np.geomspace(1, len(evidence), 6).round().astype(int))
    p = gammaincc(counts[:, None], evidence.cumsum(0)[counts - 1]).min(0) * len(counts)
    return p < _FALSE_ALARM / len(p) / 10  # The ends of the trials tie the frequencies together a little.


def _steps_in_place(trials: list[np.ndarray], problem: Problem) -> np.ndarray:
    """The changes from sample to sample, summed over trials at their positions in time, as `period` sees them."""
    recording = problem.recording
    places = [positions_of(trial, recording, True).astype(int) for trial in recording.trials]
    if any((np.diff(place) < 1).any() for place in places):
        places = [place[0] + np.arange(len(place)) for place in places]
    first = min(place[0] for place in places)
    span = max(place[-1] for place in places) + 1 - first
    if span > max(_LONGEST_SPAN, sum(problem.lengths)):
        return np.diff(max(trials, key=len), axis=0)
    steps = np.zeros((span - 1, problem.structure.n))
    for place, trial in zip(places, trials, strict=True):
        steps[place[1:] - 1 - first] += np.diff(trial, axis=0)
    return steps


def _periods(steps: np.ndarray, problem: Problem) -> tuple[list[str], np.ndarray]:
    """The periods of the lines in the spectrum that two or more channels have, and those channels."""
    length, n = steps.shape
    lines = shared_lines(steps[None])
    cycles = np.array([line.frequency for line in lines])
    in_band = band_index(cycles, problem.bands or ALL_FREQUENCIES) >= 0
    lines = list(compress(lines, in_band & ~_is_fitted(cycles, length, problem)))
    frequencies = sorted(_refined((steps - steps.mean(0))[:, line.channels], line.frequency) for line in lines)
    channels = np.any([np.zeros(n, bool), *(line.channels for line in lines)], axis=0)
    return [_as_period(one, length) for one in _fundamentals(frequencies, length)], channels


def _is_fitted(cycles: np.ndarray, length: int, problem: Problem) -> np.ndarray:
    """True for lines at a fitted frequency. They are what a rhythm that drifts leaves, and no period takes that out."""
    fitted = np.zeros(0) if problem.mean_terms is None else problem.mean_terms.frequencies
    return (abs(cycles[:, None] - fitted) <= np.maximum(_SAME_LINE / length, _DRIFT * fitted)).any(1)


def _refined(steps: np.ndarray, near: float) -> float:
    """The top of a peak."""
    time = np.arange(len(steps))
    for reach in (0.5, 0.5 / _OVERSAMPLING):
        tried = np.minimum(near + np.linspace(-reach, reach, 2 * _OVERSAMPLING + 1) / len(steps), 0.5)
        near = tried[(abs(np.exp(-2j * np.pi * np.outer(tried, time)) @ steps) ** 2).sum(1).argmax()]
    return float(near)


def _fundamentals(frequencies: list[float], length: int) -> list[float]:
    """Those that are no multiple of a lower one, since a period brings its harmonics."""
    kept: list[float] = []
    for frequency in frequencies:
        multiples = [(round(frequency / lower), lower) for lower in kept]
        if not any(abs(frequency - times * lower) * length < 0.3 * times for times, lower in multiples):
            kept.append(frequency)
    return kept


def _as_period(frequency: float, length: int) -> str:
    """With as few digits as keep the phase over the whole recording."""
    rounded = (round(1 / frequency, digits) for digits in range(12))
    return f"{next(period for period in rounded if abs(1 / period - frequency) * length < 0.05):.12g}"


def _trend(levels: np.ndarray, problem: Problem) -> tuple[int, np.ndarray]:
    """The highest degree that two channels need and the model lacks, or 0, and those channels.

    A term counts if long memory would not make it so large, judging by the terms of higher degree. The order for
    that is a cautious one, up to that of a random walk.
    """
    n = levels.shape[1]
    degrees = np.arange(1, _HIGHEST_TREND + _WANDERING_TERMS + 1)
    if len(levels) < 3 * len(degrees) or (problem.bands and problem.bands[0][0] * len(levels) > 1):
        return 0, np.zeros(n, bool)
    terms = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, len(levels)), degrees[-1]))[0]
    trend = terms[:, : _HIGHEST_TREND + 1]
    orders = np.array([local_whittle([series]).order for series in (levels - trend @ (trend.T @ levels)).T])
    steepness = np.sqrt((2 * degrees - 1) * (2 * degrees + 3))[:, None] ** np.clip(orders + _ORDER_MARGIN, 0, 1)
    sizes = (terms.T @ levels)[1:] * steepness
    scores = sizes[:_HIGHEST_TREND] / np.sqrt(np.mean(sizes[_HIGHEST_TREND:] ** 2, axis=0) + 1e-300)
    needed = 2 * stdtr(_WANDERING_TERMS, -abs(scores)) < _FALSE_ALARM / n
    needed[: problem.mean_terms.degree if problem.mean_terms else 0] = False
    shared = np.flatnonzero(needed.sum(1) > 1)
    return (int(shared[-1]) + 1 if len(shared) else 0), needed[shared].any(0)
