"""The data as the model takes it, and the exact filter over all of its trials."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayesfrac.dynamics.fractional import delay
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.system import Batch, System
from bayesfrac.likelihood import kalman
from bayesfrac.likelihood.kalman import Layout, Row, Step
from bayesfrac.likelihood.periodogram import Periodogram


class Observed(NamedTuple):
    batch: Batch  # with a first guess in the gaps
    gaps: Array  # (gap,) where in the flattened batch.x values are missing
    gappy: Array  # (channel,) the channels that have gaps
    periodogram: Periodogram | None = None  # for a band of frequencies, or for sensor noise

    def with_gaps(self) -> Array:
        """x with NaN where it is missing."""
        return jnp.ravel(self.batch.x).at[self.gaps].set(jnp.nan).reshape(self.batch.x.shape)


@partial(jax.jit, static_argnames=("memory", "budget"))
def filter_trials(
    system: System, memory: int | None, data: Observed, u: Array, input_cov: Array | None = None, budget: float = np.inf
) -> Step:
    """The exact filter's steps (trial, time, ...), with no likelihood in the warm-up or the padding."""
    uncertain = np.arange(system.n) if system.has_sensor_noise else data.gappy
    tracked = jnp.concatenate([uncertain, np.arange(system.n, system.n + system.m)])
    layout = Layout.within(budget if uncertain.size else np.inf, memory, system.lags, len(tracked))
    model = kalman.make_filter(system, system.noise(input_cov), tracked, layout)
    rest = jax.tree.map(jnp.asarray, kalman.at_rest(system.n, layout))
    forcing = delay(u @ system.B.T + data.batch.known @ system.C.T)
    rows = Row(data.with_gaps(), forcing, warm=jnp.cumsum(data.batch.weight, 1) == 0)
    steps = jax.lax.map(lambda trial: jax.lax.scan(partial(kalman.step, model, layout), rest, trial)[1], rows)
    return steps._replace(log_likelihood=jnp.where(data.batch.weight[..., None] > 0, steps.log_likelihood, 0.0))
