"""Theorem 1: the M-step. A row of coefficients is laid out as in `dynamics.rows`."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve

from bayesfrac.dynamics.fractional import advance, delay
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.rows import Columns, free_coefficients, lay_out, rows_of, with_rows
from bayesfrac.dynamics.structure import KNOWN_SD, Structure
from bayesfrac.dynamics.system import Batch, System
from bayesfrac.inference.paper.lemma1 import INITIAL_VARIANCE, Latents, total

_JITTER = 1e-13


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Constraints:
    free: Array  # (N, column) 0 where fixed at zero
    ridge: Array  # (N, column) prior precision
    alike: bool = field(metadata={"static": True})
    """Whether all rows of an equation have the same normal matrix."""

    @classmethod
    def of(cls, structure: Structure, shrinkage: float) -> "Constraints":
        """The paper has no prior, which is `shrinkage` 0. It multiplies the precision of terms between channels."""
        n = structure.n
        between = np.ones((structure.nodes, structure.nodes))
        between[:n, :n] = np.where(np.eye(n), 1.0, shrinkage)
        of_lags = between[:n, :n] / structure.lag_sd() ** 2
        ridge = lay_out(structure, between / structure.coupling_sd() ** 2, of_lags, 1.0, KNOWN_SD**-2)
        free = free_coefficients(structure)
        alike = not shrinkage and all((rows == rows[:1]).all() for rows in (free[:n], free[n:]))
        return cls(free * 1.0, ridge if shrinkage else np.zeros_like(ridge), alike)


class Equation(NamedTuple):
    """The regression of a group of nodes."""

    nodes: slice
    weight: Array  # (trial, time) 1 where it counts
    gram: Array  # (column, column) of the regressors there
    carried: Array  # (row, m) how the target depends on the error in z-hat[t-1]


def theorem1(system: System, batch: Batch, latents: Latents, u: Array, target: Array, rules: Constraints) -> System:
    """New parameters from the expected regression of `target`, which is D x beside D z-hat, on (x, z, u)[t-1].

    [A B] = E[D s (s, u)'] E[(s, u) (s, u)']^-1,   sigma = E[(D s - A s - B u) (D s - A s - B u)'] / T
    """
    n, m = system.n, system.m
    older = [delay(batch.x, lag) for lag in range(1, system.lags)]
    regressors = delay(jnp.concatenate([batch.x, *older, latents.filtered, u, batch.known], axis=-1))

    # Fused into the product, the weighting would slow it down.
    counted = jax.lax.optimization_barrier(regressors * batch.weight[..., None]).reshape(batch.weight.size, -1)
    channels = Equation(slice(n), batch.weight, counted.T @ counted, carried=jnp.zeros((n, m)))
    rows, scatter = _regress(system, channels, regressors, target, latents, rules)
    sigma1 = scatter / batch.weight.sum()
    if not m:
        return with_rows(system, rows)._replace(sigma1=sigma1)

    last = (regressors * (batch.weight - latent_weight(batch))[..., None]).sum(1)
    gram = channels.gram - last.T @ last
    hidden = Equation(slice(n, None), latent_weight(batch), gram, carried=-jnp.diag(system.alpha[n:]))
    latent_rows, scatter = _regress(system, hidden, regressors, target, latents, rules)
    uncertainty = total(latents.covariances.filtered + latents.covariances.memory, hidden.weight)
    sigma2 = (scatter + uncertainty) / hidden.weight.sum()
    return with_rows(system, jnp.vstack([rows, latent_rows]))._replace(sigma1=sigma1, sigma2=sigma2)


def latent_weight(batch: Batch) -> Array:
    """(trial, time): 1 where the equation for z[t] counts, which needs x[t+1]."""
    return batch.weight * advance(batch.weight[..., None])[..., 0]


def _regress(
    system: System, equation: Equation, regressors: Array, target: Array, latents: Latents, rules: Constraints
) -> tuple[Array, Array]:
    """The coefficients, and the expected scatter of the errors."""
    nodes, weight, gram, carried = equation
    columns = Columns.of_system(system)
    X = (regressors * weight[..., None]).reshape(weight.size, -1)
    Y = (target[..., nodes] * weight[..., None]).reshape(weight.size, -1)
    initial = weight[:, 0].sum() * INITIAL_VARIANCE * jnp.eye(system.m)
    uncertainty = total(latents.covariances.filtered, weight[:, 1:]) + initial

    gram = gram.at[columns.z, columns.z].add(uncertainty)
    cross = (Y.T @ X).at[:, columns.z].add(carried @ uncertainty)
    ridge = rules.ridge[nodes] * jnp.diag(system.noise())[nodes, None]
    toward_last_B = jnp.zeros_like(cross).at[:, columns.u].set(rows_of(system)[nodes, columns.u])
    rows = _solve_rows(gram, cross + ridge * toward_last_B, ridge, rules.free[nodes], rules.alike)

    errors = Y - X @ rows.T
    miss = rows[:, columns.z] - carried
    return rows, errors.T @ errors + miss @ uncertainty @ miss.T


def _solve_rows(gram: Array, cross: Array, ridge: Array, free: Array, alike: bool) -> Array:
    def solve(row: tuple[Array, Array, Array]) -> Array:
        cross, ridge, free = row
        diagonal = ridge + _JITTER * jnp.diag(gram) + 1e-200 + (1 - free)
        root = jnp.linalg.cholesky(gram * jnp.outer(free, free) + jnp.diag(diagonal))
        return cho_solve((root, True), (cross * free).T).T

    if alike:
        return solve((cross, ridge[0], free[0]))
    # One row at a time: batched LAPACK calls can deadlock on a machine with few cores.
    return jax.lax.map(solve, (cross, ridge, free))
