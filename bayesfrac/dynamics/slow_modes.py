"""A prior that keeps the modes below a band from exploding. The band can hardly tell their growth from decay."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import expm, expm_frechet

from bayesfrac.dynamics.fractional import gain, gain_slope
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.system import System

_MARGIN = 0.15
"""The slowest rate of decay that is allowed, as a share of the slowest that the band can show."""
_NEARLY_STILL = 1e-3
_STEEPNESS = 3.0
_SQUARINGS = 20
_LINEAR_FROM = 50.0
"""In nats."""
_STEP = 1e-6


def level_coupling(system: System) -> Array:
    """(N, N): the effect of a lasting level of each node on each."""
    return system.A + system.A.__array_namespace__().pad(system.A_lags.sum(0), (0, system.m))


def slowest_decay(system: System, memory: int | None, lowest: Array) -> Array:
    """The margin for a band whose `lowest` angular frequency is this."""
    return _MARGIN * abs(gain(system.alpha, lowest * np.ones(1), memory)).mean()


def slow_mode_cost(system: System, memory: int | None, lowest: Array) -> Array:
    """In nats. It is the size of exp(rates t) after a long time t: next to 0 while every mode decays by the margin."""
    short = np.eye(len(system.alpha)) + _exponent(system, memory, lowest) / 2**_SQUARINGS
    grown = jax.lax.fori_loop(0, _SQUARINGS, lambda _, matrix: matrix @ matrix, short)
    return _LINEAR_FROM * jnp.log1p((grown**2).sum() / _LINEAR_FROM)


def slow_mode_slopes(system: System, memory: int | None, lowest: float) -> tuple[float, np.ndarray, np.ndarray]:
    """In NumPy: the cost, and its slopes by the `level_coupling` and by the orders."""
    exponent, margin = _exponent(system, memory, lowest), slowest_decay(system, memory, lowest)
    cost, by_exponent = _cost_and_slope(exponent)
    by_level = by_exponent * _STEEPNESS / margin
    by_margin = -(by_exponent * (exponent - _STEEPNESS * np.eye(len(exponent)))).sum() / margin

    omega = lowest * np.array([1, _NEARLY_STILL])
    at_lowest = gain(system.alpha, omega, memory)[0]
    slope_at_lowest, slope_of_leak = gain_slope(system.alpha, omega, memory)
    margin_slope = _MARGIN * abs(at_lowest) * (slope_at_lowest / at_lowest).real / len(exponent)
    return cost, by_level, by_margin * margin_slope - np.diag(by_level) * slope_of_leak.real


def slow_mode_curvature(system: System, memory: int | None, lowest: float) -> np.ndarray:
    """The convex part of the cost's Hessian by the flattened `level_coupling`."""
    exponent = _exponent(system, memory, lowest)
    steps = _STEP * np.eye(exponent.size).reshape(-1, *exponent.shape)
    slopes = np.array([_cost_and_slope(exponent + step)[1] for step in steps]) - _cost_and_slope(exponent)[1]
    hessian = np.nan_to_num(slopes.reshape(exponent.size, -1), posinf=0, neginf=0) / _STEP
    values, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    return axes * np.maximum(values, 0) @ axes.T * (_STEEPNESS / slowest_decay(system, memory, lowest)) ** 2


def _exponent(system: System, memory: int | None, lowest: Array) -> Array:
    identity = np.eye(len(system.alpha))
    leak = gain(system.alpha, _NEARLY_STILL * lowest * np.ones(1), memory).real
    return _STEEPNESS * ((level_coupling(system) - leak * identity) / slowest_decay(system, memory, lowest) + identity)


def _cost_and_slope(exponent: np.ndarray) -> tuple[float, np.ndarray]:
    grown = expm(exponent)
    size = (grown**2).sum() / _LINEAR_FROM
    if not np.isfinite(size):
        return np.inf, np.zeros_like(grown)
    return _LINEAR_FROM * np.log1p(size), expm_frechet(exponent.T, 2 * grown / (1 + size), compute_expm=False)
