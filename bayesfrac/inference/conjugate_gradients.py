"""Preconditioned conjugate gradients, on arrays of any shape.

Both solvers stop at the first step that improves their objective by less than `tol`. That is Hestenes and Stiefel's
estimate of the error, and here it is in nats; SciPy's solvers stop only by the size of the residual.
"""

from collections.abc import Callable

import numpy as np

Operator = Callable[[np.ndarray], np.ndarray]
_MOST_STEPS = 200


def conjugate_gradients(matrix: Operator, right: np.ndarray, preconditioner: Operator, tol: float) -> np.ndarray:
    """Solve `matrix(x) = right`, which minimises `x . matrix(x) / 2 - right . x`."""
    solution, direction, residual, gamma = np.zeros_like(right), np.zeros_like(right), right, np.inf
    for _ in range(_MOST_STEPS):
        preconditioned = preconditioner(residual)
        previous_gamma, gamma = gamma, float(np.vdot(residual, preconditioned))
        direction = preconditioned + gamma / previous_gamma * direction
        product = matrix(direction)
        curvature = np.vdot(direction, product)
        if not curvature > 0:
            break
        step_size = gamma / curvature
        solution += step_size * direction
        residual = residual - step_size * product
        if not step_size * gamma / 2 >= tol:
            break
    return solution


def cgls(
    matrix: Operator, transposed: Operator, errors: np.ndarray, weight: np.ndarray, preconditioner: Operator, tol: float
) -> tuple[np.ndarray, np.ndarray]:
    """The form for least squares: the x that minimises `sum(weight * (errors + matrix(x))^2) / 2`, and those errors."""
    solution = direction = np.zeros(())
    gamma = np.inf
    for _ in range(_MOST_STEPS):
        residual = -transposed(errors * weight)
        preconditioned = preconditioner(residual)
        previous_gamma, gamma = gamma, float(np.vdot(residual, preconditioned))
        direction = preconditioned + gamma / previous_gamma * direction
        product = matrix(direction)
        curvature = np.vdot(product, product * weight)
        step_size = gamma / curvature if curvature > 0 else 0.0
        solution, errors = solution + step_size * direction, errors + step_size * product
        if not step_size * gamma / 2 >= tol:
            break
    return solution, errors
