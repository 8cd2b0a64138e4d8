"""How uncertain the smoothed latent states are, away from a trial's ends: one small matrix a frequency."""

from functools import cache, cached_property
from math import isfinite
from typing import NamedTuple

import numpy as np

from bayesfrac.dynamics.convolution import padded

_MOST_TABLED = 50_000
"""Lags times samples. Up to this, a product with a table of waves is quicker than a Fourier transform."""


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
        self._constant = coupling.T.dot(coupling) + seen
        self._covariance, log_det = _sweep(self._minus_precision())
        self.log_volume = float(log_det.dot(frequencies.share))
        """The log determinant of the states' precision, for each step."""
        if not isfinite(self.log_volume):
            raise np.linalg.LinAlgError("A matrix is not positive definite.")

    def operator(self) -> np.ndarray:
        """(frequency, m, m): L."""
        return self.gains[0].T[..., None] * np.eye(len(self.coupling)) - self.coupling

    def times(self, series: np.ndarray) -> np.ndarray:
        """The covariance times each of (trial, m, time), with time taken as a circle."""
        # With the default norm, NumPy transforms single precision as double.
        terms = self._covariance * np.fft.rfft(series, norm="ortho")[:, None]
        spectra = (_ones(len(self.coupling), series.dtype) @ terms.view(series.dtype)).view(terms.dtype)
        return np.fft.irfft(spectra, series.shape[-1], norm="ortho")

    @cached_property
    def uncertainty(self) -> Uncertainty:
        averages = self._averages
        with_earlier = np.vecdot(averages[:, :, None], self._covariance.swapaxes(0, 1).view(averages.dtype))
        with_own = (self.gains * self._covariance.diagonal().T).view(averages.dtype)
        own = np.vecdot(averages[:2, None], with_own).T
        difference, slope, earlier = with_earlier.astype(float)
        return Uncertainty(difference, slope, earlier, own)

    def covariance_of(self, of_difference: np.ndarray, of_earlier: np.ndarray) -> np.ndarray:
        """That of the error in `of_difference @ D z[t] - of_earlier @ z[t-1]`."""
        with_difference = (self._covariance.swapaxes(0, 1) * self.gains[0]).view(self._averages.dtype)
        differences = np.vecdot(with_difference, self._averages[0, :, None])
        cross = of_difference.dot(self.uncertainty.difference_with_earlier).dot(of_earlier.T)
        alone = of_difference.dot(differences).dot(of_difference.T)
        alone += of_earlier.dot(self.uncertainty.earlier).dot(of_earlier.T)
        return alone - cross - cross.T

    def cancelling(self) -> float:
        """About how many times `log_volume` magnifies rounding. It grows as the states' sizes cancel."""
        sizes = self.uncertainty.own[:, 0, 0] + self.uncertainty.earlier.diagonal() * self._constant.diagonal()
        return sum(sizes.tolist())

    @cached_property
    def _averages(self) -> np.ndarray:
        """(3, m, 2 frequencies): the three filters of `Uncertainty`, weighted for a mean over frequency.

        The real part of a complex inner product is a real one of the two parts side by side.
        """
        share = self.frequencies.share.astype(self.gains.dtype)
        filters = np.empty((3, *self.gains.shape[1:]), share.dtype)
        np.multiply(self.gains, share, out=filters[:2])
        filters[2] = share
        return filters.view(share.real.dtype)

    def _minus_precision(self) -> np.ndarray:
        """(m, m, frequency)"""
        gain, m = self.gains[0], len(self.coupling)
        coupling = self.coupling.astype(gain.dtype)[..., None]
        mirrored = gain.conj()
        matrices = coupling * mirrored[:, None]
        matrices -= self._constant.astype(gain.dtype)[..., None]
        matrices += coupling.swapaxes(0, 1) * gain
        diagonal = matrices.reshape(m * m, -1)[:: m + 1]
        diagonal -= gain * mirrored
        return matrices


@cache
def _ones(size: int, real: np.dtype) -> np.ndarray:
    """A product with these is quicker than a sum."""
    return np.ones(size, real)


@np.errstate(all="ignore")
def _sweep(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverses and log determinants of minus the Hermitian `matrices` (size, size, stack), which are overwritten.

    Each round sweeps out the first row and column, and puts them last. For small matrices that is quicker than a LAPACK
    call for each.
    """
    swept = np.empty_like(matrices)
    reciprocals = np.zeros(matrices.shape[1:], matrices.dtype)
    for reciprocal in reciprocals:
        np.divide(-1.0, matrices[0, 0].real, out=reciprocal.real)
        row, above = swept[-1], swept[:-1]
        row[-1] = reciprocal
        np.multiply(matrices[0, 1:], reciprocal, out=row[:-1])
        np.multiply(matrices[1:, :1], row, out=above)
        rest = above[:, :-1]
        rest += matrices[1:, 1:]
        matrices, swept = swept, matrices
    return matrices, -np.add.reduce(np.log(reciprocals.real.copy()), dtype=float)
