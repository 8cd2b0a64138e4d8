"""The data as a few dozen cross-spectral matrices, whatever its length."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesfrac.dynamics.precision import Array

Bands = Sequence[Sequence[float]]
"""(low, high) pairs in cycles a sample."""
ALL_FREQUENCIES = ((0.0, 0.5),)

_TAPERED = 0.1
"""The share of a trial that fades at each end, or the strong frequencies would leak into the weak."""
_OCTAVE_BINS = 5
_BINS_A_LAG = 20
_FEWEST_BINS, _MOST_BINS = 80, 240
_SHAPE_STEP = 32


class Periodogram(NamedTuple):
    omega: Array  # (bin,) angular frequency
    count: Array  # (bin,) how many independent complex values the bin stands for; 0 for padding
    power: Array  # (bin, column, column) mean cross-spectrum, in which white noise has its covariance


def periodogram(trials: Sequence[np.ndarray], bands: Bands, lags: int) -> Periodogram:
    """Of complete trials (time, column). Bins are narrow enough for a model with `lags` to be flat across each."""
    frequencies, weights, values = (np.concatenate(parts) for parts in zip(*map(_transform, trials), strict=True))
    band = band_index(frequencies, bands)
    edges = bin_edges(frequencies.min(initial=0.5), int(np.clip(_BINS_A_LAG * lags, _FEWEST_BINS, _MOST_BINS)))
    labels = np.where(band >= 0, band * (len(edges) + 1) + np.searchsorted(edges, frequencies), -1)
    used = np.unique(labels[labels >= 0])

    size = max(-(-len(used) // _SHAPE_STEP), 1) * _SHAPE_STEP
    found = Periodogram(np.ones(size), np.zeros(size), np.zeros((size, values.shape[1], values.shape[1]), complex))
    for place, label in enumerate(used):
        inside = labels == label
        found.count[place] = weights[inside].sum()
        share = weights[inside] / found.count[place]
        found.omega[place] = 2 * np.pi * share @ frequencies[inside]
        found.power[place] = values[inside].T * share @ values[inside].conj()
    return found


def band_index(frequencies: np.ndarray, bands: Bands) -> np.ndarray:
    """Which band each frequency is in, or -1."""
    index = np.full(len(frequencies), -1)
    for place, (low, high) in enumerate(bands):
        index[(low <= frequencies) & (frequencies <= high)] = place
    return index


def bin_edges(lowest: float, count: int) -> np.ndarray:
    """`count` equal bins up to half a cycle a sample, cut finer toward 0, where long memory is steep."""
    width = 0.5 / count
    ratio = 2 ** (1 / _OCTAVE_BINS)
    knee = width / (ratio - 1)
    steps = max(int(np.ceil(np.log(knee / lowest) / np.log(ratio))), 0)
    return np.r_[knee / ratio ** np.arange(steps, 0, -1), np.arange(knee, 0.5 - width / 2, width), 0.5]


def taper(length: int) -> np.ndarray:
    """Of mean square 1."""
    position = (np.arange(length) + 0.5) / length
    window = np.sin(np.pi / 2 * np.minimum(np.minimum(position, 1 - position) / _TAPERED, 1)) ** 2
    return window / np.sqrt(np.mean(window**2))


def _transform(trial: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Frequencies, their weights, and Fourier coefficients (frequency, column).

    A steep spectrum leaks even through a taper. So each column is flattened by its own lag-1 correlation before the
    transform, and that is undone after it.
    """
    length = len(trial) - 1
    if length < 4:
        return np.zeros(0), np.zeros(0), np.zeros((0, trial.shape[1]), complex)
    centred = trial - trial.mean(0)
    carry = np.clip(1 - (np.diff(centred, axis=0) ** 2).sum(0) / (2 * (centred**2).sum(0) + 1e-300), 0, 1)
    flat = centred[1:] - carry * centred[:-1]
    window = taper(length)
    frequencies = np.arange(1, (length + 1) // 2) / length
    values = np.fft.rfft((flat - flat.mean(0)) * window[:, None], axis=0)[1 : len(frequencies) + 1] / np.sqrt(length)
    values /= 1 - carry * np.exp(-2j * np.pi * frequencies)[:, None]
    return frequencies, np.full(len(frequencies), 1 / np.mean(window**4)), values
