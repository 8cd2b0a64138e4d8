"""The model's equations on one data set, with all that stays the same from iteration to iteration."""

from functools import cached_property

import numpy as np
from scipy import fft

from bayesfrac.dynamics.fractional import delay, persistence, psi
from bayesfrac.dynamics.system import Batch, System

_TINY = 1e-20
"""The imaginary part of f(alpha + i tiny) is tiny times the slope of f, with no loss to rounding."""
_ORDER_STEP = 1e-6
_FIRST_STATE_WEIGHT = 0.01


class Convolution:
    """Causal convolution of (trial, time, node) with the weights of a fractional difference, by FFT."""

    def __init__(self, length: int, memory: int | None) -> None:
        self.length = length
        self.memory = memory
        self.reach = length if memory is None else min(length, memory + 1)
        self.size = fft.next_fast_len(length + self.reach - 1, real=True)

    def forward(self, series: np.ndarray) -> np.ndarray:
        return fft.rfft(series, self.size, axis=-2)

    def back(self, spectrum: np.ndarray) -> np.ndarray:
        return fft.irfft(spectrum, self.size, axis=-2)[..., : self.length, :]

    def kernels(self, alpha: np.ndarray) -> np.ndarray:
        """(2, lag, node): psi, and its slope by the order."""
        both = psi(alpha + 1j * _TINY, self.reach)
        return np.stack([both.real, both.imag / _TINY])


class Equations:
    """Row t of every series belongs to the equation for step t."""

    def __init__(self, batch: Batch, lags: int, memory: int | None) -> None:
        self.batch = batch
        self.weight = batch.weight[..., None]
        self.count = float(batch.weight.sum())
        self.past = np.concatenate([delay(batch.x, lag) for lag in range(1, max(lags, 1) + 1)], axis=-1)
        self.known = delay(batch.known)
        self.convolution = Convolution(batch.x.shape[1], memory)
        self._spectrum = self.convolution.forward(batch.x)
        self._last: tuple[bytes, np.ndarray] | None = None

    @cached_property
    def past_gram(self) -> np.ndarray:
        counted = self.past[self.batch.weight > 0]
        return counted.T @ counted

    @cached_property
    def latent_weight(self) -> np.ndarray:
        """z[t] exists where the equation for x[t+1] sees it. A trial's first has a broad prior, not an equation."""
        seen = np.roll(self.weight, -1, axis=1)
        return seen * np.where(self.weight > 0, 1.0, _FIRST_STATE_WEIGHT)

    def errors(self, system: System) -> np.ndarray:
        """(trial, time, N): the errors if z and u were zero."""
        n = system.n
        observed = self.differences(system.alpha[:n])[0] - self.past @ system.lagged_coupling().T
        latent = -self.past[..., :n] @ system.A[n:, :n].T
        return np.concatenate([observed, latent], axis=-1) - self.known @ system.C.T

    def differences(self, alpha: np.ndarray) -> np.ndarray:
        """(2, trial, time, n): D x, and its slope by the order. See `persistence` for the time before a trial."""
        if self._last is None or self._last[0] != alpha.tobytes():
            self._last = alpha.tobytes(), self._differences(alpha)
        return self._last[1]

    def _differences(self, alpha: np.ndarray) -> np.ndarray:
        kernels = self.convolution.kernels(alpha)
        from_rest = self.convolution.back(self._spectrum * self.convolution.forward(kernels)[:, None])
        held = persistence(alpha)
        held_slope = (persistence(alpha + _ORDER_STEP) - persistence(alpha - _ORDER_STEP)) / (2 * _ORDER_STEP)
        if not held.any():
            return from_rest
        # What a level of 1, held for ever before the trial, adds to each difference.
        earlier = -kernels.cumsum(1)
        if self.convolution.memory is not None:
            whole = Convolution(self.convolution.memory + 1, self.convolution.memory).kernels(alpha)
            earlier += whole.sum(1, keepdims=True)
        added = np.stack([held * earlier[0], held * earlier[1] + held_slope * earlier[0]])
        level = self.batch.x[:, :1] * (1 - self.weight[:, :1])  # A trial without a warm-up starts at rest.
        from_rest[:, :, : self.convolution.reach] += added[:, None] * level
        return from_rest


def inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The sum over trials and time of the outer products of two series."""
    return np.tensordot(left, right, ((0, 1), (0, 1)))
