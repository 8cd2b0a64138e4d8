"""One periodogram in decibels for a whole recording: the mean of the logarithms over channels and trials.

A filter adds the same curve to each of them, whatever their units, and no loud channel or spectral line dominates.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import next_fast_len, rfft

_SHORTEST, _LONGEST = 64, 2**16
_MOST_VALUES = 200_000
_FEWEST_SERIES = 4
_STRONG_TREND = 0.9  # of the variance
_USEFUL_STRETCH = 128
_NEIGHBOUR_INFLATION = 1.6  # A Hann taper correlates neighbouring bins, which raises the variance of their mean.
_FIRST_CLEAN_BIN = 5  # A trend leaks into the bins below.
_COARSE_ERROR = 1.5  # dB
_COARSE_STEPS_AN_OCTAVE = 6


@dataclass(frozen=True)
class LogSpectrum:
    level: np.ndarray
    """Decibels at k / length cycles a sample, for bins k from 0 to below the Nyquist frequency."""
    length: int

    @cached_property
    def _running_sum(self) -> np.ndarray:
        return np.r_[0, np.cumsum(self.level)]

    def mean(self, start: ArrayLike, stop: ArrayLike) -> np.ndarray:
        """The mean level of the bins from each `start` up to its `stop`, as far as they exist."""
        start = np.clip(start, 1, len(self.level) - 1)
        stop = np.clip(stop, start + 1, len(self.level))
        return (self._running_sum[stop] - self._running_sum[start]) / (stop - start)

    def noise(self, bins: int | None = None) -> float:
        """The standard error of a mean of k bins, times sqrt(k), judged from the lowest `bins`."""
        level = self.level[1:bins]
        bends = level[2:-2] - (level[:-4] + level[4:]) / 2
        deviation = np.sqrt(np.pi / 2) * abs(bends).mean() / np.sqrt(1.5)
        return float(deviation * np.sqrt(_NEIGHBOUR_INFLATION))

    def coarse(self) -> tuple[np.ndarray, np.ndarray]:
        """The frequencies and levels of bands that narrow towards both ends, as far as the noise allows."""
        count = len(self.level)
        fewest = int(np.clip((self.noise() / _COARSE_ERROR) ** 2, 3, count // 4))
        octaves = np.arange(-14, 6, 1 / _COARSE_STEPS_AN_OCTAVE)
        edges = [_FIRST_CLEAN_BIN]
        for edge in (np.arctan(2**octaves) / np.pi * self.length).astype(int).tolist():
            if edges[-1] + fewest <= edge <= count - fewest:
                edges.append(edge)
        starts = np.array(edges)
        stops = np.r_[starts[1:], count]
        return (starts + stops - 1) / (2 * self.length), self.mean(starts, stops)


def log_spectrum(trials: list[np.ndarray]) -> LogSpectrum | None:
    """The spectrum of trials (time, channel) with their gaps bridged; None if they are too short, empty or flat."""
    length = _typical_length(trials)
    if length < _SHORTEST:
        return None
    series = [
        trial[start : start + length, channel]
        for trial in trials
        for start in range(0, len(trial) - length + 1, length)
        for channel in range(trial.shape[1])
    ]
    rows = _usable_rows(series, max(_MOST_VALUES // length, _FEWEST_SERIES))
    if not rows:
        return None
    taper = np.hanning(length + 2)[1:-1]
    values = _without_strong_trends(np.array(rows))
    values -= (values @ taper / taper.sum())[:, None]
    waves = rfft(values * taper)[:, : length // 2]
    power = waves.real**2 + waves.imag**2
    return LogSpectrum(10 * np.log10(power + 1e-30).mean(0), length)


def unbroken_stretches(trials: list[np.ndarray]) -> list[np.ndarray]:
    """The long stretches between gaps; none if there are no gaps, or if little would be left."""
    complete = [~np.isnan(trial).any(1) for trial in trials]
    if all(rows.all() for rows in complete):
        return []
    stretches = []
    for trial, rows in zip(trials, complete, strict=True):
        spans = np.flatnonzero(np.diff(rows, prepend=False, append=False)).reshape(-1, 2)
        stretches += [trial[start:stop] for start, stop in spans if stop - start >= _USEFUL_STRETCH]
    return stretches if sum(map(len, stretches)) >= 4 * _USEFUL_STRETCH else []


def _without_strong_trends(values: np.ndarray) -> np.ndarray:
    """Takes a parabola out of each row that is mostly one: its leakage through the taper would look like a cliff."""
    values = values - values.mean(1, keepdims=True)
    values /= abs(values).max(1, keepdims=True)
    line = np.linspace(-1, 1, values.shape[1])
    shapes = np.array([line, line**2 - np.mean(line**2)])
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    loadings = values @ shapes.T
    strong = (loadings**2).sum(1) > _STRONG_TREND * (values**2).sum(1)
    values[strong] -= loadings[strong] @ shapes
    return values


def _typical_length(trials: list[np.ndarray]) -> int:
    """A length that the trials holding half of the samples reach, and that the FFT is quick at."""
    lengths = np.sort([len(trial) for trial in trials])
    if not lengths.any():
        return 0
    length = min(int(lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 2)]), _LONGEST)
    while next_fast_len(length) != length:
        length -= 1
    return length


def _usable_rows(series: list[np.ndarray], most: int) -> list[np.ndarray]:
    """Up to `most` of the series, spread evenly, that vary and are mostly there. Straight lines bridge their gaps."""
    stride = -(-len(series) // most)
    rows = []
    for index in np.argsort(np.arange(len(series)) % max(stride, 1), kind="stable"):
        row = np.array(series[index], dtype=float)
        seen = np.isfinite(row)
        if seen.mean() < 0.5:
            continue
        if not seen.all():
            row = np.interp(np.arange(len(row)), np.flatnonzero(seen), row[seen])
        if np.ptp(row) > 1e-12 * abs(row[0]):
            rows.append(row)
        if len(rows) == most:
            break
    return rows
