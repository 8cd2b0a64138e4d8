"""The cross-covariances of the smoothed latent states away from a trial's ends: one small matrix a frequency."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from bayesfrac.dynamics.fractional import gain, gain_slope


class CrossCovariances(NamedTuple):
    """Among the errors in the smoothed D z[t] (`difference`), its slope by the order, and z[t-1] (`earlier`)."""

    difference_with_earlier: np.ndarray  # (m, m)
    slope_with_earlier: np.ndarray  # (m, m)
    earlier: np.ndarray  # (m, m)
    slope_with_difference: np.ndarray  # (m,) for each node alone
    slope: np.ndarray  # (m,)


class SteadyState:
    """The spectrum of the error in z is the inverse of L* L, where L takes z[t-1] to the equations' whitened errors.

    Args:
        alpha: The latent nodes' orders.
        of_z: (N, m) their whitened effects on every node.
    """

    def __init__(self, alpha: np.ndarray, of_z: np.ndarray, length: int, memory: int | None) -> None:
        self.alpha, self.of_z, self.memory = alpha, of_z, memory
        # Frequency 0 stands for all below the first, or a latent node that nothing sees would have a free level.
        self.omega = np.maximum(2 * np.pi * np.arange(length // 2 + 1), 1) / length
        self.share = np.r_[1, np.full(len(self.omega) - 2, 2), 1 + length % 2] / length
        self._lead = np.exp(1j * self.omega)[:, None]
        self._gain = gain(alpha, self.omega, memory) * self._lead
        precision = _precision(self._gain, of_z)
        self._spectrum = np.linalg.inv(precision)
        self.log_det = 2 * self.share @ np.log(np.linalg.cholesky(precision).diagonal(0, 1, 2).real).sum(1)
        """Of the states' precision, for each step."""

    def times(self, series: np.ndarray) -> np.ndarray:
        """The covariance times each of (trial, time, m), with time taken as a circle."""
        spectra = self._spectrum @ fft.rfft(series, axis=1).transpose(1, 2, 0)
        return fft.irfft(spectra.transpose(2, 0, 1), series.shape[1], axis=1)

    @cached_property
    def covariances(self) -> CrossCovariances:
        slope = gain_slope(self.alpha, self.omega, self.memory) * self._lead
        filters = np.stack([self._gain.T, slope.T, np.ones(slope.T.shape)], axis=1) * self.share
        with_earlier = (np.ascontiguousarray(filters) @ self._spectrum.swapaxes(0, 1)).real.swapaxes(0, 1)
        with_slope = np.vecdot((slope * self._spectrum.diagonal(0, 1, 2)).T[:, None], filters[:, :2]).real.T
        return CrossCovariances(*with_earlier, *with_slope)

    def covariance_along(self, directions: np.ndarray) -> np.ndarray:
        """That of the equations' whitened errors along each of `directions` (N, column), from the error in z."""
        m = len(self.alpha)
        filters = self._gain.conj()[:, :, None] * directions[len(directions) - m :] - self.of_z.T @ directions
        weighted = self._spectrum @ filters * self.share[:, None, None]
        return np.tensordot(filters.conj(), weighted, ((0, 1), (0, 1))).real


def _precision(gain: np.ndarray, of_z: np.ndarray) -> np.ndarray:
    """(frequency, m, m): L* L, as a sum of fixed matrices with a weight for each frequency."""
    m = gain.shape[1]
    nodes = np.eye(m)[:, :, None]
    rows = nodes * of_z[len(of_z) - m :]
    matrices = np.concatenate([nodes * nodes.mT, -rows, -rows.mT, [of_z.T @ of_z]])
    return np.tensordot(np.column_stack([abs(gain) ** 2, gain.conj(), gain, np.ones(len(gain))]), matrices, 1)
