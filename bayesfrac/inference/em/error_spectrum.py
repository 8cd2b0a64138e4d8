"""How uncertain the smoothed latent states are, away from a trial's ends: one small matrix a frequency."""

from functools import cached_property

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
    def uncertainty(self) -> np.ndarray:
        """(3 m, 3 m): what the error in the smoothed states adds to the covariance of three series.

        They are the errors of the latent equations, the slopes of those by the orders, and z one step earlier.
        """
        m = len(self.coupling)
        to_errors = np.eye(3 * m)
        to_errors[:m, 2 * m :] = -self.coupling
        return to_errors @ self._joint @ to_errors.T

    def single_rounding(self) -> float:
        """About the most that single precision puts `log_volume` out by. It grows as the states' sizes cancel."""
        m, variances = len(self.coupling), self._joint.diagonal()
        return _SINGLE_ROUNDING * float(variances[:m].sum() + variances[2 * m :] @ self._constant.diagonal())

    @cached_property
    def _joint(self) -> np.ndarray:
        """The covariance of D z, its slope, and z one step earlier."""
        m = len(self.coupling)
        filters = np.ones((m, 3, self.gains.shape[-1]), self.gains.dtype)
        np.conjugate(self.gains.swapaxes(0, 1), out=filters[:, :2])
        # The real part of a complex product is a real product of the two parts side by side.
        real = filters.real.dtype
        by_node = (filters * self.frequencies.share.astype(filters.dtype)).view(real)
        joint = np.empty((m, 3, 3, m))
        joint[:, :, 0] = by_node @ (self._covariance * filters[:, 0]).view(real).mT
        joint[:, :, 1] = by_node @ (self._covariance * filters[:, 1]).view(real).mT
        joint[:, :, 2] = by_node @ self._covariance.view(real).mT
        return joint.swapaxes(0, 1).reshape(3 * m, -1)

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
    pivots, update = np.empty_like(matrices[0]), np.empty_like(matrices)
    with np.errstate(all="ignore"):
        for k, row in enumerate(matrices):
            pivots[k], row[k] = row[k], 1
            scaled = row * (1 / pivots[k])
            np.multiply(matrices[:, k, None], scaled, out=update)
            matrices[:, k] = 0
            matrices -= update
            row[:] = scaled
    if not pivots.real.min() > 0:
        raise np.linalg.LinAlgError("A matrix is not positive definite.")
    return matrices, np.log(pivots.real).sum(0, dtype=float)
