"""How uncertain the smoothed latent states are, away from a trial's ends: one small matrix a frequency."""

from functools import cached_property

import numpy as np

from bayesfrac.inference.em.convolution import padded, weights_and_slopes


class Frequencies:
    """The Fourier frequencies of a series of this length."""

    def __init__(self, length: int, memory: int | None) -> None:
        self.length = length
        self.memory = memory
        # Frequency 0 stands for all below the first, or a latent node that nothing sees would have a free level.
        self.omega = np.maximum(2 * np.pi * np.arange(length // 2 + 1), 1) / length
        self.share = np.r_[1, np.full(len(self.omega) - 2, 2), 1 + length % 2] / length
        self.lag = np.exp(-1j * self.omega)
        self._log_difference = np.log(-np.expm1(-1j * self.omega))

    def gains(self, alpha: np.ndarray) -> np.ndarray:
        """(2, node, frequency): what the fractional difference multiplies each by, and its slope by the order."""
        if self.memory is None:
            gain = np.exp(alpha[:, None] * self._log_difference)
            return np.array([gain, gain * self._log_difference])
        kernels = weights_and_slopes(alpha, self.memory + 1)
        laps = 1 + self.memory // self.length
        gains = np.fft.rfft(padded(kernels, laps * self.length))[..., ::laps]
        gains[..., 0] = kernels @ self.lag[0] ** np.arange(self.memory + 1)
        return gains


class ErrorSpectrum:
    """Its inverse is L' L + `seen`, where L = diag(gain) - lag A22 takes z to the errors of its own equations."""

    def __init__(self, frequencies: Frequencies, alpha: np.ndarray, coupling: np.ndarray, seen: np.ndarray) -> None:
        self.frequencies = frequencies
        self.coupling = coupling
        self.gains = frequencies.gains(alpha)
        self._covariance, log_det = invert_hermitian(self._precision(seen))
        self.log_volume = float(log_det @ frequencies.share)
        """The log determinant of the states' precision, for each step."""

    def operator(self) -> np.ndarray:
        """(frequency, m, m): L."""
        own = self.gains[0].T[..., None] * np.eye(len(self.coupling))
        return own - self.frequencies.lag[:, None, None] * self.coupling

    @cached_property
    def covariance(self) -> np.ndarray:
        """(frequency, m, m)"""
        return np.ascontiguousarray(self._covariance.transpose(2, 0, 1))

    @cached_property
    def uncertainty(self) -> np.ndarray:
        """(3 m, 3 m): what the error in the smoothed states adds to the covariance of three series.

        They are the errors of the latent equations, the slopes of those by the orders, and z one step earlier.
        """
        m, frequencies = len(self.coupling), self.frequencies
        filters = np.concatenate([self.gains, np.broadcast_to(frequencies.lag, self.gains[:1].shape)])
        by_node = (filters * frequencies.share).conj().swapaxes(0, 1).view(float)
        joint = np.empty((3, m, 3, m))
        for kind, gain in enumerate(self.gains):
            # The real part of a complex product is a real product of the two parts side by side.
            filtered = (self._covariance * gain.conj()).view(float)
            joint[:, :, kind] = (by_node @ filtered.mT).swapaxes(0, 1)
        joint[:2, :, 2] = joint[2, :, :2].transpose(1, 2, 0)
        joint[2, :, 2] = (self._covariance @ frequencies.share).real
        to_errors = np.eye(3 * m)
        to_errors[:m, 2 * m :] = -self.coupling
        return to_errors @ joint.reshape(3 * m, -1) @ to_errors.T

    def _precision(self, seen: np.ndarray) -> np.ndarray:
        """(m, m, frequency). Only the lower triangle is filled."""
        gain, A = self.gains[0], self.coupling
        mixed = gain.conj() * self.frequencies.lag
        mirrored = mixed.conj()
        constant = A.T @ A + seen
        precision = np.empty((len(A), *gain.shape), complex)
        for row in range(len(A)):
            left = slice(row + 1)
            crossed = A[row, left, None] * mixed[row] + A[left, row, None] * mirrored[left]
            precision[row, left] = constant[row, left, None] - crossed
        np.einsum("iif->if", precision)[:] += gain.real**2 + gain.imag**2
        return precision


def invert_hermitian(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverses, in place, and log determinants of (size, size, stack), from their lower triangles.

    The inverse grows by a row and a column at a time. For small matrices that is quicker than a LAPACK call for each.
    """
    pivots = np.empty(matrices.shape[1:])
    for size in range(len(matrices)):
        known, row = matrices[:size, :size], matrices[size, :size]
        solved = (row[:, None] * known).sum(0)
        flipped = solved.conj()
        pivots[size] = matrices[size, size].real - (row * flipped).real.sum(0)
        if not pivots[size].min() > 0:
            raise np.linalg.LinAlgError("A matrix is not positive definite.")
        matrices[size, size] = 1 / pivots[size]
        row[:] = solved * -matrices[size, size]
        known -= flipped[:, None] * row
        matrices[:size, size] = row.conj()
    return matrices, np.log(pivots).sum(0)
