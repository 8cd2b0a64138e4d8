"""What the latent nodes add to the channels' errors, and the causal filter that takes it out again.

Rotate the errors so that their noise is white. The latent nodes then reach only the first k = min(m, n) directions,
the *reached* ones, where the errors y have the spectrum I + H H*. The *free* directions stay white. The filter Phi
with Phi (I + H H*) Phi* = I turns y into one-step errors: it is the settled Kalman filter, for any memory.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement, product

import numpy as np
from scipy import fft

from bayesfrac.dynamics.fractional import gain, gain_slope
from bayesfrac.dynamics.system import System

_MOST_STEPS = 80
_TOLERANCE = 1e-7


class Circle:
    """Causal filtering of (trial, time, column) by FFT. Before a trial, each series is held at its first value."""

    def __init__(self, counted: np.ndarray) -> None:
        self.counted = counted
        self.size = 2 * fft.next_fast_len(counted.shape[1], real=True)
        self.omega = np.maximum(2 * np.pi * np.arange(self.size // 2 + 1), 1) / self.size
        self._first = int(counted.any(0).argmax())

    def forward(self, series: np.ndarray) -> np.ndarray:
        """(trial, frequency, column)"""
        held = np.repeat(series[:, self._first, None], self.size, axis=1)
        held[:, self._first : series.shape[1]] = series[:, self._first :]
        return fft.rfft(held, axis=1)

    def back(self, spectrum: np.ndarray) -> np.ndarray:
        """(counted sample, column)"""
        return fft.irfft(spectrum, self.size, axis=1)[:, : self.counted.shape[1]][self.counted]

    def split(self, response: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A response (frequency, ...) as its weight at lag 0, and the response of its later lags."""
        weights = fft.irfft(response, self.size, axis=0)
        instant = weights[0].copy()
        weights[0] = 0
        weights[self.size // 2] /= 2
        weights[self.size // 2 + 1 :] = 0
        return instant, fft.rfft(weights, axis=0)


class HiddenNoise:
    def __init__(self, system: System, memory: int | None, circle: Circle) -> None:
        n = system.n
        self.circle = circle
        self.k = min(system.m, n)
        root = np.linalg.cholesky(system.sigma1)
        self.mix = root @ np.linalg.svd(np.linalg.solve(root, system.A[:n, n:]))[0]
        """(channel, direction), the reached directions first."""
        self.unmix = np.linalg.inv(self.mix)

        self.lag = np.exp(-1j * circle.omega)[:, None, None]
        orders = system.alpha[n:]
        self._gain_slope = gain_slope(orders, circle.omega, memory)
        difference = gain(orders, circle.omega, memory)[:, :, None] * np.eye(system.m)
        self._states = np.linalg.inv(difference - self.lag * system.A[n:, n:])
        H = self.lag * (self.unmix[: self.k] @ system.A[:n, n:] @ self._states)
        H[0] = H[0].real  # It stands for frequency 0.
        self.whitening = _whitening_filter(np.eye(self.k) + H @ H.conj().mT, circle)
        """Phi (frequency, k, k)"""
        self.from_latent = self.whitening @ H
        """Phi H (frequency, k, m): from whatever drives the latent nodes to the one-step errors."""

    def changes(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Phi dH as a column times a row, (frequency, k) and (frequency, m), for each parameter of H.

        They come as the latent nodes' rows of a table, A22 and then the order, and after them the loadings.
        """
        m = self._states.shape[1]
        delayed = self.lag * self._states
        for target in range(m):
            for source in range(m):
                yield self.from_latent[..., target], delayed[:, source]
            yield self.from_latent[..., target], -self._gain_slope[:, target, None] * self._states[:, target]
        for direction, source in product(range(self.k), range(m)):
            yield self.whitening[..., direction], delayed[:, source]

    def noise_changes(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The same for the white noise in the reached directions: Phi dSigma Phi* is column row* and its mirror."""
        for one, other in combinations_with_replacement(range(self.k), 2):
            yield self.whitening[..., one], self.whitening[..., other]


def _whitening_filter(spectrum: np.ndarray, circle: Circle) -> np.ndarray:
    """Wilson's factorisation, which is Newton's method."""
    identity = np.eye(spectrum.shape[-1])
    whitening = np.broadcast_to(identity + 0j, spectrum.shape)
    for _ in range(_MOST_STEPS if len(identity) else 0):
        whitened = whitening @ spectrum @ whitening.conj().mT
        if abs(whitened - identity).max() < _TOLERANCE:
            break
        instant, later = circle.split(whitened + identity)
        whitening = np.linalg.solve(instant / 2 + later, whitening)
    return whitening
