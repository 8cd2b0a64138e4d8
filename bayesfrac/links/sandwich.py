"""Sandwich errors, which stand real noise: it comes in bursts, and has rhythms of its own.

An estimate's error is a sum of terms, influence x error. The model takes them to be alike. If a few moments or a few
frequencies carry both factors, the sum varies more, and its terms show by how much. Each error counts as it would if it
had been left out of the regression (HC3).

Over time, the errors are those that would be left if the link were absent, so that no single burst can prove a link.
Over frequency that would not do: a slow source fills so few frequencies that its link, however strong, would pass for
noise at just those. There the errors are the full model's, and their spectrum is smoothed.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from bayesfrac.links.estimates import Residuals

_LEAST_IN_TIME, _LEAST_IN_FREQUENCY = 0.5, 1.0
_MOST_LEVERAGE = 0.9
_SMOOTHED_OVER = 17
"""Frequencies. Daniell's window of this width gives the spectrum 34 degrees of freedom."""


class Sandwich:
    def __init__(self, errors: np.ndarray, residuals: Residuals) -> None:
        """`errors` (sample, column) are the residuals' own, or combinations of them."""
        self._residuals = residuals
        self._errors = errors * np.sqrt(residuals.freedom / (errors**2).sum(0))
        self._kept, kept_by_frequency = (1 - np.minimum(one, _MOST_LEVERAGE)[:, None] for one in residuals.leverage)
        periodogram = abs(fft.rfft(errors, axis=0) / kept_by_frequency) ** 2
        self._spectrum = uniform_filter1d(periodogram, _SMOOTHED_OVER, axis=0, mode="mirror")

    def covariance(
        self, estimate: np.ndarray, usual: np.ndarray, influence: np.ndarray, targets: np.ndarray
    ) -> np.ndarray:
        """(target, lag, lag) of the `estimate` (target, lag) of one source's links, from its `usual` covariance.

        `influence` (sample, lag) is the source's, and `targets` are columns of the errors.
        """
        residuals, root = self._residuals, np.linalg.cholesky(usual)
        scores = np.linalg.solve(root, estimate[..., None])[..., 0]
        directions = orthonormal(influence)
        without_link = self._errors[:, targets] + directions @ scores.T
        in_time = _weighted_gram(directions, (without_link / self._kept) ** 2) / residuals.taper_power
        in_frequency = _weighted_gram(fft.rfft(directions, axis=0), self._spectrum[:, targets])
        in_frequency *= residuals.band_share * 2 / len(directions)
        root = root @ _square_root(in_time, _LEAST_IN_TIME) @ _square_root(in_frequency, _LEAST_IN_FREQUENCY)
        return root @ root.mT

    def shifts(self, usual: np.ndarray, influence: np.ndarray, targets: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """(block, target, lag): how the estimate would move without each block of rows, to first order."""
        blocks = zip(
            *(np.split(one, starts[1:]) for one in (self._errors[:, targets], orthonormal(influence))), strict=True
        )
        scores = np.array([errors.T @ directions for errors, directions in blocks])
        scores = (scores - scores.mean(0)) * len(starts) / (len(starts) - 1)
        return -(np.linalg.cholesky(usual) @ scores[..., None])[..., 0]


def at_least(covariance: np.ndarray, other: np.ndarray) -> np.ndarray:
    """`covariance` (..., lag, lag), scaled up if the `other` is larger on average. That need not have full rank."""
    ratio = np.linalg.solve(covariance, other).trace(axis1=-2, axis2=-1) / covariance.shape[-1]
    return covariance * np.maximum(ratio, 1)[..., None, None]


def orthonormal(columns: np.ndarray) -> np.ndarray:
    """By Gram and Schmidt, so that the directions go with those of a Cholesky factor."""
    basis, upper = np.linalg.qr(columns)
    return basis * np.where(np.diag(upper) < 0, -1, 1)


def _weighted_gram(directions: np.ndarray, power: np.ndarray) -> np.ndarray:
    """(target, lag, lag), with each row weighted by its share of a target's `power`."""
    by_lag = np.ascontiguousarray(directions.T)
    return np.array([(one * by_lag.conj()).real @ power for one in by_lag]).T / power.mean(0)[:, None, None]


def _square_root(matrices: np.ndarray, least: float) -> np.ndarray:
    values, axes = np.linalg.eigh(matrices)
    return axes * np.sqrt(np.maximum(values, least))[:, None] @ axes.mT
