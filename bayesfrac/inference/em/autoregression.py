"""The model without latent nodes or unknown inputs: the start of every fit, and the judge of `lags="auto"`."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from bayesfrac.data import packing
from bayesfrac.dynamics.compiling import compiled
from bayesfrac.dynamics.fractional import delay
from bayesfrac.dynamics.precision import Array, float64, to_numpy
from bayesfrac.dynamics.structure import Structure
from bayesfrac.dynamics.system import Batch, System, block_errors, observed_difference
from bayesfrac.inference.em import regression
from bayesfrac.inference.em.regression import Constraints, Moments
from bayesfrac.inference.orders import likelihood_orders
from bayesfrac.inference.problem import Problem

_LAG_CHOICES = (1, 2, 3, 4, 6, 8, 12, 16, 24)
_MOST_REGRESSORS = 512
_HORIZON = 5
_NEAR_ENOUGH = 0.002


class Autoregression(NamedTuple):
    system: System
    residual: np.ndarray  # (trial, time, n), zero where the equation does not count


def observed_part(structure: Structure) -> Structure:
    n = structure.n
    return replace(structure, m=0, p=0, free=structure.free[:n, :n], alpha=structure.alpha[:n])


def starting_orders(batch: Batch, structure: Structure) -> np.ndarray:
    given = structure.alpha[: structure.n]
    if not np.isnan(given).any():
        return given
    found = likelihood_orders(batch, structure.lags, structure.memory, np.diag(structure.free)[: structure.n])
    return np.where(np.isnan(given), found, given)


@float64
def fit_autoregression(
    batch: Batch, structure: Structure, shrinkage: float, alpha: np.ndarray | None = None
) -> Autoregression:
    structure = observed_part(structure)
    alpha = starting_orders(batch, structure) if alpha is None else alpha
    rules = regression.constraints(structure, shrinkage)
    system, residual = to_numpy(_regress(batch, batch.weight, alpha, rules, max(structure.lags, 1), structure.memory))
    return Autoregression(system, residual * np.asarray(batch.weight)[..., None])


@compiled("lags", "memory")
def _regress(
    batch: Batch, weight: Array, alpha: Array, rules: Constraints, lags: int, memory: int | None
) -> tuple[System, Array]:
    """Fit on the equations in `weight`; return the residuals of all."""
    n, k, used = len(alpha), batch.known.shape[-1], weight.reshape(-1, 1)
    newest = delay(jnp.concatenate([batch.x, batch.known], axis=-1)).reshape(-1, n + k)
    regressors = jnp.hstack([newest, regression.older_samples(batch, lags)])
    target, weighted = observed_difference(batch, alpha, memory).reshape(-1, n), regressors * used
    cross = target.T @ weighted
    moments = Moments(weighted.T @ weighted, cross, 0 * cross, jnp.zeros(n), jnp.zeros(n))
    rows, _ = regression.solve_rows(moments, rules._replace(free_order=jnp.zeros(n)), 0 * cross, alpha, jnp.ones(n))
    blank = System(
        alpha,
        jnp.zeros((n, n)),
        jnp.zeros((lags - 1, n, n)),
        jnp.zeros((n, 0)),
        jnp.zeros((n, k)),
        jnp.eye(n),
        jnp.eye(0),
    )
    return regression.with_coefficients(blank, rows), (target - regressors @ rows.T).reshape(batch.x.shape)


@float64
def choose_lags(problem: Problem) -> int:
    """The fewest lags that forecast the last quarter of the data about as well as any, when fitted to the rest."""
    structure, usable = observed_part(problem.structure), sum(problem.lengths)
    choices = [
        lags
        for lags in _LAG_CHOICES[1:]
        if lags * structure.n <= min(_MOST_REGRESSORS, usable // 3) and lags <= np.median(problem.lengths) / 8
    ]
    if not choices:
        return 1
    widest = problem.with_lags(choices[-1])
    batch = widest.batch()
    held_out = np.cumsum(batch.weight).reshape(batch.weight.shape) > 0.75 * batch.weight.sum()
    scored = (batch.weight * held_out > 0)[..., None] & ~np.isnan(packing.stack(problem.trials))
    rules = regression.constraints(observed_part(widest.structure), 1.0)
    lag = np.r_[np.ones(structure.n + structure.k), np.repeat(np.arange(2, choices[-1] + 1), structure.n)]

    def score(lags: int) -> float:
        own = np.diag(structure.free) & (np.arange(choices[-1]) < lags)[:, None]
        alpha = likelihood_orders(batch, choices[-1], structure.memory, own, refinements=1)
        alpha = np.where(np.isnan(structure.alpha), alpha, structure.alpha)
        limited = rules._replace(free=rules.free * (lag <= lags))
        system, residual = _regress(batch, batch.weight * ~held_out, alpha, limited, choices[-1], structure.memory)
        errors = (np.asarray(residual) * scored).reshape(-1, structure.n)
        blocks = errors[: len(errors) // _HORIZON * _HORIZON].reshape(-1, _HORIZON, structure.n)
        rolled = np.asarray(block_errors(system, blocks[blocks.any((1, 2))], structure.memory))
        return 0.5 * np.log((rolled**2).sum(0) + 1e-300).mean()

    scores = [score(lags) for lags in [1, *choices]]
    return [1, *choices][int(np.argmax(np.array(scores) <= np.nanmin(scores) + _NEAR_ENOUGH))]
