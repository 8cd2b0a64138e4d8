"""Theorem 1: the M-step."""

from typing import NamedTuple

import jax.numpy as jnp

from bayesfrac.dynamics.fractional import delay
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.system import Batch, System
from bayesfrac.inference.em import regression
from bayesfrac.inference.em.lemma1 import INITIAL_VARIANCE, Latents, total
from bayesfrac.inference.em.regression import Constraints, Moments


class Data(NamedTuple):
    """The data, with what every iteration would otherwise compute again."""

    batch: Batch
    latent_weight: Array  # (trial, time): 1 where the equation for z[t] counts, which needs x[t+1]
    older: Array  # (trial * time, (lags - 1) n)
    older_gram: Array


def prepare(batch: Batch, lags: int) -> Data:
    older = regression.older_samples(batch, lags)
    return Data(batch, batch.weight * jnp.pad(batch.weight[:, 1:], ((0, 0), (0, 1))), older, older.T @ older)


def theorem1(
    system: System,
    data: Data,
    latents: Latents,
    u: Array,
    target: Array,
    slope: Array,
    rules: Constraints,
    lagged: bool,
) -> System:
    """New parameters from the expected regression of D s[t] on (x, z, u)[t-1].

    Args:
        target: (trial, time, N) D x beside D z-hat.
        slope: The derivative of `target` by the orders.
        lagged: Keep the covariance of z[t] with z[t-1], and hold sigma2. Theorem 1 as published sets that
            covariance to zero, which makes the latent nodes forget more with every iteration.
    """
    n, m, batch, P = system.n, system.m, data.batch, latents.covariances
    z, regressors = slice(n, n + m), delay(jnp.concatenate([batch.x, latents.filtered, u, batch.known], axis=-1))
    width = regressors.shape[-1]
    centre = jnp.zeros_like(rules.ridge).at[:, n + m : n + m + u.shape[-1]].set(system.B)

    def previous(weight: Array) -> Array:
        return total(P.filtered, weight[:, 1:]) + weight[:, 0].sum() * INITIAL_VARIANCE * jnp.eye(m)

    def regress(nodes: slice, weight: Array, older: Array, older_gram: Array, noise: Array, carried: Array) -> tuple:
        head, y, dy = (
            (a * weight[..., None]).reshape(weight.size, -1)
            for a in (regressors, target[..., nodes], slope[..., nodes])
        )
        mixed, both = head.T @ older, jnp.hstack([y, dy])
        gram = jnp.block([[(head.T @ head).at[z, z].add(previous(weight)), mixed], [mixed.T, older_gram]])
        cross, slope_cross = jnp.split(jnp.hstack([both.T @ head, both.T @ older]), 2)
        moments = Moments(
            gram, cross.at[:, z].add(carried @ previous(weight)), slope_cross, (dy * dy).sum(0), (dy * y).sum(0)
        )
        own = Constraints(rules.free[nodes, : len(gram)], rules.ridge[nodes, : len(gram)], rules.free_order[nodes])
        rows, change = regression.solve_rows(
            moments, own, centre[nodes, : len(gram)], system.alpha[nodes], jnp.diag(noise)
        )
        error, miss = y + change * dy - head @ rows[:, :width].T - older @ rows[:, width:].T, rows[:, z] - carried
        return rows, change, error.T @ error + miss @ previous(weight) @ miss.T

    rows, change, scatter = regress(
        slice(n), batch.weight, data.older, data.older_gram, system.sigma1, jnp.zeros((n, m))
    )
    new = system._replace(sigma1=scatter / batch.weight.sum())
    if m:
        weight, A22, psi1 = data.latent_weight, system.A[z, z], -jnp.diag(system.alpha[z])
        more, moved, scatter = regress(
            z, weight, data.older[:, :0], jnp.zeros((0, 0)), system.sigma2, A22 if lagged else psi1
        )
        if not lagged:
            new = new._replace(sigma2=(scatter + total(P.filtered + P.memory, weight)) / weight.sum())
        rows = jnp.vstack([rows, jnp.pad(more, ((0, 0), (0, data.older.shape[1])))])
        change = jnp.concatenate([change, moved])
    return regression.with_coefficients(new._replace(alpha=system.alpha + change), rows)
