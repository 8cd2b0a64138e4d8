"""Positive definite matrices. At EM's sizes, SciPy's checks would cost more than the LAPACK calls behind them."""

from math import isfinite, log

import numpy as np
from scipy.linalg import lapack


def factor(matrix: np.ndarray) -> np.ndarray:
    """The upper Cholesky factor."""
    root, failed = lapack.dpotrf(matrix)
    if failed or not isfinite(sum(root.diagonal().tolist())):
        raise np.linalg.LinAlgError("A matrix is not positive definite.")
    return root


def solve(root: np.ndarray, right: np.ndarray) -> np.ndarray:
    return lapack.dpotrs(root, right)[0]


def diagonalise(matrix: np.ndarray, metric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and axes of a symmetric matrix, with the axes orthonormal in a positive definite `metric`."""
    values, axes, failed = lapack.dsygvd(matrix, metric)
    if failed or not np.isfinite(values.sum()):
        raise np.linalg.LinAlgError("A matrix is not positive definite.")
    return values, axes


def inverse_root(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """The R for which R' R is the inverse, and the log determinant."""
    root = factor(matrix)
    return lapack.dtrtri(root)[0].T, 2 * sum(map(log, root.diagonal().tolist()))


def invert(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """The inverse and the log determinant."""
    half, log_det = inverse_root(matrix)
    return half.T @ half, log_det
