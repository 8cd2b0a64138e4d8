"""Scores of Gaussian forecasts, and standard errors that allow for serial dependence."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr


class Average(NamedTuple):
    """A score, with each origin's share of its sampling error. The shares sum to zero."""

    value: float
    shares: np.ndarray


def log_score(error: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """The log density of the forecast at what happened. Higher is better."""
    return -0.5 * ((error / sd) ** 2 + np.log(2 * np.pi)) - np.log(sd)


def crps(error: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score, in the data's units. Lower is better."""
    z = error / sd
    return sd * (z * (2 * ndtr(z) - 1) + np.sqrt(2 / np.pi) * np.exp(-0.5 * z**2) - 1 / np.sqrt(np.pi))


def mean_score(scores: np.ndarray) -> Average:
    """The mean of the scores (origin, step, channel) that are not NaN."""
    value = np.nanmean(scores)
    count = np.count_nonzero(~np.isnan(scores))
    return Average(float(value), np.nansum(scores - value, axis=(1, 2)) / count)


def mean_relative_error(error: np.ndarray, centred: np.ndarray) -> Average:
    """The paper's equation (8), averaged over the channels that have values. Shares are by the delta method."""
    missed, total = (np.nansum(values**2, axis=1) for values in (error, centred))
    missed = missed[:, total.any(0)]
    total = total[:, total.any(0)]
    ratio = np.sqrt(missed.sum(0) / total.sum(0))
    shares = ratio / 2 * (missed / np.maximum(missed.sum(0), np.finfo(float).tiny) - total / total.sum(0))
    return Average(float(ratio.mean()), shares.mean(1))


def standard_error(shares: np.ndarray) -> float:
    """The standard deviation of the sum of two or more serially dependent terms of mean zero.

    It is Newey and West's estimate, with the bandwidth that Andrews' rule gives for the terms' own autocorrelation.
    """
    count = len(shares)
    square = shares @ shares
    if not square:
        return 0.0
    rho = np.clip(shares[1:] @ shares[:-1] / square, -0.97, 0.97)
    andrews = 1.1447 * (4 * rho**2 / (1 - rho**2) ** 2 * count) ** (1 / 3)
    width = int(min(max(andrews, 4 * (count / 100) ** (2 / 9)) + 1, max(count // 2, 1)))
    variance = square + 2 * sum((1 - lag / width) * (shares[lag:] @ shares[:-lag]) for lag in range(1, width))
    return float(np.sqrt(max(variance, 0) * count / (count - width)))
