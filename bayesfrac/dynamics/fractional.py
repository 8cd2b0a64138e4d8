"""The fractional difference: D s[t] = sum_j psi(alpha, j) s[t-j]."""

import jax.numpy as jnp
from scipy.fft import next_fast_len

from bayesfrac.dynamics.precision import Array

ORDER_BOUNDS = (-0.5, 2.5)
"""The range in which orders are estimated."""


def psi(alpha: Array, length: int, memory: int | None = None) -> Array:
    """psi(alpha, j) for j < length, shape (length, node), zero beyond lag `memory`.

    The recurrence psi(j) = psi(j-1) (j - 1 - alpha) / j is smooth at whole orders, unlike the gamma-function form.
    """
    kept = length if memory is None else min(length, memory + 1)
    lag = jnp.arange(1.0, kept)[:, None]
    factors = jnp.concatenate([jnp.ones_like(alpha)[None], (lag - 1 - alpha) / lag])
    return jnp.pad(jnp.cumprod(factors, axis=0), ((0, length - kept), (0, 0)))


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
    padding = [(0, 0)] * (series.ndim - 2) + [(lag, 0), (0, 0)]
    return jnp.pad(series, padding)[..., : series.shape[-2], :]


def advance(series: Array) -> Array:
    """Row t of the result is row t + 1 of (trial, time, node), with zeros after the end."""
    return jnp.pad(series[:, 1:], ((0, 0), (0, 1), (0, 0)))


def persistence(alpha: Array) -> Array:
    """How much of a trial's first value is taken to have been there all along, before the trial.

    A channel of low order hovers about its mean, so its unseen past is best guessed as the mean (0). One of order 1 or
    more wanders, and its past is best guessed as where it was first seen (1). Between them the weight rises smoothly.
    """
    share = jnp.clip((alpha - 0.6) / 0.4, 0, 1)
    return share**2 * (3 - 2 * share)
