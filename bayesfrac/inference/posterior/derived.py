"""What follows from each posterior draw: latent states, one-step-ahead likelihood terms and predictions."""

import threading
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers

from bayesfrac.base.progress import progress_bar
from bayesfrac.data import packing
from bayesfrac.dynamics import filtering, stacked
from bayesfrac.dynamics.circular import integrate
from bayesfrac.dynamics.compiling import compiled
from bayesfrac.dynamics.fractional import delay
from bayesfrac.dynamics.model import Observed, Trace, filter_trials, sample_system
from bayesfrac.dynamics.precision import Array, to_numpy
from bayesfrac.dynamics.priors import Priors
from bayesfrac.dynamics.structure import Structure
from bayesfrac.dynamics.system import System, residual
from bayesfrac.inference.posterior.target import Target
from bayesfrac.inference.problem import Problem
from bayesfrac.inference.threads import in_parallel

_BLOCK = 50
_PRIOR_DRAWS = 1000


class Derived(NamedTuple):
    """Each (draw, trial, padded time, ...)."""

    log_likelihood: Array  # (..., 1) log p(x[t] | earlier x, the parameters, u)
    predictive: Array  # (..., n) a draw from that distribution
    z: Array  # (..., m)


def derive(problem: Problem, target: Target, draws: Trace, seed: int, progress: bool | None) -> Derived:
    total, structure = len(draws.u), problem.structure
    # Small filters are quicker side by side. They stay on one thread: batched LAPACK calls at once can deadlock.
    together = structure.n <= 8 and structure.m + len(target.data.gappy) <= 2

    def block(start: int, stop: threading.Event) -> Derived:
        rng, count = np.random.default_rng([seed, 4, start]), min(_BLOCK, total - start)
        some = jax.tree.map(lambda leaf: leaf[np.minimum(start + np.arange(_BLOCK), total - 1)], draws)
        noise = rng.standard_normal((2, *some.x.shape[:-1], structure.nodes))
        terms, predictive = _one_step(some, target.data, noise[0, ..., : structure.n], structure.memory, together)
        if not structure.m:
            z = noise[1, ..., :0]
        elif target.likelihood == "spectral":
            z = _spectral_latent(some, target.data, noise[1], structure.memory)
        else:
            z = np.stack([_exact_latent(problem, jax.tree.map(lambda a, i=i: a[i], some), rng) for i in range(count)])
        bar.update(count)
        return jax.tree.map(lambda leaf: leaf[:count], to_numpy(Derived(terms[..., None], predictive, z)))

    with progress_bar(progress, total, "Latent states and predictions", "draw") as bar:
        starts, never = range(0, total, _BLOCK), threading.Event()
        blocks = [block(start, never) for start in (starts if together else starts[:1])]
        blocks += in_parallel(block, starts[len(blocks) :])
    return Derived(*map(np.concatenate, zip(*blocks, strict=True)))


@compiled("memory", "together")
def _one_step(draws: Trace, data: Observed, noise: Array, memory: int | None, together: bool) -> tuple[Array, Array]:
    def one(inputs: tuple[Trace, Array]) -> tuple[Array, Array]:
        draw, white = inputs
        steps = filter_trials(draw.system, memory, data, draw.u, budget=filtering.STATE_BUDGET)
        n = white.shape[-1]
        roots = stacked.cholesky(steps.predicted_cov.reshape(-1, n, n).T)
        return steps.log_likelihood, steps.predicted + (roots * white.reshape(-1, n).T).sum(1).T.reshape(white.shape)

    return jax.vmap(one)((draws, noise)) if together else jax.lax.map(one, (draws, noise))


@compiled("memory")
def _spectral_latent(draws: Trace, data: Observed, noise: Array, memory: int | None) -> Array:
    """A draw of z given x and u is its mean once every equation has had its own noise added."""
    weight = data.batch.weight

    def one(inputs: tuple[Trace, Array]) -> Array:
        (system, u, x), white = inputs
        errors = residual(system, data.batch._replace(x=x), memory) - delay(u) @ system.B.T
        errors += white @ jnp.linalg.cholesky(system.noise()).T
        z = integrate(system._replace(B=system.B[:, :0]), errors, weight, memory, jnp.zeros(0), u[..., :0]).z
        # No equation that counts sees z in the warm-up, so it wanders back from the first state that one does.
        early = (jnp.cumsum(jnp.roll(weight, -1, axis=1), axis=1) == 0)[..., None]
        first = jnp.take_along_axis(z, jnp.maximum(weight.argmax(1) - 1, 0)[:, None, None], axis=1)
        return jnp.where(early, first + jax.lax.cumsum(white[..., system.n :] * early, axis=1, reverse=True), z)

    return jax.lax.map(one, (draws, noise))


def _exact_latent(problem: Problem, draw: Trace, rng: np.random.Generator) -> np.ndarray:
    system, states = draw.system, []
    model, layout = filtering.prepare(system, problem.structure.memory, problem.gappy)
    for x, known, u in zip(problem.trials, problem.known, draw.u, strict=True):
        rows = filtering.make_rows(x, u[: len(x)] @ system.B.T + known @ system.C.T, problem.warmup)
        states.append(filtering.draw_states(model, layout, rows, rng)[:, system.n :])
    return packing.stack(states)


@compiled("structure", "count")
def sample_prior(structure: Structure, priors: Priors, key: Array, count: int = _PRIOR_DRAWS) -> System:
    return jax.vmap(lambda one: handlers.seed(sample_system, one)(structure, priors))(jax.random.split(key, count))
