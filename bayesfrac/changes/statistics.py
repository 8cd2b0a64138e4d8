"""What every search for a change needs: local noise, long-run variance, the tail of a maximum, and a date's range."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.special import chdtrc, gammaln

PROMISING = 0.005
"""A change with a smaller p-value joins the model, so that it cannot pass for another."""
_NOISE_WINDOW = 51
_LONGEST_BANDWIDTH = 100
_RANGE_DROP = 7.35
"""Twice the log-likelihood that a date may lose and stay in the 95% range (Hansen 2000)."""


class Date(NamedTuple):
    """Rows: the first of the new state, and the ends of its range."""

    best: int
    earliest: int
    latest: int


class Change(NamedTuple):
    date: Date
    before: float
    after: float
    p: float


def precision(errors: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """(row,) the inverse of the errors' local variance, and 0 where they were not `seen`."""
    squares = errors**2
    local = uniform_filter1d(uniform_filter1d(squares, _NOISE_WINDOW), _NOISE_WINDOW)
    return seen / (abs(local) + 1e-3 * squares.mean() + 1e-300)


def bandwidth(rows: int) -> int:
    return min(int(np.sqrt(rows)), _LONGEST_BANDWIDTH)


def lag_window(errors: np.ndarray) -> np.ndarray:
    """(lag,) the errors' autocorrelation under Bartlett's window, counting both signs of each lag (Newey and West)."""
    lags = bandwidth(len(errors))
    size = fft.next_fast_len(len(errors) + lags, real=True)
    covariance = fft.irfft(abs(fft.rfft(errors, size)) ** 2, size)[:lags]
    return np.r_[1, 2 * covariance[1:] / (covariance[0] + 1e-300) * (1 - np.arange(1, lags) / lags)]


def supremum_p(statistic: float, freedom: int, trimmed: float) -> float:
    """The tail of the largest chi-square over all dates but the share `trimmed` at each end.

    It is that of a squared, standardised Brownian bridge (DeLong 1981; Andrews 1993).
    """
    if statistic <= freedom + np.sqrt(2 * freedom):
        return 1.0
    half = freedom / 2
    density = np.exp((half - 1) * np.log(statistic / 2) - statistic / 2 - gammaln(half)) / 2
    crossings = (statistic - freedom) * density * 2 * np.log((1 - trimmed) / trimmed)
    return float(min(chdtrc(freedom, statistic) + crossings, 1))


def date_of(profile: np.ndarray, first: int) -> Date:
    """From twice the log-likelihood of each date, from row `first` on."""
    likely = np.flatnonzero(profile >= profile.max() - _RANGE_DROP)
    return Date(first + int(profile.argmax()), first + int(likely[0]), first + int(likely[-1]))
