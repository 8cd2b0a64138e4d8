"""The exact filter and smoother over a whole trial.

A trial is cut into chunks of one length, so one compiled program serves every trial, and the smoother holds the
details of one chunk at a time.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayesfrac.dynamics.compiling import compiled
from bayesfrac.dynamics.precision import Array, float64, to_numpy
from bayesfrac.dynamics.system import System
from bayesfrac.likelihood import kalman
from bayesfrac.likelihood.kalman import Adjoint, Filter, Layout, Row, State, Step

CHUNK = 128
STATE_BUDGET = 400


class Filtered(NamedTuple):
    """Results of the filter, one row a step."""

    log_likelihood: Array  # (time,)
    predicted: Array  # (time, n) one step ahead
    predicted_sd: Array  # (time, n)
    value: Array  # (time, N)
    variance: Array  # (time, N)


make_filter = float64(jax.jit(kalman.make_filter, static_argnames="layout"))


@float64
def prepare(
    system: System, memory: int | None, gappy: np.ndarray, input_cov: Array | None = None, budget: float = STATE_BUDGET
) -> tuple[Filter, Layout]:
    """A filter for data in which the channels marked in `gappy` (n,) have missing values.

    With `input_cov`, the unknown inputs count as extra noise. If missing values would make the state longer than
    `budget`, it keeps only a coarse memory of the corrections; the memory of the data themselves is always full.
    """
    gappy = gappy | system.has_sensor_noise
    tracked = np.flatnonzero(np.concatenate([gappy, np.ones(system.m, bool)]))
    layout = Layout.within(budget if gappy.any() else np.inf, memory, system.lags, len(tracked))
    return make_filter(system, system.noise(input_cov), tracked, layout), layout


def make_rows(x: np.ndarray, drive: np.ndarray, warmup: int = 0) -> Row:
    """Rows from data (time, n) and B u + C v (time, N), whose row t drives step t + 1."""
    return Row(x, np.concatenate([np.zeros_like(drive[:1]), drive[:-1]]), np.arange(len(x)) < warmup)


def chunks(rows: Row, size: int = CHUNK) -> Iterator[tuple[Row, int]]:
    """Pieces of `size` rows, the last one padded, each with its true length."""
    for start in range(0, len(rows.x), size):
        count = min(size, len(rows.x) - start)
        pieces = (column[start : start + size] for column in rows)
        yield Row(*(np.concatenate([a, np.zeros((size - count, *a.shape[1:]), a.dtype)]) for a in pieces)), count


def _scan(model: Filter, layout: Layout, state: State, rows: Row, count: Array) -> tuple[State, Step]:
    """Run the first `count` rows. The results of the others are zero."""
    shapes = jax.eval_shape(partial(kalman.step, model, layout), state, Row(*(a[0] for a in rows)))[1]
    blank = jax.tree.map(lambda a: jnp.zeros((len(rows.x), *a.shape), a.dtype), shapes)

    def one(t: Array, carry: tuple[State, Step]) -> tuple[State, Step]:
        after, result = kalman.step(model, layout, carry[0], Row(*(a[t] for a in rows)))
        return after, jax.tree.map(lambda kept, new: kept.at[t].set(new), carry[1], result)

    state, steps = jax.lax.fori_loop(0, count, one, (state, blank))
    return state._replace(cov=(state.cov + state.cov.T) / 2), steps


@compiled("layout")
def _filter_chunk(model: Filter, layout: Layout, state: State, rows: Row, count: Array) -> tuple[State, Filtered]:
    state, steps = _scan(model, layout, state, rows, count)
    diagonal = partial(jnp.diagonal, axis1=1, axis2=2)
    variance = jnp.zeros_like(steps.value).at[:, model.tracked].set(jnp.maximum(diagonal(steps.cross), 0))
    return state, Filtered(
        steps.log_likelihood.sum(1), steps.predicted, diagonal(steps.predicted_cov) ** 0.5, steps.value, variance
    )


@compiled("layout")
def _smooth_chunk(
    model: Filter, layout: Layout, state: State, rows: Row, count: Array, later: Adjoint
) -> tuple[Adjoint, tuple[Array, Array]]:
    steps = _scan(model, layout, state, rows, count)[1]
    return jax.lax.scan(partial(kalman.step_back, model, layout), later, steps, reverse=True)


@float64
def run_filter(model: Filter, layout: Layout, rows: Row, state: State | None = None) -> tuple[State, Filtered]:
    """Filter `rows`, continuing from `state` or from rest."""
    state = kalman.at_rest(model.system.n, layout) if state is None else state
    results = []
    for chunk, count in chunks(rows):
        state, result = _filter_chunk(model, layout, state, chunk, count)
        results.append(to_numpy(result))
    return state, Filtered(*(np.concatenate(parts)[: len(rows.x)] for parts in zip(*results, strict=True)))


@float64
def run_smoother(model: Filter, layout: Layout, rows: Row, variances: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """Mean and variance (time, N) of every node given all rows."""
    pieces = list(chunks(rows))
    states = [kalman.at_rest(model.system.n, layout)]
    for chunk, count in pieces[:-1]:
        states.append(_filter_chunk(model, layout, states[-1], chunk, count)[0])
    later = Adjoint(np.zeros(layout.size), np.zeros((layout.size, layout.size)) if variances else None)
    results = []
    for chunk, count in reversed(pieces):
        later, result = _smooth_chunk(model, layout, states.pop(), chunk, count, later)
        results.append(to_numpy(result))
    mean, variance = (np.concatenate(parts[::-1])[: len(rows.x)] for parts in zip(*results, strict=True))
    return mean, variance


def draw_states(model: Filter, layout: Layout, rows: Row, rng: np.random.Generator) -> np.ndarray:
    """One draw (time, N) of every node given all rows: the smoothed mean once each equation has had noise added."""
    noise = rng.standard_normal(rows.forcing.shape) @ np.linalg.cholesky(np.asarray(model.noise)).T
    return run_smoother(model, layout, rows._replace(forcing=rows.forcing + noise), variances=False)[0]
