"""The latent states given the channels: Lemma 1's filter, corrected to the exact smoother.

Lemma 1's means see one later sample, and EM stalls on them. The exact means solve H z = b, where H is the precision of
all latent states together. H is the same at every step but for a trial's ends, so its inverse is nearly one small
matrix a frequency, and conjugate gradients correct the filter in a few steps. As in Lemma 1, the covariances are the
settled ones.
"""

from functools import cached_property

import numpy as np
from scipy import fft

from bayesfrac.dynamics.fractional import advance, delay, gain, gain_slope, psi
from bayesfrac.dynamics.system import System
from bayesfrac.inference.em.conjugate import conjugate_gradients
from bayesfrac.inference.em.equations import Equations

_ACCURACY = 1e-6
"""In nats of log-likelihood."""
_SETTLING_STEPS = _SETTLED_LAGS = 32


class Smoother:
    """`errors` (trial, time, N) are always those of the equations with z = 0."""

    def __init__(self, equations: Equations, system: System) -> None:
        self.equations = equations
        self.n = n = system.n
        self.alpha = system.alpha[n:]
        self.loadings = system.A[:, n:]
        self.noise_precision = np.linalg.inv(system.sigma1)
        self.seen = system.A[:n, n:].T @ self.noise_precision @ system.A[:n, n:]
        self._kernels = equations.convolution.forward(equations.convolution.kernels(self.alpha))
        self._exists = equations.latent_weight > 0

        length = equations.convolution.length
        # Frequency 0 stands for all below the first, or a latent node that nothing sees would have a free level.
        self.omega = np.maximum(2 * np.pi * np.arange(length // 2 + 1), 1) / length
        self._share = np.r_[1, np.full(len(self.omega) - 2, 2), 1 + length % 2] / length
        self.lag = np.exp(-1j * self.omega)[:, None, None]
        own = gain(self.alpha, self.omega, equations.convolution.memory)
        self.operator = own[:, :, None] * np.eye(system.m) - self.lag * system.A[n:, n:]
        self._precision = self.operator.conj().mT @ self.operator + self.seen

    @cached_property
    def covariance(self) -> np.ndarray:
        """(frequency, m, m) the spectrum of the error in the smoothed states."""
        return np.linalg.inv(self._precision)

    def log_volume(self) -> float:
        """The log determinant of H for each step."""
        return float(self._share @ np.linalg.slogdet(self._precision)[1])

    def average(self, spectrum: np.ndarray) -> np.ndarray:
        """The covariance at lag 0 that a spectrum (frequency, ...) stands for."""
        return np.einsum("f,f...->...", self._share, spectrum.real)

    def equation_uncertainty(self) -> np.ndarray:
        """(3 m, 3 m): what the error in the smoothed states adds to the covariance of the latent equations' errors,
        their slopes by the orders, and the states one step earlier. The last two filter each node by itself.
        """
        memory = self.equations.convolution.memory
        slope = gain_slope(self.alpha, self.omega, memory)[:, None]
        errors = self.operator @ self.covariance
        slopes = slope.mT * self.covariance
        with_errors = self.average(errors @ self.operator.conj().mT)
        error_slope, error_state = (self.average(errors * other.conj()) for other in (slope, self.lag))
        with_slopes, slope_state = (self.average(slopes * other.conj()) for other in (slope, self.lag))
        return np.block(
            [
                [with_errors, error_slope, error_state],
                [error_slope.T, with_slopes, slope_state],
                [error_state.T, slope_state.T, self.average(self.covariance)],
            ]
        )

    def lemma1(self, errors: np.ndarray) -> np.ndarray:
        """Lemma 1 with its settled gain, which makes it a fixed linear filter.

        z~[k] = A22 z^[k-1] + forcing[k] - sum_{j>=1} Psi_j z^[k-j]
        z^[k] = z~[k] + P^ A12' sigma1^-1 (y[k] - A12 z~[k])
        """
        n, identity = self.n, np.eye(len(self.alpha))
        filtered = self._settled_covariance()
        kept = identity - filtered @ self.seen
        y = advance(errors[..., :n] * self.equations.weight)
        forcing = -errors[..., n:] * self.equations.latent_weight
        drive = y @ self.noise_precision @ self.loadings[:n] @ filtered + forcing @ kept.T
        recursion = identity - kept @ (identity - self.operator)
        return self._filter(np.linalg.inv(recursion), drive)

    def correct(self, errors: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The exact means (trial, time, m), from an estimate of them."""

        def curvature(change: np.ndarray) -> np.ndarray:
            return self._transposed(self.weigh(self.effect(change)))

        slope = -self._transposed(self.weigh(errors + self.effect(z)))
        return z + conjugate_gradients(curvature, slope, lambda left: self._filter(self.covariance, left), _ACCURACY)

    def effect(self, z: np.ndarray) -> np.ndarray:
        """What z adds to the errors."""
        added = -delay(z) @ self.loadings.T
        added[..., self.n :] += self._convolve(z, self._kernels[0])
        return added

    def order_slope(self, z: np.ndarray) -> np.ndarray:
        """The slope of D z by the orders."""
        return self._convolve(z, self._kernels[1])

    def weigh(self, errors: np.ndarray) -> np.ndarray:
        """The errors times their precision."""
        observed = errors[..., : self.n] @ self.noise_precision * self.equations.weight
        return np.concatenate([observed, errors[..., self.n :] * self.equations.latent_weight], axis=-1)

    def _transposed(self, weighed: np.ndarray) -> np.ndarray:
        """The transpose of `effect`."""
        own = self._convolve(weighed[..., self.n :], self._kernels[0].conj())
        return (own - advance(weighed @ self.loadings)) * self._exists

    def _convolve(self, series: np.ndarray, kernel: np.ndarray) -> np.ndarray:
        convolution = self.equations.convolution
        return convolution.back(convolution.forward(series) * kernel)

    def _filter(self, response: np.ndarray, series: np.ndarray) -> np.ndarray:
        spectrum = (response @ fft.rfft(series, axis=1)[..., None])[..., 0]
        return fft.irfft(spectrum, series.shape[1], axis=1) * self._exists

    def _settled_covariance(self) -> np.ndarray:
        """P^ = (P~^-1 + A12' sigma1^-1 A12)^-1, with P~ = F P^ F' + sum_{j>=2} Psi_j P^ Psi_j + I."""
        identity = np.eye(len(self.alpha))
        weights = psi(self.alpha, _SETTLED_LAGS, self.equations.convolution.memory)
        F = self.loadings[self.n :] - np.diag(weights[1])
        remembered = weights[2:].T @ weights[2:]
        filtered = identity
        for _ in range(_SETTLING_STEPS):
            predicted = F @ filtered @ F.T + remembered * filtered + identity
            filtered = np.linalg.inv(np.linalg.inv(predicted) + self.seen)
        return filtered
