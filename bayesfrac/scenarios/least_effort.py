"""The shortest vector u for which `effects @ u` equals `gaps`, within bounds."""

import numpy as np
from scipy.optimize import linprog, minimize

_RANK_TOLERANCE = 1e-12
_MISS_TOLERANCE = 1e-6


def least_norm(effects: np.ndarray, gaps: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray | None:
    """None if there is no such u. No row of `effects` may be zero."""
    size = np.linalg.norm(effects, axis=1)
    left, values, right = np.linalg.svd(effects / size[:, None], full_matrices=False)
    kept = values > _RANK_TOLERANCE * values[0]
    gaps = gaps / size
    along = left[:, kept].T @ gaps
    if np.linalg.norm(gaps - left[:, kept] @ along) > _MISS_TOLERANCE * np.linalg.norm(gaps):
        return None
    rows, goal = right[kept], along / values[kept]
    free = goal @ rows
    if ((low <= free) & (free <= high)).all():
        return free
    unit = np.linalg.norm(free) + np.linalg.norm(np.clip(0, low, high))
    bounded = _within_bounds(rows, goal / unit, low / unit, high / unit)
    return None if bounded is None else np.clip(unit * bounded, low, high)


def _within_bounds(rows: np.ndarray, goal: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray | None:
    """By the dual problem, which has one Lagrange multiplier for each of the orthonormal `rows`."""
    if not linprog(np.zeros(len(low)), A_eq=rows, b_eq=goal, bounds=np.column_stack([low, high])).success:
        return None

    def negative_dual(multipliers: np.ndarray) -> tuple[float, np.ndarray]:
        u = np.clip(multipliers @ rows, low, high)
        miss = rows @ u - goal
        return multipliers @ miss - u @ u / 2, miss

    best = minimize(negative_dual, goal, jac=True, method="BFGS", options={"gtol": 1e-12, "maxiter": 5000}).x
    u = np.clip(best @ rows, low, high)
    return u if abs(rows @ u - goal).max() <= _MISS_TOLERANCE * max(float(np.linalg.norm(u)), 1.0) else None
