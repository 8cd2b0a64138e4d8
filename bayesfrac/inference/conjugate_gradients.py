"""Preconditioned conjugate gradients on arrays of any shape, stopped by the height that is left to gain."""

from collections.abc import Callable

import numpy as np

Operator = Callable[[np.ndarray], np.ndarray]
_MOST_STEPS = 200


def conjugate_gradients(curvature: Operator, slope: np.ndarray, rough_inverse: Operator, accuracy: float) -> np.ndarray:
    """The x that maximises `slope . x - x . curvature(x) / 2`, to about `accuracy`. Every step gains."""
    x = np.zeros_like(slope)
    direction = rough_inverse(slope)
    left = np.vdot(slope, direction)
    for _ in range(_MOST_STEPS):
        pushed = curvature(direction)
        bend = np.vdot(direction, pushed)
        if not bend > 0:
            break
        x += left / bend * direction
        slope = slope - left / bend * pushed
        rough = rough_inverse(slope)
        before, left = left, np.vdot(slope, rough)
        if left < 2 * accuracy:
            break
        direction = rough + left / before * direction
    return x
