"""The latent states given the channels: Lemma 1's filter, corrected to the exact smoother.

Lemma 1's means see one later sample, and EM stalls on them. The exact means solve H z = b, where H is the precision of
all latent states together. H is the same at every step but for a trial's ends, so its inverse is nearly one small
matrix a frequency, and conjugate gradients correct the filter in a few steps. As in Lemma 1, the covariances are the
settled ones.
"""

import numpy as np

from bayesfrac.dynamics.fractional import psi
from bayesfrac.dynamics.system import System
from bayesfrac.inference.em.convolution import filter_of, weights_and_slopes
from bayesfrac.inference.em.equations import Equations
from bayesfrac.inference.em.error_spectrum import ErrorSpectrum

_MOST_STEPS = 200
_SETTLING_STEPS = _SETTLED_LAGS = 32


class Smoother:
    """Series are (trial, node, time). `errors` are those of all N equations."""

    def __init__(self, equations: Equations, system: System, noise_precision: np.ndarray) -> None:
        self.convolution = equations.convolution
        self.n = n = system.n
        self.alpha = system.alpha[n:]
        self.loadings = system.A[:n, n:]
        self.coupling = system.A[n:, n:]
        self.weighed_loadings = noise_precision @ self.loadings
        self.seen = self.loadings.T @ self.weighed_loadings
        self._kernels = weights_and_slopes(self.alpha, self.convolution.reach)
        self._difference = filter_of(self._kernels[0], self.convolution)
        self.spectrum = ErrorSpectrum(equations.frequencies, self.alpha, self.coupling, self.seen)
        self._weight = equations.latent_weight.mT
        self._exists = np.sign(self._weight)

    def lemma1(self, errors: np.ndarray) -> np.ndarray:
        """Lemma 1 with its settled gain, which makes it a fixed linear filter. `errors` are those with z = 0.

        z~[k] = A22 z^[k-1] + forcing[k] - sum_{j>=1} Psi_j z^[k-j]
        z^[k] = z~[k] + P^ A12' sigma1^-1 (y[k] - A12 z~[k])
        """
        n, identity = self.n, np.eye(len(self.alpha))
        filtered = self._settled_covariance()
        kept = identity - filtered @ self.seen
        forcing = -errors[:, n:] * self._weight
        drive = filtered @ self._evidence(errors) + kept @ forcing
        recursion = identity - kept @ (identity - self.spectrum.operator())
        return self._filter(np.linalg.inv(recursion), drive)

    def correct(self, errors: np.ndarray, z: np.ndarray, enough: float) -> tuple[np.ndarray, np.ndarray]:
        """From an estimate of z and the errors that it leaves, the exact means and theirs.

        These are conjugate gradients for least squares. They stop at a step that gains fewer nats than `enough`.
        """
        evidence = self._evidence(errors)
        own_errors = errors[:, self.n :].copy()
        change, direction, before = np.zeros_like(z), np.zeros_like(z), np.inf
        for _ in range(_MOST_STEPS):
            slope = (evidence - self._own_pull(own_errors)) * self._exists
            rough = self._filter(self.spectrum.covariance, slope)
            left = np.vdot(slope, rough)
            direction = rough + left / before * direction
            own_effect, seen_effect = self._own_effect(direction), self.seen @ direction
            bend = np.vdot(own_effect, own_effect * self._weight) + np.vdot(direction, seen_effect)
            if not bend > 0:
                break
            length, before = left / bend, left
            change += length * direction
            own_errors += length * own_effect
            if length * left / 2 < enough:
                break
            evidence -= length * seen_effect
        channel_errors = errors[:, : self.n] - self.loadings @ earlier(change)
        return z + change, np.concatenate([channel_errors, own_errors], axis=1)

    def effect(self, z: np.ndarray) -> np.ndarray:
        """What z adds to the errors."""
        return np.concatenate([-self.loadings @ earlier(z), self._own_effect(z)], axis=1)

    def order_slope(self, z: np.ndarray) -> np.ndarray:
        """The slope of D z by the orders."""
        return filter_of(self._kernels[1], self.convolution)(z)

    def _evidence(self, errors: np.ndarray) -> np.ndarray:
        """The slope by z of the log density of the channels' equations."""
        return later(self.weighed_loadings.T @ errors[:, : self.n]) * self._exists

    def _own_effect(self, z: np.ndarray) -> np.ndarray:
        return self._difference(z) - self.coupling @ earlier(z)

    def _own_pull(self, own_errors: np.ndarray) -> np.ndarray:
        """Minus the slope by z of the log density of the latent equations."""
        weighed = own_errors * self._weight
        return self._difference.transposed(weighed) - self.coupling.T @ later(weighed)

    def _filter(self, response: np.ndarray, series: np.ndarray) -> np.ndarray:
        """`response` is (frequency, m, m)."""
        spectrum = response @ np.fft.rfft(series).T
        return np.fft.irfft(np.ascontiguousarray(spectrum.T), series.shape[-1]) * self._exists

    def _settled_covariance(self) -> np.ndarray:
        """P^ = (P~^-1 + A12' sigma1^-1 A12)^-1, with P~ = F P^ F' + sum_{j>=2} Psi_j P^ Psi_j + I."""
        identity = np.eye(len(self.alpha))
        weights = psi(self.alpha, _SETTLED_LAGS, self.convolution.memory)
        F = self.coupling - np.diag(weights[1])
        remembered = weights[2:].T @ weights[2:]
        filtered = identity
        for _ in range(_SETTLING_STEPS):
            predicted = F @ filtered @ F.T + remembered * filtered + identity
            filtered = np.linalg.inv(np.linalg.inv(predicted) + self.seen)
        return filtered


def earlier(series: np.ndarray) -> np.ndarray:
    """Each series one step earlier."""
    shifted = np.empty(series.shape)
    shifted[..., 0] = 0
    shifted[..., 1:] = series[..., :-1]
    return shifted


def later(series: np.ndarray) -> np.ndarray:
    shifted = np.empty(series.shape)
    shifted[..., -1] = 0
    shifted[..., :-1] = series[..., 1:]
    return shifted
