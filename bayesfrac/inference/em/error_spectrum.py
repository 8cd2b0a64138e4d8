"""How uncertain the smoothed latent states are, away from a trial's ends: one small matrix a frequency."""

from functools import cached_property
from math import isfinite
from typing import NamedTuple

import numpy as np

from bayesfrac.inference.em.convolution import padded

_MOST_TABLED = 50_000
"""Lags times samples. Up to this, a product with a table of waves is quicker than a Fourier transform."""
_SINGLE_ROUNDING = np.finfo(np.float32).eps.item() / 2


class Frequencies:
    """The Fourier frequencies of a series of this length."""

    def __init__(self, length: int, memory: int | None) -> None:
        self.length = length
        self.memory = memory
        # Frequency 0 stands for all below the first, or a latent node that nothing sees would have a free level.
        self.omega = np.maximum(2 * np.pi * np.arange(length // 2 + 1), 1) / length
        self.share = np.r_[1, np.full(len(self.omega) - 2, 2), 1 + length % 2] / length
        self.lead = np.exp(1j * self.omega)
        self._log_difference = np.log(-np.expm1(-1j * self.omega))
        lags = np.arange((memory or 0) + 1)
        tabled = self.omega if lags.size * length <= _MOST_TABLED else self.omega[:1]
        waves = np.exp(-1j * np.outer(lags - 1, tabled)).view(float)
        self._waves = {np.dtype(real): waves.astype(real) for real in (np.float32, np.float64)}

    def gains(self, alpha: np.ndarray, kernels: np.ndarray) -> np.ndarray:
        """(2, node, frequency): what takes z[t-1] to D z[t], and its slope by the order.

        `kernels` are the `weights_and_slopes` of these orders, and set the precision.
        """
        kind = np.result_type(kernels, np.complex64)
        if self.memory is None:
            gain = np.exp(alpha[:, None] * self._log_difference) * self.lead
            return np.array([gain, gain * self._log_difference], kind)
        tabled = (kernels @ self._waves[kernels.dtype]).view(kind)
        if tabled.shape[-1] == len(self.omega):
            return tabled
        laps = 1 + self.memory // self.length
        gains = np.fft.rfft(padded(kernels, laps * self.length))[..., ::laps] * self.lead
        gains[..., :1] = tabled
        return gains.astype(kind)


class Uncertainty(NamedTuple):
    """Covariances, at one step, of the errors in the smoothed D z, its slope by the order, and z one step earlier."""

    difference_with_earlier: np.ndarray  # (m, m)
    slope_with_earlier: np.ndarray  # (m, m)
    earlier: np.ndarray  # (m, m)
    own: np.ndarray  # (m, 2, 2) among each node's own difference and slope


class ErrorSpectrum:
    """Its inverse is L' L + `seen`, where L = diag(gain) - A22 takes z[t-1] to the errors of the equations for z[t].

    It has the precision of `gains`.
    """

    def __init__(self, frequencies: Frequencies, gains: np.ndarray, coupling: np.ndarray, seen: np.ndarray) -> None:
        self.frequencies = frequencies
        self.coupling = coupling
        self.seen = seen
        self.gains = gains
        self._constant = coupling.T @ coupling + seen
        self._covariance, log_det = invert_hermitian(self._precision())
        self.log_volume = float(log_det @ frequencies.share)
        """The log determinant of the states' precision, for each step."""

    def operator(self) -> np.ndarray:
        """(frequency, m, m): L."""
        return self.gains[0].T[..., None] * np.eye(len(self.coupling)) - self.coupling

    def times(self, series: np.ndarray) -> np.ndarray:
        """The covariance times each of (trial, m, time), with time taken as a circle."""
        # With the default norm, NumPy transforms single precision as double.
        spectra = np.fft.rfft(series, norm="ortho")
        return np.fft.irfft(np.add.reduce(self._covariance * spectra[:, None], axis=2), series.shape[-1], norm="ortho")

    @cached_property
    def uncertainty(self) -> Uncertainty:
        m, real = len(self.coupling), self.gains.real.dtype
        with_earlier = self._averages @ self._covariance.swapaxes(0, 1).view(real).mT
        variance = self._covariance.reshape(m * m, -1)[:: m + 1]
        own = self._averages[:, :2] @ (self.gains * variance).view(real).transpose(1, 2, 0)
        difference, slope, earlier = with_earlier.swapaxes(0, 1).astype(float, order="C")
        return Uncertainty(difference, slope, earlier, own)

    def covariance_of(self, of_difference: np.ndarray, of_earlier: np.ndarray) -> np.ndarray:
        """That of the error in `of_difference @ D z[t] - of_earlier @ z[t-1]`."""
        with_difference = (self._covariance.swapaxes(0, 1) * self.gains[0]).view(self._averages.dtype)
        differences = (with_difference @ self._averages[:, 0, :, None])[..., 0]
        cross = of_difference @ self.uncertainty.difference_with_earlier @ of_earlier.T
        alone = of_difference @ differences @ of_difference.T + of_earlier @ self.uncertainty.earlier @ of_earlier.T
        return alone - cross - cross.T

    def single_rounding(self) -> float:
        """About the most that single precision puts `log_volume` out by. It grows as the states' sizes cancel."""
        sizes = self.uncertainty.own[:, 0, 0] + self.uncertainty.earlier.diagonal() * self._constant.diagonal()
        return _SINGLE_ROUNDING * float(sizes.sum())

    @cached_property
    def _averages(self) -> np.ndarray:
        """(m, 3, 2 frequencies): the three filters of `Uncertainty`, weighted for a mean over frequency.

        The real part of a complex inner product is a real one of the two parts side by side.
        """
        share = self.frequencies.share.astype(self.gains.dtype)
        filters = np.empty((3, *self.gains.shape[1:]), share.dtype)
        np.multiply(self.gains, share, out=filters[:2])
        filters[2] = share
        return filters.view(share.real.dtype).swapaxes(0, 1)

    def _precision(self) -> np.ndarray:
        """(m, m, frequency)"""
        gain, m = self.gains[0], len(self.coupling)
        coupling = self.coupling.astype(gain.dtype)[..., None]
        mirrored = gain.conj()
        precision = self._constant.astype(gain.dtype)[..., None] - coupling * mirrored[:, None]
        precision -= coupling.swapaxes(0, 1) * gain
        precision.reshape(m * m, -1)[:: m + 1] += gain * mirrored
        return precision


def invert_hermitian(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverses, in place, and log determinants of (size, size, stack).

    This is Gauss-Jordan elimination. For small matrices that is quicker than a LAPACK call for each.
    """
    reciprocals, update = np.zeros(matrices.shape[1:], matrices.dtype), np.empty_like(matrices)
    columns = matrices.swapaxes(0, 1)[:, :, None]
    with np.errstate(all="ignore"):
        for k, (row, column, reciprocal) in enumerate(zip(matrices, columns, reciprocals, strict=True)):
            np.reciprocal(row[k].real, out=reciprocal.real)
            row[k].fill(1)
            scaled = row * reciprocal
            np.multiply(column, scaled, out=update)
            column.fill(0)
            matrices -= update
            row[:] = scaled
        log_det = -np.add.reduce(np.log(reciprocals.real.copy()), dtype=float)
    if not isfinite(log_det.sum()):
        raise np.linalg.LinAlgError("A matrix is not positive definite.")
    return matrices, log_det
