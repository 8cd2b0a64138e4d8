"""Theorem 1: the M-step. A row of coefficients is laid out as in `dynamics.rows`."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve

from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.rows import Columns, free_coefficients, lay_out, with_rows
from bayesfrac.dynamics.structure import KNOWN_SD, Structure
from bayesfrac.dynamics.system import System
from bayesfrac.inference.paper.lemma1 import INITIAL_VARIANCE, Latents, total
from bayesfrac.inference.paper.series import Series, earlier
from bayesfrac.inference.paper.small_matrices import diagonal, product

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


class Group(NamedTuple):
    """The regression of the channels, or of the latent nodes."""

    nodes: slice
    weight: Array  # (trial, time) 1 where it counts
    gram: Array  # (column, column) of the regressors there
    carried: Array  # (row, m) how the target depends on the error in z-hat[t-1]


def theorem1(system: System, series: Series, latents: Latents, u: Array, target: Array, rules: Constraints) -> System:
    """New parameters from the expected regression of `target`, which is D x beside D z-hat, on (x, z, u)[t-1].

    [A B] = E[D s (s, u)'] E[(s, u) (s, u)']^-1,   sigma = E[(D s - A s - B u) (D s - A s - B u)'] / T
    """
    n, m = system.n, system.m
    weight, latent_weight = series.weight, series.latent_weight
    counts = jnp.where(np.arange(n + m)[:, None] < n, weight.ravel(), latent_weight.ravel())
    X = jnp.vstack([series.past, earlier(latents.filtered), earlier(u), series.known]) * weight.ravel()
    Y = target * counts
    gram, cross = X @ X.T, Y @ X.T

    groups = [Group(slice(n), weight, gram, carried=jnp.zeros((n, m)))]
    if m:
        last_steps = (X.reshape(-1, *weight.shape) * (weight - latent_weight)).sum(2)
        latent_gram = gram - last_steps @ last_steps.T
        groups.append(Group(slice(n, None), latent_weight, latent_gram, carried=-jnp.diag(system.alpha[n:])))
    rows, doubts = zip(*(_regress(system, group, cross, latents, rules) for group in groups), strict=True)

    errors = (Y - jnp.vstack(rows) @ X) * counts
    scatter = errors @ errors.T
    new = with_rows(system, jnp.vstack(rows))._replace(sigma1=(scatter[:n, :n] + doubts[0]) / weight.sum())
    if not m:
        return new
    uncertainty = total(latents.covariances.filtered + latents.covariances.memory, latent_weight)
    return new._replace(sigma2=(scatter[n:, n:] + doubts[1] + uncertainty) / latent_weight.sum())


def _regress(system: System, group: Group, cross: Array, latents: Latents, rules: Constraints) -> tuple[Array, Array]:
    """The coefficients, and what the error in z-hat adds to the scatter of the group's errors."""
    nodes, weight, gram, carried = group
    columns = Columns.of_system(system)
    initial = weight[:, 0].sum() * INITIAL_VARIANCE * jnp.eye(system.m)
    uncertainty = total(latents.covariances.filtered, weight[:, 1:]) + initial

    gram = gram.at[columns.z, columns.z].add(uncertainty)
    cross = cross[nodes].at[:, columns.z].add(product(carried, uncertainty))
    ridge = rules.ridge[nodes] * jnp.concatenate([diagonal(system.sigma1), diagonal(system.sigma2)])[nodes, None]
    toward_last_B = jnp.zeros_like(cross).at[:, columns.u].set(system.B[nodes])
    rows = _solve_rows(gram, cross + ridge * toward_last_B, ridge, rules.free[nodes], rules.alike)
    miss = rows[:, columns.z] - carried
    return rows, product(product(miss, uncertainty), miss.T)


def _solve_rows(gram: Array, cross: Array, ridge: Array, free: Array, alike: bool) -> Array:
    def solve(row: tuple[Array, Array, Array]) -> Array:
        cross, ridge, free = row
        added = ridge + _JITTER * diagonal(gram) + 1e-200 + (1 - free)
        root = jnp.linalg.cholesky(gram * jnp.outer(free, free) + jnp.eye(len(gram)) * added)
        return cho_solve((root, True), (cross * free).T).T

    if alike:
        return solve((cross, ridge[0], free[0]))
    # One row at a time: batched LAPACK calls can deadlock on a machine with few cores.
    return jax.lax.map(solve, (cross, ridge, free))
