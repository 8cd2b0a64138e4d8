"""Fractional differences in NumPy. Series are (..., node, time), which makes each operation one long loop."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.fft import next_fast_len

from bayesfrac.dynamics.fractional import psi

_LONGEST_BY_BLOCKS = 64
"""Longer kernels are quicker by Fourier transform."""
_VECTOR = 16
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

    def forward(self, series: np.ndarray) -> np.ndarray:
        return np.fft.rfft(padded(series, self.size))

    def back(self, spectrum: np.ndarray) -> np.ndarray:
        return np.fft.irfft(spectrum, self.size)[..., : self.length]

    def apply(self, series: np.ndarray, kernel_spectrum: np.ndarray) -> np.ndarray:
        return self.back(self.forward(series) * kernel_spectrum)


class Filter(ABC):
    """Convolution of (..., node, time) with one kernel for each node. It works in the kernels' precision."""

    def __call__(self, series: np.ndarray) -> np.ndarray:
        return self.of_prepared(self.prepare(series))

    @abstractmethod
    def prepare(self, series: np.ndarray) -> np.ndarray:
        """The part of the work that is the same for all kernels."""

    @abstractmethod
    def of_prepared(self, prepared: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def transposed(self, series: np.ndarray) -> np.ndarray: ...


def filter_of(kernels: np.ndarray, convolution: Convolution, lead: int = 0) -> Filter:
    """`kernels` are (..., node, reach). The result comes `lead` steps early, which must be less than the reach."""
    return (_ByBlocks if convolution.reach <= _LONGEST_BY_BLOCKS else _ByFFT)(kernels, convolution, lead)


class _ByFFT(Filter):
    def __init__(self, kernels: np.ndarray, convolution: Convolution, lead: int) -> None:
        self.convolution = convolution
        self.spectrum = np.fft.rfft(np.roll(padded(kernels, convolution.size), -lead, axis=-1))

    def prepare(self, series: np.ndarray) -> np.ndarray:
        return self.convolution.forward(series)

    def of_prepared(self, prepared: np.ndarray) -> np.ndarray:
        return self.convolution.back(prepared * self.spectrum)

    def transposed(self, series: np.ndarray) -> np.ndarray:
        return self.convolution.apply(series, self.spectrum.conj())


class _ByBlocks(Filter):
    """Each block of the result is a window of the series times one small Toeplitz matrix."""

    def __init__(self, kernels: np.ndarray, convolution: Convolution, lead: int) -> None:
        self.length, self.overlap, self.lead = convolution.length, convolution.reach - 1, lead
        self.block = block = _VECTOR * (1 + self.overlap // (2 * _VECTOR))
        self._hankel = _windows(kernels, before=block - 1, count=block + self.overlap, step=1, width=block)
        self._toeplitz = self._hankel[..., ::-1, :].copy()

    def prepare(self, series: np.ndarray) -> np.ndarray:
        return self._blocks(series, before=self.overlap - self.lead)

    def of_prepared(self, prepared: np.ndarray) -> np.ndarray:
        return self._joined(prepared @ self._toeplitz)

    def transposed(self, series: np.ndarray) -> np.ndarray:
        return self._joined(self._blocks(series, before=self.lead) @ self._backwards)

    @cached_property
    def _backwards(self) -> np.ndarray:
        return self._hankel[..., ::-1].copy()

    def _blocks(self, series: np.ndarray, before: int) -> np.ndarray:
        return _windows(series, before, -(-self.length // self.block), self.block, self.block + self.overlap).copy()

    def _joined(self, blocks: np.ndarray) -> np.ndarray:
        return blocks.reshape(*blocks.shape[:-2], -1)[..., : self.length]


def _windows(series: np.ndarray, before: int, count: int, step: int, width: int) -> np.ndarray:
    """(..., count, width): overlapping views of a series between zeros. The first begins `before` it does."""
    *rows, length = series.shape
    longer = np.zeros((*rows, (count - 1) * step + width), series.dtype)
    longer[..., before : before + length] = series
    *row_strides, item = longer.strides
    # `sliding_window_view` does the same, but its checks cost more than the filter.
    return np.ndarray((*rows, count, width), longer.dtype, longer, strides=(*row_strides, step * item, item))


def padded(series: np.ndarray, length: int) -> np.ndarray:
    """NumPy transforms several rows at once only if it has no padding to do."""
    longer = np.zeros((*series.shape[:-1], length), series.dtype)
    longer[..., : series.shape[-1]] = series
    return longer
