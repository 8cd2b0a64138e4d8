"""Fisher scoring: Newton's method with the expected curvature, damped as by Levenberg and Marquardt."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-3, 1e-9, 1e6
_DAMPING_FACTOR = 5.0


class Iterate(NamedTuple):
    vector: np.ndarray
    log_density: float
    score: np.ndarray
    information: np.ndarray
    converged: bool
    """Whether the quadratic model promises less than the tolerance from here."""


def fisher_scoring(
    log_density: Callable[[np.ndarray], float],
    derivatives: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    start: np.ndarray,
    tol: float,
) -> Iterator[Iterate]:
    """Iterates of rising density, from `start` until one has converged or no step rises. The caller sets the limit.

    Args:
        log_density: It may be NaN or minus infinity where a vector is not allowed.
        derivatives: The score and the positive definite information at a vector, both with the prior's part.
        tol: In nats.
    """
    vector, height, damping = start, log_density(start), _FIRST_DAMPING
    while True:
        score, information = derivatives(vector)
        step = _damped_step(score, information, damping)
        converged = _is_flat(score, step, tol) and _is_flat(score, _damped_step(score, information, 0.0), tol)
        yield Iterate(vector, height, score, information, converged)
        if converged:
            return
        while step is None or not (reached := log_density(vector + step)) > height:
            damping *= _DAMPING_FACTOR
            if damping > _MOST_DAMPING:
                return
            step = _damped_step(score, information, damping)
        promised = score @ step - step @ information @ step / 2
        if reached - height > promised / 2:
            damping = max(damping / _DAMPING_FACTOR, _LEAST_DAMPING)
        elif reached - height < promised / 4:
            damping *= _DAMPING_FACTOR
        vector, height = vector + step, reached


def _damped_step(score: np.ndarray, information: np.ndarray, damping: float) -> np.ndarray | None:
    damped = information.copy()
    np.fill_diagonal(damped, np.diag(information) * (1 + max(damping, _LEAST_DAMPING)))
    try:
        return cho_solve(cho_factor(damped.T, overwrite_a=True, check_finite=False), score, check_finite=False)
    except LinAlgError:
        return None


def _is_flat(score: np.ndarray, step: np.ndarray | None, tol: float) -> bool:
    return step is not None and bool(score @ step / 2 < tol)
