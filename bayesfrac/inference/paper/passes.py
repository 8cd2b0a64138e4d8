"""Passes of Algorithm 1: Lemma 1, the input step, Theorem 1."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag, cho_solve

from bayesfrac.dynamics.compiling import compiled
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.rows import rows_of
from bayesfrac.dynamics.structure import shape_noise
from bayesfrac.dynamics.system import System
from bayesfrac.inference.paper.input_step import input_step
from bayesfrac.inference.paper.lemma1 import Covariances, Latents, lemma1, total
from bayesfrac.inference.paper.series import Series, earlier, later
from bayesfrac.inference.paper.small_matrices import diagonal
from bayesfrac.inference.paper.theorem1 import Constraints, theorem1

MOST_PASSES = 10
_TOL = 1e-9


class State(NamedTuple):
    system: System
    u: Array  # (p, step)
    z: Array  # (m, step), which with u gave the system


@compiled("memory", "noise")
def passes(
    state: State, count: int, series: Series, rules: Constraints, penalty: Array, memory: int | None, noise: str
) -> tuple[State, Array]:
    """The state after up to `MOST_PASSES`, and the objective before each. That is NaN from the first unsound one on."""

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        done, _, state, objectives = carry
        after, objective, sound = _one_pass(state, series, rules, penalty, memory, noise)
        state = jax.tree.map(partial(jnp.where, sound), after, state)
        return done + 1, sound, state, objectives.at[done].set(jnp.where(sound, objective, jnp.nan))

    start = 0, True, state, jnp.full(MOST_PASSES, jnp.nan)
    return jax.lax.while_loop(lambda carry: carry[1] & (carry[0] < count), step, start)[2:]


def _one_pass(
    state: State, series: Series, rules: Constraints, penalty: Array, memory: int | None, noise: str
) -> tuple[State, Array, Array]:
    """The next state, the penalised log-likelihood of this one for each value, and whether both are sound."""
    system, n, u = state.system, state.system.n, state.u
    from_data = rows_of(system)[:, : len(series.past)] @ series.past + system.C @ series.known
    drive = from_data + system.B @ earlier(u)
    y = later(series.dx - drive[:n]) * series.next_weight.ravel()
    precision1 = _inverse(system.sigma1)
    latents = _filter(system, series, y, drive[n:], precision1, memory)
    target = jnp.vstack([series.dx, jnp.where(series.latent_weight.ravel() > 0, latents.difference, 0.0)])
    target = jax.lax.optimization_barrier(target)  # fused into its users, the stacking would slow them down

    if system.m:
        penalty /= (diagonal(system.sigma1).mean() ** 0.5 + diagonal(system.sigma2).mean() ** 0.5) / 2
    if len(u):
        residual = later(target - from_data - system.A[:, n:] @ earlier(latents.filtered)) * series.next_weight.ravel()
        precision = block_diag(precision1, _inverse(system.sigma2)) if system.m else jnp.eye(n)
        latent_row = later(series.latent_weight).ravel()
        u = input_step(system.B, precision, residual, latent_row, n, penalty, u, _TOL)

    new = theorem1(system, series, latents, u, target, rules)
    new = new._replace(sigma1=shape_noise(new.sigma1, noise), sigma2=shape_noise(new.sigma2, noise))

    prior = 0.5 * (rules.ridge * rows_of(system._replace(B=0 * system.B)) ** 2).sum()
    # An input costs no more than at half the threshold, so that the size of a sure spike does not sway the score.
    input_cost = penalty * jnp.minimum(abs(state.u), penalty / 2).sum()
    log_likelihood = _log_likelihood(system, y, precision1, latents, series.next_weight)
    objective = (log_likelihood - prior - input_cost) / (n * series.weight.sum())
    sound = jnp.isfinite(objective + sum(leaf.sum() for leaf in jax.tree.leaves((new, u))))
    sound &= _is_positive(new.sigma1, noise) & _is_positive(new.sigma2, noise)
    return State(new, u, latents.filtered), objective, sound


def _is_positive(covariance: Array, noise: str) -> Array:
    if not len(covariance):
        return True
    values = jnp.linalg.eigvalsh(covariance) if noise == "full" else diagonal(covariance)
    return values.min() > 1e-14 * values.max()


def _filter(system: System, series: Series, y: Array, forcing: Array, precision1: Array, memory: int | None) -> Latents:
    if not system.m:
        empty = jnp.zeros((1, 0, 0))
        return Latents(forcing, forcing, forcing, forcing.sum(0), Covariances(empty, empty, jnp.zeros(1)))
    y, forcing = (flat.reshape(-1, *series.weight.shape) for flat in (y, forcing))
    latents = lemma1(system, y, forcing, precision1, memory, _TOL)
    # No later x has seen a trial's last state, and the padding after it is not part of the trial.
    left = series.left.ravel()
    return latents._replace(filtered=jnp.where(left > 1, latents.filtered, jnp.where(left > 0, latents.predicted, 0.0)))


def _inverse(covariance: Array) -> Array:
    return cho_solve((jnp.linalg.cholesky(covariance), True), jnp.eye(len(covariance)))


def _log_likelihood(system: System, y: Array, precision1: Array, latents: Latents, weight: Array) -> Array:
    """The sum of the log densities of Lemma 1's innovations, by the matrix inversion lemma."""
    square = (precision1 @ y * y).sum() - jnp.where(weight.ravel() > 0, latents.explained, 0.0).sum()
    log_det = 2 * jnp.log(diagonal(jnp.linalg.cholesky(system.sigma1))).sum()
    constant = weight.sum() * (log_det + system.n * np.log(2 * np.pi))
    return -0.5 * (square + constant + total(latents.covariances.log_ratio, weight))
