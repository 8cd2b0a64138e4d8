"""What a debiased estimate holds. All is in the scaled units of the `Problem`."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg import cholesky
from scipy.linalg.lapack import dtrtri

from bayesfrac.dynamics.structure import Structure

_JITTER = 1e-13
_FLOOR = 1e-6


class Coefficients(NamedTuple):
    """Each pair's margin, with every other parameter integrated out. A pair that a mask fixes has zeros."""

    estimate: np.ndarray  # (target, source, lag)
    covariance: np.ndarray  # (target, source, lag, lag) if the noise were white and stationary
    columns: np.ndarray  # (source, lag): their places among the regressors


@dataclass(frozen=True, eq=False)
class Residuals:
    """The series from which robust errors are made. They hold only the samples that count, trial after trial."""

    errors: np.ndarray
    """(sample, channel) one-step errors."""
    regressors: np.ndarray
    """(sample, column): the channels at lag 1, 2, ..., then the known inputs, then any others."""
    freedom: float
    """How many independent values the errors of a channel hold."""
    band_share: float = 1.0
    """The share of all frequencies that the series fill."""
    taper_power: float = 1.0
    """The mean fourth power of their taper."""

    def influence(self, columns: np.ndarray) -> np.ndarray:
        """(sample, column): a regression's estimate for these columns is this times the errors."""
        return self._basis @ self._root[columns].T

    @cached_property
    def leverage(self) -> tuple[np.ndarray, np.ndarray]:
        """The share of an error that the regression takes for signal, at each sample and at each frequency."""
        return (self._basis**2).sum(1), (abs(fft.rfft(self._basis, axis=0)) ** 2).sum(1) / len(self._basis)

    @cached_property
    def _root(self) -> np.ndarray:
        return inverse_root(self.regressors.T @ self.regressors)

    @cached_property
    def _basis(self) -> np.ndarray:
        return self.regressors @ self._root


class Debiased(NamedTuple):
    links: Coefficients
    """The channels' lag weights, as in `order_curves`."""
    known: Coefficients
    """The effects of the known inputs, which have one lag."""
    order_curves: np.ndarray  # (channel, order) log-likelihoods over `ORDERS`, up to a constant
    residuals: Residuals
    shared: tuple[np.ndarray, np.ndarray] | None = None
    """The partial correlations of the noise and their variances, where the residuals do not show them."""


def source_columns(structure: Structure) -> tuple[np.ndarray, np.ndarray]:
    """(source, lag): the places among the regressors of the channels, and of the known inputs."""
    width = structure.n * max(structure.lags, 1)
    return np.arange(width).reshape(-1, structure.n).T, width + np.arange(structure.k)[:, None]


def inverse_root(gram: np.ndarray) -> np.ndarray:
    """R such that R R' is the inverse. A trace of a ridge keeps it finite for nearly singular data.

    The matrix is overwritten, since it can take a gigabyte.
    """
    np.fill_diagonal(gram, np.diag(gram) * (1 + _JITTER * len(gram)) + _FLOOR)
    return dtrtri(cholesky(gram.T, overwrite_a=True, check_finite=False), overwrite_c=True)[0]
