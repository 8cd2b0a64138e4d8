"""A prior that keeps the modes below a band from exploding. The band can hardly tell their growth from decay."""

import jax
import jax.numpy as jnp
import numpy as np

from bayesfrac.dynamics.fractional import gain
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.system import System

_MARGIN = 0.15
"""The slowest rate of decay that is allowed, as a share of the slowest that the band can show."""
_NEARLY_STILL = 1e-3
_STEEPNESS = 3.0
_SQUARINGS = 20
_LINEAR_FROM = 50.0
"""In nats."""


def level_coupling(system: System) -> Array:
    """(N, N): the effect of a lasting level of each node on each."""
    return system.A + system.A.__array_namespace__().pad(system.A_lags.sum(0), (0, system.m))


def slowest_decay(system: System, memory: int | None, lowest: Array) -> Array:
    """The margin for a band whose `lowest` angular frequency is this."""
    return _MARGIN * abs(gain(system.alpha, lowest * np.ones(1), memory)).mean()


def slow_mode_cost(system: System, memory: int | None, lowest: Array) -> Array:
    """In nats. It is the size of exp(rates t) after a long time t: next to 0 while every mode decays by the margin."""
    identity = np.eye(len(system.alpha))
    margin = slowest_decay(system, memory, lowest)
    leak = gain(system.alpha, _NEARLY_STILL * lowest * np.ones(1), memory).real
    rates = (level_coupling(system) - leak * identity) / margin + identity
    short = identity + _STEEPNESS * rates / 2**_SQUARINGS
    grown = jax.lax.fori_loop(0, _SQUARINGS, lambda _, matrix: matrix @ matrix, short)
    return _LINEAR_FROM * jnp.log1p((grown**2).sum() / _LINEAR_FROM)
