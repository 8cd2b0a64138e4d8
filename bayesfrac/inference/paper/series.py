"""The data as the passes read it. A series is (node, step), with the padded trials end to end.

With time last, every product and every elementwise loop is a long one, which the compiler does best.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from bayesfrac.dynamics.fractional import advance
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.system import Batch
from bayesfrac.inference.equations import Equations


class Series(NamedTuple):
    dx: Array  # the channels' fractional difference, which stays the same as the orders do
    past: Array  # x[t-1], ..., x[t-lags]
    known: Array  # v[t-1]
    weight: Array  # (trial, time) 1 where the equation for x[t] counts
    next_weight: Array  # (trial, time) 1 where that for x[t+1] does
    left: Array  # (trial, time) how many count from here on

    @classmethod
    def of(cls, batch: Batch, alpha: np.ndarray, lags: int, memory: int | None) -> "Series":
        equations = Equations(batch, lags, memory)
        dx, past, known = map(time_last, (equations.differences(alpha)[0], equations.past, equations.known))
        weight = equations.weight
        return cls(dx, past, known, weight[..., 0], advance(weight)[..., 0], weight[:, ::-1, 0].cumsum(1)[:, ::-1])

    @property
    def latent_weight(self) -> Array:
        """(trial, time): 1 where the equation for z[t] counts, which needs x[t+1]."""
        return self.weight * self.next_weight


def time_last(stacked: np.ndarray) -> np.ndarray:
    """From (trial, time, node)."""
    return np.concatenate(stacked).T


def stacked(series: np.ndarray, trials: int) -> np.ndarray:
    """(trial, time, node)"""
    return np.array(np.split(series.T, trials))


def earlier(series: Array) -> Array:
    return jnp.pad(series[:, :-1], ((0, 0), (1, 0)))


def later(series: Array) -> Array:
    return jnp.pad(series[:, 1:], ((0, 0), (0, 1)))
