"""The links as the data alone gives them. A fit's own are shrunk towards zero and towards each other."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg import cholesky, solve_triangular

_JITTER = 1e-13
_FLOOR = 1e-6


class Leverage(NamedTuple):
    """The share of an error that a regression takes for signal, at each sample and at each frequency."""

    in_time: np.ndarray
    in_frequency: np.ndarray

    @classmethod
    def of(cls, basis: np.ndarray) -> "Leverage":
        """From the regressors (sample, column), made orthonormal."""
        return cls((basis**2).sum(1), (abs(fft.rfft(basis, axis=0)) ** 2).sum(1) / len(basis))


class Unshrunk(NamedTuple):
    """In the scaled units of the `Problem`. The series hold only the samples that count, trial after trial."""

    estimate: np.ndarray  # (target, source, lag)
    covariance: np.ndarray  # (target, source, lag, lag) if the noise were white and steady
    errors: np.ndarray  # (sample, channel) one-step errors
    influence: np.ndarray  # (sample, source, lag): a regression's estimate is this times the errors
    leverage: Leverage
    freedom: float
    """How many independent values the errors of a channel hold."""
    band_share: float = 1.0
    """The share of all frequencies that the series fill."""
    fading: float = 1.0
    """The mean fourth power of their taper."""
    noise_ties: tuple[np.ndarray, np.ndarray] | None = None
    """The partial correlations of the noise and their variances, where the errors do not show them."""


def by_source(columns: np.ndarray, n: int) -> np.ndarray:
    """(..., lag * n), as the past is laid out, to (..., source, lag)."""
    return columns.reshape(*columns.shape[:-1], -1, n).mT


def inverse_root(gram: np.ndarray) -> np.ndarray:
    """R such that R R' is the inverse."""
    upper = cholesky(gram + np.diag(_JITTER * len(gram) * np.diag(gram) + _FLOOR), check_finite=False)
    return solve_triangular(upper, np.eye(len(gram)), check_finite=False)
