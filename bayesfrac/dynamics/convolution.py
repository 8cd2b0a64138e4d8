"""Fractional differences in NumPy. Series are (..., node, time), which makes each operation one long loop."""

from abc import ABC, abstractmethod
from functools import cache, cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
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
        self.blocks = _Blocks(length, self.reach)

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
        self.kernels = kernels
        self.lead = lead
        self.blocks = convolution.blocks
        self._toeplitz = self.blocks.toeplitz(kernels)

    def prepare(self, series: np.ndarray) -> np.ndarray:
        return self.blocks.windows(series, self.blocks.overlap - self.lead)

    def of_prepared(self, prepared: np.ndarray) -> np.ndarray:
        return self.blocks.joined(prepared @ self._toeplitz)

    def transposed(self, series: np.ndarray) -> np.ndarray:
        return self.blocks.joined(self.blocks.windows(series, self.lead) @ self._backwards)

    @cached_property
    def _backwards(self) -> np.ndarray:
        return self.blocks.toeplitz(self.kernels[..., ::-1])


class _Blocks:
    """How a series is cut up. The zeros that go round it are kept for the next, so threads cannot share this."""

    def __init__(self, length: int, reach: int) -> None:
        self.length = length
        self.overlap = reach - 1
        self.block = _VECTOR * (1 + self.overlap // (2 * _VECTOR))
        self.window = self.block + self.overlap
        self.count = -(-length // self.block)
        self._frame = cache(_frame)

    def windows(self, series: np.ndarray, before: int) -> np.ndarray:
        """(..., count, window). The first begins `before` the series does."""
        return self._cut(series, before, self.count, self.block, self.window)

    def toeplitz(self, kernels: np.ndarray) -> np.ndarray:
        """(..., window, block)"""
        return self._cut(kernels, self.block - 1, self.window, -1, self.block)

    def joined(self, blocks: np.ndarray) -> np.ndarray:
        return blocks.reshape(*blocks.shape[:-2], -1)[..., : self.length]

    def _cut(self, series: np.ndarray, before: int, count: int, step: int, width: int) -> np.ndarray:
        inside, pieces = self._frame(series.shape, series.dtype, before, count, step, width)
        inside[...] = series
        return pieces.copy()


def _frame(
    shape: tuple[int, ...], real: np.dtype, before: int, count: int, step: int, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """Two views of one array of zeros: the place for a series, and `count` overlapping pieces, `step` apart."""
    zeros = np.zeros((*shape[:-1], (count - 1) * abs(step) + width), real)
    return zeros[..., before : before + shape[-1]], sliding_window_view(zeros, width, axis=-1)[..., ::step, :]


def padded(series: np.ndarray, length: int) -> np.ndarray:
    """NumPy transforms several rows at once only if it has no padding to do."""
    longer = np.zeros((*series.shape[:-1], length), series.dtype)
    longer[..., : series.shape[-1]] = series
    return longer
