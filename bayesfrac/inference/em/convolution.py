"""Fractional differences in NumPy. Series are (..., node, time), which makes each operation one long loop."""

from typing import Protocol

import numpy as np
from scipy.fft import next_fast_len

from bayesfrac.dynamics.fractional import psi

_LONGEST_BLOCK = 48
_TINY = 1e-20
"""The imaginary part of f(alpha + i tiny) is tiny times the slope of f, with no loss to rounding."""


def weights_and_slopes(alpha: np.ndarray, length: int) -> np.ndarray:
    """(2, node, lag): psi, and its slope by the order."""
    both = psi(alpha + 1j * _TINY, length).T
    return np.array([both.real, both.imag / _TINY])


class Convolution:
    """Causal convolution with kernels of up to `reach` lags."""

    def __init__(self, length: int, memory: int | None) -> None:
        self.length = length
        self.memory = memory
        self.reach = length if memory is None else min(length, memory + 1)
        self.size = next_fast_len(length + self.reach - 1, real=True)

    def forward(self, series: np.ndarray) -> np.ndarray:
        return np.fft.rfft(padded(series, self.size))

    def back(self, spectrum: np.ndarray) -> np.ndarray:
        return np.fft.irfft(spectrum, self.size)[..., : self.length]

    def apply(self, series: np.ndarray, kernel_spectrum: np.ndarray) -> np.ndarray:
        return self.back(self.forward(series) * kernel_spectrum)


class Filter(Protocol):
    """Convolution of (..., node, time) with one kernel for each node."""

    def __call__(self, series: np.ndarray) -> np.ndarray: ...

    def transposed(self, series: np.ndarray) -> np.ndarray: ...


def filter_of(kernels: np.ndarray, convolution: Convolution) -> Filter:
    """`kernels` are (node, reach)."""
    return _ByBlocks(kernels) if convolution.reach <= _LONGEST_BLOCK else _ByFFT(kernels, convolution)


class _ByFFT:
    def __init__(self, kernels: np.ndarray, convolution: Convolution) -> None:
        self.convolution = convolution
        self.spectrum = convolution.forward(kernels)

    def __call__(self, series: np.ndarray) -> np.ndarray:
        return self.convolution.apply(series, self.spectrum)

    def transposed(self, series: np.ndarray) -> np.ndarray:
        return self.convolution.apply(series, self.spectrum.conj())


class _ByBlocks:
    """Time is cut into blocks as long as the kernel, so each block reaches only itself and the next."""

    def __init__(self, kernels: np.ndarray) -> None:
        self.size = size = kernels.shape[-1]
        apart = np.arange(size) - np.arange(size)[:, None]
        circulant = kernels.take(apart, axis=-1)
        self.within = circulant * (apart >= 0)
        self.onward = circulant - self.within

    def __call__(self, series: np.ndarray) -> np.ndarray:
        blocks = self._cut(series)
        result = blocks @ self.within
        result[..., 1:, :] += blocks[..., :-1, :] @ self.onward
        return result.reshape(*series.shape[:-1], -1)[..., : series.shape[-1]]

    def transposed(self, series: np.ndarray) -> np.ndarray:
        blocks = self._cut(series)
        result = blocks @ self.within.mT
        result[..., :-1, :] += blocks[..., 1:, :] @ self.onward.mT
        return result.reshape(*series.shape[:-1], -1)[..., : series.shape[-1]]

    def _cut(self, series: np.ndarray) -> np.ndarray:
        whole = -(-series.shape[-1] // self.size) * self.size
        return padded(series, whole).reshape(*series.shape[:-1], -1, self.size)


def padded(series: np.ndarray, length: int) -> np.ndarray:
    """NumPy transforms several rows at once only if it has no padding to do."""
    longer = np.zeros((*series.shape[:-1], length))
    longer[..., : series.shape[-1]] = series
    return longer
