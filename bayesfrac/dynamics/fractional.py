"""The fractional difference: D s[t] = sum_j psi(alpha, j) s[t-j].

But for the convolutions, each function computes with NumPy or with JAX, whichever it is given.
"""

from functools import lru_cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy.fft import next_fast_len

from bayesfrac.dynamics.compiling import as_one_kernel
from bayesfrac.dynamics.precision import Array

ORDER_BOUNDS = (-0.5, 2.5)
"""The range in which orders are estimated."""
_ORDER_STEP = 1e-6


def psi(alpha: Array, length: int, memory: int | None = None) -> Array:
    """psi(alpha, j) for j < length, shape (length, node), zero beyond lag `memory`.

    The recurrence psi(j) = psi(j-1) (j - 1 - alpha) / j is smooth at whole orders, unlike the gamma-function form.
    """
    xp = alpha.__array_namespace__()
    kept = length if memory is None else min(length, memory + 1)
    weights = _numpy_psi(alpha, kept) if xp is np else _jax_psi(1.0 * alpha, kept)
    return weights if kept == length else xp.pad(weights, ((0, length - kept), (0, 0)))


def _numpy_psi(alpha: np.ndarray, length: int) -> np.ndarray:
    at_order_zero, by_order = _recurrence(length)
    return (at_order_zero - by_order * alpha).cumprod(0)


@lru_cache(maxsize=4)
def _recurrence(length: int) -> tuple[np.ndarray, np.ndarray]:
    """(length, 1) each: psi(j) / psi(j-1) at order 0, and how fast it falls with the order."""
    lag = np.arange(length)[:, None]
    by_order = (lag > 0) / np.maximum(lag, 1)
    return np.where(lag, (lag - 1) * by_order, 1), by_order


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
    """What the difference multiplies each angular frequency by: (frequency, node). Full memory needs omega > 0."""
    xp = omega.__array_namespace__()
    if memory is None:
        return xp.exp(xp.log(-xp.expm1(-1j * omega))[:, None] * alpha)
    return xp.exp(-1j * omega[:, None] * np.arange(memory + 1)) @ psi(alpha, memory + 1)


def gain_slope(alpha: Array, omega: Array, memory: int | None) -> Array:
    """The slope of `gain` by each node's order: (frequency, node)."""
    above, below = (gain(alpha + step, omega, memory) for step in (_ORDER_STEP, -_ORDER_STEP))
    return (above - below) / (2 * _ORDER_STEP)


def convolve(series: Array, kernel: Array) -> Array:
    """Causal convolution of (..., time, node) with (lag, node), node by node."""
    length = series.shape[-2]
    size = next_fast_len(length + kernel.shape[0] - 1, real=True)
    spectrum = jnp.fft.rfft(jnp.swapaxes(series, -1, -2), size) * jnp.fft.rfft(kernel.T, size)
    return jnp.swapaxes(jnp.fft.irfft(spectrum, size)[..., :length], -1, -2)


def difference(series: Array, alpha: Array, memory: int | None) -> Array:
    """The fractional difference of (..., time, node), at rest before time 0."""
    if series.shape[-1] == 0:
        return series
    length = series.shape[-2]
    return convolve(series, psi(alpha, length if memory is None else min(length, memory + 1)))


def delay(series: Array, lag: int = 1) -> Array:
    """Row t of the result is row t - lag of (..., time, node), with zeros before the start."""
    xp = series.__array_namespace__()
    return xp.concat([xp.zeros_like(series[..., :lag, :]), series[..., : max(series.shape[-2] - lag, 0), :]], axis=-2)


def advance(series: Array) -> Array:
    """Row t of the result is row t + 1 of (trial, time, node), with zeros after the end."""
    xp = series.__array_namespace__()
    return xp.concat([series[:, 1:], xp.zeros_like(series[:, :1])], axis=1)


def persistence(alpha: Array) -> Array:
    """How much of a trial's first value is taken to have been there all along, before the trial.

    A channel of low order hovers about its mean, so its unseen past is best guessed as the mean (0). One of order 1 or
    more wanders, and its past is best guessed as where it was first seen (1). Between them the weight rises smoothly.
    """
    share = ((alpha - 0.6) / 0.4).clip(0, 1)
    return share**2 * (3 - 2 * share)
