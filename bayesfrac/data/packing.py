"""Trials as one padded array, in few enough shapes that compiled code is reused."""

from collections.abc import Iterable, Sequence

import numpy as np

from bayesfrac.dynamics.system import Batch

_LARGEST_STEP = 8192


def padded_length(length: int) -> int:
    """The next of 4, 5, 6 or 7 times a power of two that leaves at least two rows spare.

    For a long series, running over the padding costs more than compiling again, so the steps stop growing.
    """
    unit = min(2 ** max(3, (length + 2).bit_length() - 3), _LARGEST_STEP)
    return -(-(length + 2) // unit) * unit


def stack(trials: Sequence[np.ndarray]) -> np.ndarray:
    """(trial, padded time, ...) with zeros after each trial's end."""
    stacked = np.zeros((len(trials), padded_length(max(map(len, trials))), *trials[0].shape[1:]))
    for row, trial in zip(stacked, trials, strict=True):
        row[: len(trial)] = trial
    return stacked


def unstack(stacked: np.ndarray, lengths: Sequence[int]) -> np.ndarray:
    """(..., trial, padded time, column) as (..., time, column), with the trials end to end."""
    return np.concatenate([stacked[..., trial, :length, :] for trial, length in enumerate(lengths)], axis=-2)


def pack(trials: Sequence[np.ndarray], known: Sequence[np.ndarray], warmup: int) -> Batch:
    return Batch(stack(trials), stack(known), stack([np.arange(len(trial)) >= warmup for trial in trials]))


def gappy(trials: Iterable[np.ndarray]) -> np.ndarray:
    """(column,) True where any trial has a missing value."""
    return np.any([np.isnan(trial).any(0) for trial in trials], axis=0)


def interpolate(trial: np.ndarray) -> np.ndarray:
    """A first guess at the missing values of a centred trial: straight lines between the values that were seen."""
    filled, time = trial.copy(), np.arange(len(trial))
    for column in np.flatnonzero(np.isnan(trial).any(0)):
        seen = ~np.isnan(trial[:, column])
        filled[:, column] = np.interp(time, time[seen], trial[seen, column]) if seen.any() else 0.0
    return filled
