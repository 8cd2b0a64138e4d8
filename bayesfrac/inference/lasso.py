"""Many small lassos with one Gram matrix, solved together: one for the inputs of each time step."""

import numpy as np

_JITTER = 1e-13
_MOST_SWEEPS = 2000
_MOST_MATRIX_ENTRIES = 2**22
_FULL_EXCHANGES = 4
"""Changing every wrong sign at once is quick, but can cycle. After these pivots, one sign changes at a time."""


def lasso(gram: np.ndarray, targets: np.ndarray, penalty: np.ndarray | float, tol: float) -> np.ndarray:
    """For each row t of `targets` (step, p), the u that minimises `u . gram u / 2 - t . u + sum(penalty |u|)`.

    Block principal pivoting solves nearly every row exactly, and coordinate descent finishes the others. The
    optimality conditions then hold to `tol`.
    """
    u = np.zeros_like(targets)
    active = np.flatnonzero((abs(targets) > penalty).any(1))
    for rows in np.array_split(active, 1 + len(active) * gram.size // _MOST_MATRIX_ENTRIES):
        u[rows] = _coordinate_descent(gram, targets[rows], penalty, _pivot(gram, targets[rows], penalty, tol), tol)
    return u


def least_squares_on(gram: np.ndarray, targets: np.ndarray, support: np.ndarray, ridge: float = _JITTER) -> np.ndarray:
    """For each row, solve `gram u = t` with u held at 0 outside `support`. `ridge` is a share of the diagonal."""
    padded = gram + np.diag(ridge * gram.diagonal())
    matrices = np.where(support[:, :, None] & support[:, None], padded, np.eye(len(gram)))
    return np.linalg.solve(matrices, (targets * support)[..., None])[..., 0]


def _pivot(gram: np.ndarray, targets: np.ndarray, penalty: np.ndarray | float, tol: float) -> np.ndarray:
    """Given the signs of u, the lasso is a linear system. Solve it, mend the signs that prove wrong, and repeat.

    A row that this does not solve is left at 0.
    """
    solved, rows = np.zeros_like(targets), np.arange(len(targets))
    signs = np.sign(targets) * (abs(targets) > penalty)
    for count in range(_FULL_EXCHANGES + 10 * len(gram)):
        u = least_squares_on(gram, targets[rows] - penalty * signs, signs != 0)
        slope = targets[rows] - u @ gram
        wrong = np.where(signs == 0, abs(slope) > penalty + tol, u * signs < 0)
        unsolved = wrong.any(1)
        solved[rows[~unsolved]] = u[~unsolved]
        if not unsolved.any():
            break
        if count >= _FULL_EXCHANGES:
            wrong &= wrong.cumsum(1) == 1
        signs = np.where(wrong, np.sign(slope) * (signs == 0), signs)[unsolved]
        rows = rows[unsolved]
    return solved


def _coordinate_descent(
    gram: np.ndarray, targets: np.ndarray, penalty: np.ndarray | float, u: np.ndarray, tol: float
) -> np.ndarray:
    """Each round moves the one input of each row that is furthest from its optimality condition."""
    rows, diagonal = np.arange(len(u)), np.maximum(gram.diagonal(), 1e-300)
    for _ in range(_MOST_SWEEPS * len(gram)):
        alone = targets[rows] - u[rows] @ gram + u[rows] * diagonal
        change = alone - alone.clip(-penalty, penalty) - u[rows] * diagonal
        unsolved = abs(change).max(1) > tol
        if not unsolved.any():
            break
        rows, furthest = rows[unsolved], abs(change[unsolved]).argmax(1)
        u[rows, furthest] += change[unsolved, furthest] / diagonal[furthest]
    return u
