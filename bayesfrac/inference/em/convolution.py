"""Fractional differences in NumPy. Series are (..., node, time), which makes each operation one long loop."""

from typing import Protocol

import numpy as np
from scipy.fft import next_fast_len

from bayesfrac.dynamics.fractional import psi

_SHORTEST_BLOCK, _LONGEST_BLOCK = 8, 64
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
        self.lags = length if memory is None else memory + 1
        self.reach = min(length, self.lags)
        self.size = next_fast_len(length + self.reach - 1, real=True)
        blocks = range(max(self.reach, _SHORTEST_BLOCK), _LONGEST_BLOCK + 1)
        self.block = next((block for block in blocks if length % block == 0), None)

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
    """`kernels` are (..., node, reach). The filter works in their precision."""
    return _ByBlocks(kernels, convolution.block) if convolution.block else _ByFFT(kernels, convolution)


class _ByFFT:
    def __init__(self, kernels: np.ndarray, convolution: Convolution) -> None:
        self.convolution = convolution
        self.spectrum = convolution.forward(kernels)

    def __call__(self, series: np.ndarray) -> np.ndarray:
        return self.convolution.apply(series, self.spectrum)

    def transposed(self, series: np.ndarray) -> np.ndarray:
        return self.convolution.apply(series, self.spectrum.conj())


class _ByBlocks:
    """Time is cut into blocks no shorter than the kernel, so each block reaches only itself and the next."""

    def __init__(self, kernels: np.ndarray, size: int) -> None:
        self.size = size
        # Copies that are read in rows one shorter than themselves slip by a lag in each row.
        copies = padded(kernels, 2 * size + 1)[..., None, :].repeat(size, axis=-2)
        toeplitz = copies.reshape(*kernels.shape[:-1], -1)[..., :-size].reshape(*kernels.shape[:-1], size, -1)
        self.within, self.onward = toeplitz[..., :size], toeplitz[..., size:]

    def __call__(self, series: np.ndarray) -> np.ndarray:
        result, carried = self._products(series, self.within, self.onward)
        result[..., self.size :] += carried[..., : -self.size]
        return result

    def transposed(self, series: np.ndarray) -> np.ndarray:
        result, carried = self._products(series, self.within.mT, self.onward.mT)
        result[..., : -self.size] += carried[..., self.size :]
        return result

    def _products(self, series: np.ndarray, *matrices: np.ndarray) -> list[np.ndarray]:
        blocks = series.reshape(*series.shape[:-1], -1, self.size)
        products = [blocks @ matrix for matrix in matrices]
        return [product.reshape(*product.shape[:-2], -1) for product in products]


def padded(series: np.ndarray, length: int) -> np.ndarray:
    """NumPy transforms several rows at once only if it has no padding to do."""
    longer = np.zeros((*series.shape[:-1], length), series.dtype)
    longer[..., : series.shape[-1]] = series
    return longer


def earlier(series: np.ndarray) -> np.ndarray:
    """Each series one step earlier."""
    shifted = np.zeros(series.shape, series.dtype)
    shifted[..., 1:] = series[..., :-1]
    return shifted
