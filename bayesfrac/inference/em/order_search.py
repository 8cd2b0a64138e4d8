"""Fractional orders of single channels, by a search of the whole range."""

import numpy as np

from bayesfrac.dynamics.fractional import ORDER_BOUNDS
from bayesfrac.inference.equations import Equations

_SPACING = 0.25
_GRID = np.arange(ORDER_BOUNDS[0], ORDER_BOUNDS[1] + _SPACING / 2, _SPACING)[:, None]
_TIE_BREAK_SD = 0.3
"""White noise is order 0, but also order 1 with self-coupling -1. This prior on self-coupling picks the plainer."""


def likelihood_orders(equations: Equations, own: np.ndarray, refinements: int = 2) -> np.ndarray:
    """Each channel's most likely order. The whole range is searched, and then again and again round the best."""
    grid = _GRID
    for _ in range(refinements + 1):
        orders = best_orders(order_costs(equations, own, grid), grid)
        grid = orders + np.linspace(-1, 1, len(grid))[:, None] * (grid[1] - grid[0])
    return orders


def order_costs(equations: Equations, own: np.ndarray, grid: np.ndarray = _GRID) -> np.ndarray:
    """Minus the log-likelihood (grid, n) of each channel alone, given its own past where `own` (n,) allows that."""
    counted, n = equations.batch.weight > 0, len(own)
    past = equations.past[counted].reshape(int(counted.sum()), -1, n).transpose(2, 0, 1) * own[:, None, None]
    past = np.ascontiguousarray(past)
    gram = past.mT @ past
    ridge = np.r_[_TIE_BREAK_SD**-2, np.ones(past.shape[2] - 1)]
    inverse = np.linalg.inv(gram * (1 + 1e-13 * np.eye(len(ridge))) + np.diag(ridge))

    def cost(alpha: np.ndarray) -> np.ndarray:
        target = equations.difference(alpha * np.ones(n))[counted].T[..., None]
        coefficients = inverse @ (past.mT @ target)
        square = ((target - past @ coefficients) ** 2).sum((1, 2))
        return (equations.count * np.log(square + 1e-300) + coefficients[..., 0] ** 2 @ ridge) / 2

    return np.array([cost(alpha) for alpha in grid])


def best_orders(costs: np.ndarray, grid: np.ndarray = _GRID) -> np.ndarray:
    """For each column, the lowest point of the parabola through the lowest cost and its neighbours."""
    grid = np.broadcast_to(grid, costs.shape)
    best = np.clip(costs.argmin(0), 1, len(grid) - 2)
    column = np.arange(costs.shape[1])
    below, at, above = (costs[best + shift, column] for shift in (-1, 0, 1))
    shift = np.clip((below - above) / np.maximum(2 * (below - 2 * at + above), 1e-12), -1, 1)
    return np.clip(grid[best, column] + shift * (grid[1] - grid[0]), *ORDER_BOUNDS)
