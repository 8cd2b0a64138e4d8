"""The trials' own means, and whether they differ by more than the memory within a trial would make them."""

from collections.abc import Sequence

import numpy as np
from scipy.special import fdtrc

from bayesfrac.data.packing import interpolate

_FALSE_ALARM = 0.005
_SHORTEST = 4
_SHOWS_MEMORY = 32
"""Samples. A shorter trial cannot show long memory, so none is allowed for."""
_WANDERS = 2.5
"""A random walk's wavelet variance grows fourfold from one scale to the next, and white noise's not at all."""
_MATTERS = 0.1
"""The variance of the means, over that within the trials."""


def seen_mean(values: np.ndarray) -> np.ndarray:
    """(column,) over the values that were seen, or 0 if there are none."""
    return np.nansum(values, 0) / np.maximum((~np.isnan(values)).sum(0), 1)


def means_differ(trials: Sequence[np.ndarray]) -> np.ndarray:
    """(channel,) True where an F test finds more variance between the centred trials than between their halves.

    The Haar wavelet variances within the trials, carried on to the scale of a whole trial, say how much to expect.
    """
    usable = [interpolate(trial) for trial in trials if len(trial) >= _SHORTEST and not np.isnan(trial).all(0).any()]
    if len(usable) < 2:
        return np.zeros(trials[0].shape[1], bool)
    lengths = np.array([len(trial) for trial in usable])
    means = np.array([trial.mean(0) for trial in usable])
    between = lengths @ (means - lengths @ means / lengths.sum()) ** 2 / (len(usable) - 1)
    within = np.mean([trial.var(0) for trial in usable], axis=0)

    pairs = min(4, int(np.median(lengths)) // 2)
    halves, finer = _haar_variance(usable, 1), _haar_variance(usable, pairs)
    growth = np.maximum(halves / finer, 1) ** (1 / np.log2(pairs))
    stationary = growth < _WANDERS
    if np.median(lengths) >= _SHOWS_MEMORY:
        stationary, growth = growth < 2, growth / np.maximum(2 - growth, 1e-9)  # as for fractional Gaussian noise
    freedom = len(usable) / (1 + 1 / np.log2(pairs)) ** 2  # The growth repeats the error of the halves.
    p = fdtrc(len(usable) - 1, freedom, between / (halves * growth))
    return stationary & (p < _FALSE_ALARM / len(p)) & (means.var(0) > _MATTERS * within)


def _haar_variance(trials: list[np.ndarray], pairs: int) -> np.ndarray:
    """(channel,) with each trial cut into this many pairs of blocks."""
    details = []
    for trial in trials:
        if size := len(trial) // (2 * pairs):
            blocks = trial[: 2 * pairs * size].reshape(pairs, 2, size, -1).sum(2)
            details.append((blocks[:, 0] - blocks[:, 1]) / np.sqrt(2 * size))
    return np.mean(np.concatenate(details) ** 2, axis=0) + 1e-100
