"""The fractional (Grünwald-Letnikov) difference, D s[t] = sum_j psi(alpha, j) s[t-j], in time and in frequency.

Each function computes with JAX if it is given a JAX array, and otherwise with NumPy.
"""

from functools import partial
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
import scipy.fft

from bayesfrac.dynamics.compiling import as_one_kernel
from bayesfrac.dynamics.precision import Array

ORDER_BOUNDS = (-0.5, 2.5)
"""The range in which orders are estimated."""
_COMPLEX_STEP = 1e-20
"""The imaginary part of f(alpha + i h) is h times the slope of f, with no loss to rounding."""
_PERSISTS_FROM, _PERSISTS_BY = 0.6, 1.0


def namespace(*arrays: Array) -> ModuleType:
    """`jax.numpy` if any of the arrays is JAX's, and else `numpy`."""
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def psi(alpha: Array, length: int, memory: int | None = None) -> Array:
    """psi(alpha, j) for j < length, shape (length, node), zero beyond lag `memory`.

    The recurrence psi(j) = psi(j-1) (j - 1 - alpha) / j is smooth at whole orders, unlike the gamma-function form.
    """
    xp, kept = namespace(alpha), reach(length, memory)
    weights = _numpy_psi(alpha, kept) if xp is np else _jax_psi(1.0 * alpha, kept)
    return weights if kept == length else xp.concatenate([weights, xp.zeros((length - kept, len(alpha)))])


def psi_slope(alpha: Array, length: int) -> Array:
    """The slope of `psi` by each node's order."""
    if namespace(alpha) is jnp:
        return _psi_and_slope(1.0 * alpha, length)[1]
    return _numpy_psi(alpha + 1j * _COMPLEX_STEP, length).imag / _COMPLEX_STEP


def reach(length: int, memory: int | None) -> int:
    """How many lags of the difference a series of this length can show."""
    return length if memory is None else min(length, memory + 1)


def _numpy_psi(alpha: np.ndarray, length: int) -> np.ndarray:
    lag = np.arange(length)[:, None]
    ratios = (lag - 1 - alpha) * (1 / np.maximum(lag, 1))
    ratios[:1] = 1
    return ratios.cumprod(0)


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _jax_psi(alpha: Array, length: int) -> Array:
    """The gradient of JAX's own running product takes seconds to compile."""
    return _psi_and_slope(alpha, length)[0]


