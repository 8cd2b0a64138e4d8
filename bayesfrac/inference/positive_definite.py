"""Positive definite matrices. Anything else, NaN included, raises `LinAlgError`."""

import numpy as np
import scipy.linalg


def factor(matrix: np.ndarray) -> np.ndarray:
    """The upper Cholesky factor."""
    return scipy.linalg.cholesky(_finite(matrix), check_finite=False)


def solve(root: np.ndarray, right: np.ndarray) -> np.ndarray:
    return scipy.linalg.cho_solve((root, False), right, check_finite=False)


def diagonalise(matrix: np.ndarray, metric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and axes of a symmetric matrix, with the axes orthonormal in a positive definite `metric`."""
    return scipy.linalg.eigh(_finite(matrix), _finite(metric), check_finite=False)


def inverse_root(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """The lower triangular R for which R' R is the inverse, and the log determinant."""
    root = factor(matrix)
    return scipy.linalg.lapack.dtrtri(root)[0].T, 2 * np.log(root.diagonal()).sum()


def invert(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """The inverse and the log determinant."""
    half, log_det = inverse_root(matrix)
    return half.T @ half, log_det


def _finite(matrix: np.ndarray) -> np.ndarray:
    if not np.isfinite(matrix).all():
        raise np.linalg.LinAlgError("A matrix is not finite.")
    return matrix
