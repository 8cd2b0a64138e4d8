"""The input step. The lasso decides which inputs fire, and least squares gives those their full size."""

import numpy as np

_MOST_SWEEPS = 200
_ACCURACY = 1e-3
"""In standard errors. The lasso only decides which inputs fire."""


def fire(gram: np.ndarray, evidence: np.ndarray, penalty: float) -> np.ndarray:
    """The inputs (..., p) at each step, whose log-likelihood is `evidence . u - u . gram u / 2`.

    `penalty` is in standard errors. Left shrunken, a spike would leave that many of them behind, to pass for noise.
    """
    unit = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    correlation = gram / np.outer(unit, unit)
    scores = evidence / unit
    steps = (abs(scores) > penalty).any(-1)
    u = np.zeros_like(evidence)
    u[steps] = _refit(correlation, scores[steps], lasso(correlation, scores[steps], penalty) != 0) / unit
    return u


def lasso(correlation: np.ndarray, scores: np.ndarray, penalty: float) -> np.ndarray:
    """For each row of `scores`, minimise `u . correlation u / 2 - scores . u + penalty |u|_1`, one input at a time."""
    u = np.zeros_like(scores)
    for _ in range(_MOST_SWEEPS):
        before = u.copy()
        for column, others in enumerate(correlation):
            alone = u[:, column] + scores[:, column] - u @ others
            u[:, column] = alone - np.minimum(np.maximum(alone, -penalty), penalty)
        if abs(u - before).max(initial=0) < _ACCURACY:
            break
    return u


def _refit(correlation: np.ndarray, scores: np.ndarray, fired: np.ndarray) -> np.ndarray:
    both_fired = fired[:, :, None] & fired[:, None, :]
    system = correlation * both_fired + np.eye(len(correlation)) * (~fired[:, None] + 1e-9)
    return np.linalg.solve(system, (scores * fired)[..., None])[..., 0]