@_jax_psi.defjvp
def _psi_change(length: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    weights, slopes = _psi_and_slope(primals[0], length)
    return weights, slopes * tangents[0]


def _psi_and_slope(alpha: Array, length: int) -> Array:
    def step(both: Array, lag: Array) -> tuple[Array, Array]:
        return (both * (lag - 1 - alpha) - jnp.stack([0 * alpha, both[0]])) / lag, both

    first = jnp.stack([jnp.ones_like(alpha), 0 * alpha])
    lags = jnp.arange(1, length + 1, dtype=alpha.dtype)
    return jnp.swapaxes(as_one_kernel(lambda: jax.lax.scan(step, first, lags)[1]), 0, 1)


def gain(alpha: Array, omega: Array, memory: int | None) -> Array:
    """What the difference multiplies each angular frequency by: (frequency, node).

    With w = exp(-i omega) and full memory this is (1 - w)^alpha, which needs omega != 0. Omega may be complex.
    """
    if memory is None:
        return namespace(alpha, omega).exp(_log_first_difference(omega) * alpha)
    return delays(omega, memory + 1) @ psi(alpha, memory + 1)


def gain_slope(alpha: Array, omega: Array, memory: int | None) -> Array:
    """The slope of `gain` by each node's order: (frequency, node)."""
    if memory is None:
        return gain(alpha, omega, memory) * _log_first_difference(omega)
    return delays(omega, memory + 1) @ psi_slope(alpha, memory + 1)


def delays(omega: Array, lags: int) -> Array:
    """(frequency, lags): what a delay of 0, 1, ... samples multiplies each angular frequency by."""
    if namespace(omega) is jnp:
        return jnp.exp(-1j * omega[:, None] * np.arange(lags))
    return np.vander(np.exp(-1j * omega), lags, increasing=True)


def _log_first_difference(omega: Array) -> Array:
    xp = namespace(omega)
    return xp.log(-xp.expm1(-1j * omega))[:, None]


class Convolution:
    """Causal convolution of series (..., length, node) with a kernel (lag, node), node by node."""

    def __init__(self, kernel: Array, length: int, fft: ModuleType = scipy.fft) -> None:
        self._fft, self._length = fft, length
        self._size = scipy.fft.next_fast_len(length + len(kernel) - 1, real=True)
        self._spectrum = fft.rfft(kernel.T, self._size)

    def __call__(self, series: Array) -> Array:
        return self._filtered(series, self._spectrum)

    def transposed(self, series: Array) -> Array:
        return self._filtered(series, self._spectrum.conj())

    def _filtered(self, series: Array, spectrum: Array) -> Array:
        return self._fft.irfft(self._fft.rfft(series.mT, self._size) * spectrum, self._size)[..., : self._length].mT


def convolve(series: Array, kernel: Array) -> Array:
    """One `Convolution`."""
    return Convolution(kernel, series.shape[-2], jnp.fft if namespace(series, kernel) is jnp else scipy.fft)(series)


def difference(series: Array, alpha: Array, memory: int | None, running: Array = False) -> Array:
    """The fractional difference of (..., time, node). One column is differenced by every order in `alpha`.

    Args:
        running: False if the series was at rest before time 0. True if it is a piece of something longer, whose level
            before time 0 is then as `persistence` says. It may be (trial, 1, 1).
    """
    if series.shape[-1] == 0:
        return series
    kernel = psi(alpha, reach(series.shape[-2], memory))
    if running is False:
        return convolve(series, kernel)
    level = series[..., :1, :] * running * persistence(alpha)
    return convolve(series - level, kernel) + (0 if memory is None else level * psi(alpha, memory + 1).sum(0))


def difference_slope(series: Array, alpha: Array, memory: int | None, running: Array = False) -> Array:
    """The slope of `difference` by each node's order."""
    if series.shape[-1] == 0:
        return series
    length = series.shape[-2]
    kernel = psi_slope(alpha, reach(length, memory))
    if running is False:
        return convolve(series, kernel)
    first = series[..., :1, :] * running
    level = first * persistence(alpha)
    at_fixed_level = convolve(series - level, kernel)
    by_level = -psi(alpha, length, memory).cumsum(0)
    if memory is not None:
        at_fixed_level += level * psi_slope(alpha, memory + 1).sum(0)
        by_level += psi(alpha, memory + 1).sum(0)
    return at_fixed_level + by_level * (first * _persistence_slope(alpha))


def delay(series: Array, lag: int = 1) -> Array:
    """Row t of the result is row t - lag of (..., time, node), with zeros before the start."""
    xp = namespace(series)
    return xp.concat([xp.zeros_like(series[..., :lag, :]), series[..., : max(series.shape[-2] - lag, 0), :]], axis=-2)


def advance(series: Array) -> Array:
    """Row t of the result is row t + 1 of (trial, time, node), with zeros after the end."""
    xp = namespace(series)
    return xp.concat([series[:, 1:], xp.zeros_like(series[:, :1])], axis=1)


def persistence(alpha: Array) -> Array:
    """How much of a trial's first value is taken to have been there all along, before the trial.

    A channel of low order hovers about its mean, so its unseen past is best guessed as the mean (0). One of order 1 or
    more wanders, and its past is best guessed as where it was first seen (1). Between them the weight rises smoothly.
    """
    share = _share_of_rise(alpha)
    return share**2 * (3 - 2 * share)


def _persistence_slope(alpha: Array) -> Array:
    share = _share_of_rise(alpha)
    return 6 * share * (1 - share) / (_PERSISTS_BY - _PERSISTS_FROM)


def _share_of_rise(alpha: Array) -> Array:
    return ((alpha - _PERSISTS_FROM) / (_PERSISTS_BY - _PERSISTS_FROM)).clip(0, 1)
