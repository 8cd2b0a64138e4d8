"""The input step. The lasso decides which inputs fire, and least squares gives those their full size."""

import numpy as np

_MOST_SWEEPS = 200
_ACCURACY = 1e-3
"""In standard errors. The lasso only decides which inputs fire."""


def fire(gram: np.ndarray, evidence: np.ndarray, penalty: float) -> np.ndarray:
    """The inputs (..., p) at each step, whose log-likelihood is `evidence . u - u . gram u / 2`.

    `penalty` is in standard errors. Left shrunken, a spike would leave that many of them behind, to pass for noise.
    """
    unit = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    correlation = gram / unit / unit[:, None]
    threshold = (penalty * unit).astype(evidence.dtype)
    steps = (abs(evidence) > threshold).any(-1).nonzero()
    scores = evidence[steps] / unit
    u = np.zeros_like(evidence)
    u[steps] = _refit(correlation, scores, lasso(correlation, scores, penalty) != 0) / unit
    return u


def lasso(correlation: np.ndarray, scores: np.ndarray, penalty: float) -> np.ndarray:
    """For each row of `scores`, minimise `u . correlation u / 2 - scores . u + penalty |u|_1`.

    Each round moves the one input of each row that has furthest to go.
    """
    u, rows = np.zeros(scores.shape), np.arange(len(scores))
    for _ in range(_MOST_SWEEPS * len(correlation)):
        alone = u + scores - u.dot(correlation)
        best = alone - np.minimum(np.maximum(alone, -penalty), penalty)
        to_go = abs(best - u)
        if to_go.max(initial=0) < _ACCURACY:
            break
        furthest = rows, to_go.argmax(1)
        u[furthest] = best[furthest]
    return u


def _refit(correlation: np.ndarray, scores: np.ndarray, fired: np.ndarray) -> np.ndarray:
    both_fired = fired[:, :, None] & fired[:, None, :]
    system = correlation * both_fired + np.eye(len(correlation)) * (~fired[:, None] + 1e-9)
    return np.linalg.solve(system, (scores * fired)[..., None])[..., 0]
