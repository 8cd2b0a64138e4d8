"""A draw of the latent states for each posterior draw."""

import threading

import jax
import jax.numpy as jnp
import numpy as np

from bayesfrac.base.progress import progress_bar
from bayesfrac.data import packing
from bayesfrac.dynamics.compiling import compiled
from bayesfrac.dynamics.fractional import delay
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.system import Batch, residual
from bayesfrac.inference.problem import Problem
from bayesfrac.inference.threads import in_parallel
from bayesfrac.likelihood import filtering
from bayesfrac.likelihood.circulant import integrate
from bayesfrac.models.trace import Trace

BLOCK = 50
"""Draws go through compiled code this many at a time."""


def draw_latent(problem: Problem, draws: Trace, exact: bool, seed: int, progress: bool | None = None) -> np.ndarray:
    """(draw, trial, padded time, m). Unless `exact`, the draws' x must have their gaps filled."""
    total, structure = len(draws.u), problem.structure
    batch = problem.batch()

    def block(start: int, stop: threading.Event) -> np.ndarray:
        rng = np.random.default_rng([seed, 4, start])
        some = block_of(draws, start)
        count = min(BLOCK, total - start)
        bar.update(count)
        if exact:
            return np.stack([_exact(problem, jax.tree.map(lambda leaf, i=i: leaf[i], some), rng) for i in range(count)])
        noise = rng.standard_normal((*some.u.shape[:-1], structure.nodes))
        return np.asarray(_circulant(some, batch, noise, structure.memory))[:count]

    with progress_bar(progress, total, "Latent states", "draw") as bar:
        first = block(0, threading.Event())  # compiles, so that the threads do not each do it
        return np.concatenate([first, *in_parallel(block, range(BLOCK, total, BLOCK))])


def block_of(draws: Trace, start: int) -> Trace:
    """The last block repeats the last draw."""
    chosen = np.minimum(start + np.arange(BLOCK), len(draws.u) - 1)
    return jax.tree.map(lambda leaf: leaf[chosen], draws)


@compiled("memory")
def _circulant(draws: Trace, batch: Batch, noise: Array, memory: int | None) -> Array:
    """A draw of z given x and u is its mean once every equation has had its own noise added."""
    weight = batch.weight

    def one(inputs: tuple[Trace, Array]) -> Array:
        (system, u, x), white = inputs
        errors = residual(system, batch if x is None else batch._replace(x=x), memory) - delay(u) @ system.B.T
        errors += white @ jnp.linalg.cholesky(system.noise()).T
        z = integrate(system._replace(B=system.B[:, :0]), errors, weight, memory, jnp.zeros(0), u[..., :0]).z
        # No equation that counts sees z in the warm-up, so it wanders back from the first state that one does.
        early = (jnp.cumsum(jnp.roll(weight, -1, axis=1), axis=1) == 0)[..., None]
        first = jnp.take_along_axis(z, jnp.maximum(weight.argmax(1) - 1, 0)[:, None, None], axis=1)
        return jnp.where(early, first + jax.lax.cumsum(white[..., system.n :] * early, axis=1, reverse=True), z)

    return jax.lax.map(one, (draws, noise))


def _exact(problem: Problem, draw: Trace, rng: np.random.Generator) -> np.ndarray:
    system = draw.system
    model, layout = filtering.prepare(system, problem.structure.memory, problem.gappy)
    states = []
    for x, known, u in zip(problem.trials, problem.known, draw.u, strict=True):
        rows = filtering.make_rows(x, u[: len(x)] @ system.B.T + known @ system.C.T, problem.warmup)
        states.append(filtering.draw_states(model, layout, rows, rng)[:, system.n :])
    return packing.stack(states)
