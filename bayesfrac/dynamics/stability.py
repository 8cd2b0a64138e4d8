"""Whether a model is stable."""

import numpy as np

from bayesfrac.dynamics.operator import operator_by_frequency
from bayesfrac.dynamics.system import System

_LARGEST_TURN = 0.5
_REFINEMENTS = 60


def unstable_roots(system: System, memory: int | None, growth: float = 0.0) -> int:
    """How many roots the operator's determinant has inside the unit disc. Each makes the states explode.

    They are counted by how often the determinant winds round zero along a contour just inside the unit circle. Arcs
    are halved until the determinant changes little along each. A root on the circle (a random walk) is not counted.
    Nor is one whose mode grows by a factor of less than exp(`growth`) a sample.
    """

    def at(angle: np.ndarray) -> np.ndarray:
        # Full memory has a branch point at w = 1, and roots can lie very near it.
        margin = 1e-12 + 1e-8 * angle if memory is None else 1e-6
        return operator_by_frequency(system, memory, -angle - 1j * (margin + growth))

    grid = np.concatenate([[0], np.geomspace(1e-12, 0.04, 45), np.linspace(0.08, np.pi, 48 + 4 * system.lags)])
    left, right, turn = grid[:-1], grid[1:], 0.0
    for refinement in range(_REFINEMENTS):
        pieces = np.array_split(np.arange(len(left)), 1 + len(left) * system.A.size // 2**21)
        ratios = (np.linalg.solve(at(left[piece]), at(right[piece])) for piece in pieces)
        phase, change = np.hstack([[np.angle(np.linalg.det(r)), np.einsum("pii->p", r) - r.shape[1]] for r in ratios])
        rough = (np.maximum(abs(phase), abs(change)) > _LARGEST_TURN) & (refinement < _REFINEMENTS - 1)
        turn += phase[~rough].real.sum()
        if not rough.any():
            break
        middle = (left[rough] + right[rough]) / 2
        left, right = np.concatenate([left[rough], middle]), np.concatenate([middle, right[rough]])
    return round(turn / np.pi)
