"""Each sample given the samples before it, under each posterior draw: its log density, and a prediction."""

import threading

import jax
import numpy as np

from bayesfrac.base.progress import progress_bar
from bayesfrac.dynamics.compiling import compiled
from bayesfrac.dynamics.precision import Array
from bayesfrac.inference.observing import observe
from bayesfrac.inference.posterior.latent_draws import BLOCK, block_of
from bayesfrac.inference.problem import Problem
from bayesfrac.inference.threads import in_parallel
from bayesfrac.likelihood import filtering, stacked
from bayesfrac.likelihood.observed import Observed, filter_trials
from bayesfrac.models.trace import Trace


def one_step_ahead(problem: Problem, draws: Trace, seed: int) -> np.ndarray:
    """(2, draw, trial, padded time, n): the terms of the log-likelihood, and predictive draws."""
    total, structure = len(draws.u), problem.structure
    data = observe(problem)._replace(periodogram=None)
    # Small filters are quicker side by side. They stay on one thread: batched LAPACK calls at once can deadlock.
    together = structure.n <= 8 and structure.m + len(data.gappy) <= 2 and not structure.sensor_noise

    def block(start: int, stop: threading.Event) -> np.ndarray:
        noise = np.random.default_rng([seed, 6, start]).standard_normal((BLOCK, *data.batch.x.shape))
        found = _filter_block(block_of(draws._replace(x=None), start), data, noise, structure.memory, together)
        bar.update(min(BLOCK, total - start))
        return np.array(found)[:, : total - start]

    starts = range(0, total, BLOCK)
    with progress_bar(None, total, "Log-likelihood", "draw") as bar:
        blocks = [block(start, threading.Event()) for start in (starts if together else starts[:1])]
        return np.concatenate(blocks + in_parallel(block, starts[len(blocks) :]), axis=1)


@compiled("memory", "together")
def _filter_block(
    draws: Trace, data: Observed, noise: Array, memory: int | None, together: bool
) -> tuple[Array, Array]:
    def one(inputs: tuple[Trace, Array]) -> tuple[Array, Array]:
        draw, white = inputs
        steps = filter_trials(draw.system, memory, data, draw.u, budget=filtering.STATE_BUDGET)
        n = white.shape[-1]
        roots = stacked.cholesky(steps.predicted_cov.reshape(-1, n, n).T)
        return steps.log_likelihood, steps.predicted + (roots * white.reshape(-1, n).T).sum(1).T.reshape(white.shape)

    return jax.vmap(one)((draws, noise)) if together else jax.lax.map(one, (draws, noise))
