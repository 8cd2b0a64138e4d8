"""Forecasts from the exact filter. Each is made from the state before its origin, so it cannot see later data."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayesfrac.dynamics.compiling import compiled
from bayesfrac.dynamics.precision import Array, float64, to_numpy
from bayesfrac.dynamics.system import impulse_response
from bayesfrac.likelihood import kalman
from bayesfrac.likelihood.filtering import CHUNK, chunks
from bayesfrac.likelihood.kalman import Filter, Layout, Row, State


class Spread(NamedTuple):
    """The parts of a forecast's variance that are the same at every origin."""

    response: Array  # (step, output, d) forecast per unit of the filter's state
    future: Array  # (step, output) variance from shocks still to come
    readout: Array  # (output, n) outputs as combinations of the observed nodes


@float64
@compiled("layout", "steps")
def spread(model: Filter, layout: Layout, steps: int, readout: Array) -> Spread:
    n, rest = model.system.n, kalman.at_rest(model.system.n, layout)

    def from_state(mean: Array) -> Array:
        forcing = jnp.zeros((steps, len(model.noise)))
        return kalman.roll_forward(model, layout, rest._replace(mean=mean), forcing)[:, :n] @ readout.T

    shocks = impulse_response(model.system, jnp.linalg.cholesky(model.noise), steps, layout.known.cutoff)
    future = jnp.cumsum(((readout @ shocks[:, :n]) ** 2).sum(2), axis=0)
    future += readout**2 @ jnp.diag(model.system.sensor_covariance())
    return Spread(jax.vmap(from_state, out_axes=2)(jnp.eye(layout.size)), future, readout)


@float64
@partial(jax.jit, static_argnames="layout")
def forecast(model: Filter, layout: Layout, parts: Spread, state: State, forcing: Array) -> tuple[Array, Array]:
    """Mean and variance (step, output) of the steps after `state`."""
    mean = kalman.roll_forward(model, layout, state, forcing)[:, : model.system.n] @ parts.readout.T
    return mean, parts.future + jnp.maximum(((parts.response @ state.cov) * parts.response).sum(2), 0)


@compiled("layout")
def _backtest_chunk(model: Filter, layout: Layout, parts: Spread, state: State, rows: Row) -> tuple[State, Array]:
    def origin(before: State, block: Row) -> tuple[State, tuple[Array, Array]]:
        after = jax.lax.scan(lambda now, row: (kalman.step(model, layout, now, row)[0], None), before, block)[0]
        return after._replace(cov=(after.cov + after.cov.T) / 2), forecast(model, layout, parts, before, block.forcing)

    horizon = len(parts.future)
    return jax.lax.scan(origin, state, Row(*(a.reshape(-1, horizon, *a.shape[1:]) for a in rows)))


@float64
def backtest(model: Filter, layout: Layout, parts: Spread, state: State, rows: Row) -> tuple[np.ndarray, np.ndarray]:
    """Mean and variance (origin, step, output) for consecutive blocks of `rows`, the first starting at `state`."""
    horizon, results = len(parts.future), []
    for chunk, _ in chunks(rows, horizon * max(1, CHUNK // horizon)):
        state, result = _backtest_chunk(model, layout, parts, state, chunk)
        results.append(to_numpy(result))
    mean, variance = (np.concatenate(side)[: -(-len(rows.x) // horizon)] for side in zip(*results, strict=True))
    return mean, variance
