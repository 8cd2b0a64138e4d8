"""The regression behind the M-step: each node's fractional difference on everything that drives it.

A row of coefficients is laid out as [A | B | C | A_lags].
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from bayesfrac.dynamics.fractional import ORDER_BOUNDS, delay
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.structure import KNOWN_SD, ORDER_PRIOR, Structure
from bayesfrac.dynamics.system import Batch, System

_LARGEST_ORDER_STEP = 0.1
_JITTER = 1e-13


class Constraints(NamedTuple):
    """One row for each node."""

    free: Array  # (N, coefficient) 0 where fixed at zero
    ridge: Array  # (N, coefficient) prior precision
    free_order: Array  # (N,) 0 where the order is fixed


class Moments(NamedTuple):
    """Sums over time for a group of equations. The slope is the derivative of the target by its order."""

    gram: Array  # (coefficient, coefficient)
    cross: Array  # (row, coefficient) target with regressors
    slope_cross: Array  # (row, coefficient) slope with regressors
    slope_square: Array  # (row,)
    slope_target: Array  # (row,)


def constraints(structure: Structure, shrinkage: float) -> Constraints:
    """`shrinkage` multiplies the prior precision of terms across nodes; 0 turns every prior off."""
    n, nodes, count = structure.n, structure.nodes, max(structure.lags - 1, 0)

    def row_layout(A: np.ndarray, B: float, C: float, A_lags: np.ndarray) -> np.ndarray:
        older = np.pad(np.swapaxes(A_lags, 0, 1).reshape(n, count * n), ((0, structure.m), (0, 0)))
        return np.hstack([A, np.full((nodes, structure.p), B), np.full((nodes, structure.k), C), older])

    across = np.ones((nodes, nodes))
    across[:n, :n] = np.where(np.eye(n), 1.0, shrinkage)
    free = row_layout(structure.free, 1.0, 1.0, np.tile(structure.free[:n, :n], (count, 1, 1)))
    ridge = row_layout(
        across / structure.coupling_sd() ** 2, 1.0, KNOWN_SD**-2, across[:n, :n] / structure.lag_sd() ** 2
    )
    return Constraints(free, ridge * (shrinkage > 0), np.isnan(structure.alpha) * 1.0)


def coefficients_of(system: System) -> Array:
    older = jnp.swapaxes(system.A_lags, 0, 1).reshape(system.n, (system.lags - 1) * system.n)
    return jnp.hstack([system.A, system.B, system.C, jnp.pad(older, ((0, system.m), (0, 0)))])


def with_coefficients(system: System, rows: Array) -> System:
    n, (a, b, c) = system.n, np.cumsum([system.A.shape[1], system.B.shape[1], system.C.shape[1]])
    A_lags = rows[:n, c:].reshape(n, system.lags - 1, n).swapaxes(0, 1)
    return system._replace(A=rows[:, :a], B=rows[:, a:b], C=rows[:, b:c], A_lags=A_lags)


def older_samples(batch: Batch, lags: int) -> Array:
    """x[t-2], ..., x[t-lags] side by side: (trial * time, (lags - 1) n), zero where the equation does not count."""
    older = jnp.concatenate([batch.x[..., :0], *(delay(batch.x, lag) for lag in range(2, lags + 1))], axis=-1)
    return (older * batch.weight[..., None]).reshape(batch.weight.size, older.shape[-1])


def solve_rows(
    moments: Moments, rules: Constraints, centre: Array, alpha: Array, variance: Array
) -> tuple[Array, Array]:
    """Coefficients (row, coefficient) and the change of each order (row,).

    Each row is least squares on its free coefficients, shrunk toward `centre`. A free order takes one Gauss-Newton
    step together with them, because an order and a node's own coupling are nearly interchangeable.
    """

    def solve(row: tuple[Array, ...]) -> Array:
        free, ridge, sides = row
        ridge = ridge + _JITTER * jnp.diag(moments.gram) + 1e-200
        root = jnp.linalg.cholesky(moments.gram * jnp.outer(free, free) + jnp.diag(ridge + (1 - free)))
        half = solve_triangular(root, (sides * free).T, lower=True)
        return solve_triangular(root, half, lower=True, trans=1).T

    ridge = rules.ridge * variance[:, None]
    sides = jnp.stack([moments.cross + ridge * centre, moments.slope_cross], axis=1)
    # One row at a time: batched LAPACK calls can deadlock on a machine with few cores.
    fitted, per_order = jnp.moveaxis(jax.lax.map(solve, (rules.free, ridge, sides)), 1, 0)
    pull = variance / ORDER_PRIOR[1] ** 2
    gradient = moments.slope_target - (moments.slope_cross * fitted).sum(1) + pull * (alpha - ORDER_PRIOR[0])
    curvature = jnp.maximum(moments.slope_square - (moments.slope_cross * per_order).sum(1), 0) + pull
    moved = jnp.clip(alpha - jnp.clip(gradient / curvature, -_LARGEST_ORDER_STEP, _LARGEST_ORDER_STEP), *ORDER_BOUNDS)
    change = rules.free_order * (moved - alpha)
    return fitted + change[:, None] * per_order, change
