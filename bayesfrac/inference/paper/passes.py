"""Passes of Algorithm 1: Lemma 1, the input step, Theorem 1."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag, cho_solve

from bayesfrac.dynamics.compiling import compiled
from bayesfrac.dynamics.fractional import advance, delay
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.rows import rows_of
from bayesfrac.dynamics.structure import shape_noise
from bayesfrac.dynamics.system import Batch, System
from bayesfrac.inference.paper.input_step import input_step
from bayesfrac.inference.paper.lemma1 import Covariances, Latents, lemma1, total
from bayesfrac.inference.paper.theorem1 import Constraints, latent_weight, theorem1

MOST_PASSES = 10
_TOL = 1e-9


class State(NamedTuple):
    system: System
    u: Array  # (trial, time, p)
    z: Array  # (trial, time, m), which with u gave the system


@compiled("memory", "noise")
def passes(
    state: State,
    count: int,
    batch: Batch,
    dx: Array,
    rules: Constraints,
    penalty: Array,
    memory: int | None,
    noise: str,
) -> tuple[State, Array]:
    """The state after up to `MOST_PASSES`, and the objective before each. That is NaN from the first unsound one on.

    `dx` (trial, time, n) is the channels' fractional difference, which stays the same as the orders do.
    """

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        done, _, state, objectives = carry
        after, objective, sound = _one_pass(state, batch, dx, rules, penalty, memory, noise)
        state = jax.tree.map(partial(jnp.where, sound), after, state)
        return done + 1, sound, state, objectives.at[done].set(jnp.where(sound, objective, jnp.nan))

    start = 0, True, state, jnp.full(MOST_PASSES, jnp.nan)
    return jax.lax.while_loop(lambda carry: carry[1] & (carry[0] < count), step, start)[2:]


def _one_pass(
    state: State, batch: Batch, dx: Array, rules: Constraints, penalty: Array, memory: int | None, noise: str
) -> tuple[State, Array, Array]:
    """The next state, the penalised log-likelihood of this one for each value, and whether both are sound."""
    system, n = state.system, state.system.n
    weight = batch.weight[..., None]
    past = jnp.concatenate([delay(batch.x, lag) for lag in range(1, system.lags + 1)], axis=-1)
    from_data = past @ rows_of(system)[:, : past.shape[-1]].T + delay(batch.known) @ system.C.T
    drive = from_data + delay(state.u) @ system.B.T

    y = advance((dx - drive[..., :n]) * weight)
    latents = _filter(system, y, drive[..., n:], weight, memory)
    target = jnp.concatenate([dx, jnp.where(latent_weight(batch)[..., None] > 0, latents.difference, 0.0)], axis=-1)

    if system.m:
        penalty /= (jnp.diag(system.sigma1).mean() ** 0.5 + jnp.diag(system.sigma2).mean() ** 0.5) / 2
    u = state.u
    if u.shape[-1]:
        residual = target - from_data - delay(latents.filtered) @ system.A[:, n:].T
        precision = block_diag(_inverse(system.sigma1), _inverse(system.sigma2)) if system.m else jnp.eye(n)
        latent_row = advance(latent_weight(batch)[..., None])[..., 0]
        u = input_step(system.B, precision, advance(residual * weight), latent_row, n, penalty, u, _TOL)

    new = theorem1(system, batch, latents, u, target, rules)
    new = new._replace(sigma1=shape_noise(new.sigma1, noise), sigma2=shape_noise(new.sigma2, noise))

    prior = 0.5 * (rules.ridge * rows_of(system._replace(B=0 * system.B)) ** 2).sum()
    # An input costs no more than at half the threshold, so that the size of a sure spike does not sway the score.
    input_cost = penalty * jnp.minimum(abs(state.u), penalty / 2).sum()
    objective = (_log_likelihood(system, y, latents, advance(weight)) - prior - input_cost) / (n * weight.sum())
    sound = jnp.isfinite(objective + sum(leaf.sum() for leaf in jax.tree.leaves((new, u))))
    sound &= _is_positive(new.sigma1, noise) & _is_positive(new.sigma2, noise)
    return State(new, u, latents.filtered), objective, sound


def _is_positive(covariance: Array, noise: str) -> Array:
    if not len(covariance):
        return True
    values = jnp.linalg.eigvalsh(covariance) if noise == "full" else jnp.diag(covariance)
    return values.min() > 1e-14 * values.max()


def _filter(system: System, y: Array, forcing: Array, weight: Array, memory: int | None) -> Latents:
    if not system.m:
        no_covariance = jnp.zeros((1, 0, 0))
        return Latents(forcing, forcing, forcing, Covariances(no_covariance, no_covariance, jnp.zeros(1)))
    latents = lemma1(system, y, forcing, _inverse(system.sigma1), memory, _TOL)
    # No later x has seen a trial's last state, and the padding after it is not part of the trial.
    left = jnp.cumsum(weight[:, ::-1], axis=1)[:, ::-1]
    return latents._replace(filtered=jnp.where(left > 1, latents.filtered, jnp.where(left > 0, latents.predicted, 0.0)))


def _inverse(covariance: Array) -> Array:
    return cho_solve((jnp.linalg.cholesky(covariance), True), jnp.eye(len(covariance)))


def _log_likelihood(system: System, y: Array, latents: Latents, weight: Array) -> Array:
    """The sum of the log densities of Lemma 1's innovations, by the matrix inversion lemma."""
    A12 = system.A[: system.n, system.n :]
    predicted = jnp.where(weight > 0, latents.predicted, 0.0)
    innovation = y - predicted @ A12.T
    weighted = innovation @ _inverse(system.sigma1)
    square = (weighted * innovation).sum() - (weighted @ A12 * (latents.filtered - predicted)).sum()
    log_det = 2 * jnp.log(jnp.diag(jnp.linalg.cholesky(system.sigma1))).sum()
    constant = weight.sum() * (log_det + system.n * np.log(2 * np.pi))
    return -0.5 * (square + constant + total(latents.covariances.log_ratio, weight[..., 0]))
