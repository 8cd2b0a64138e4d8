"""L-BFGS with a preconditioner as its first inverse Hessian (Nocedal and Wright, Numerical Optimization, 7.2).

SciPy's needs a square root of the preconditioner, and that of a Kronecker regression is known only by its solves.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

Function = Callable[[np.ndarray], tuple[float, np.ndarray]]
Product = Callable[[np.ndarray], np.ndarray]

_HISTORY = 40
_SUFFICIENT_DECREASE, _CURVATURE = 1e-4, 0.9
_MOST_TRIALS = 30


class Iterate(NamedTuple):
    vector: np.ndarray
    value: float
    gradient: np.ndarray
    preconditioned: np.ndarray
    """The gradient times the preconditioner."""

    @property
    def decrement(self) -> float:
        """How far the value can still fall, if the preconditioner is right."""
        return float(self.gradient @ self.preconditioned) / 2


def lbfgs(function: Function, start: np.ndarray, preconditioner: Callable[[np.ndarray], Product]) -> Iterator[Iterate]:
    """Iterates of falling value, from `start` until no step falls. The caller decides when to stop."""
    value, gradient = function(start)
    precondition = preconditioner(start)
    now = Iterate(start, value, gradient, precondition(gradient))
    changes: deque[Iterate] = deque(maxlen=_HISTORY)
    while True:
        yield now
        step = _two_loop(now, changes) if changes else -now.preconditioned / max(1, np.sqrt(2 * now.decrement))
        if (found := _line_search(function, now, step)) is None:
            return
        after = Iterate(*found, precondition(found[2]))
        change = Iterate(*(new - old for new, old in zip(after, now, strict=True)))  # type: ignore[operator]
        if change.vector @ change.gradient > 0 and change.decrement > 0:
            changes.append(change)
        now = after


def _two_loop(now: Iterate, changes: Sequence[Iterate]) -> np.ndarray:
    gradient, step, weights = now.gradient, now.preconditioned, []
    for change in reversed(changes):
        weights.append(change.vector @ gradient / (change.vector @ change.gradient))
        gradient = gradient - weights[-1] * change.gradient
        step = step - weights[-1] * change.preconditioned
    step = step * (changes[-1].vector @ changes[-1].gradient) / (2 * changes[-1].decrement)
    for change, weight in zip(changes, reversed(weights), strict=True):
        step += change.vector * (weight - change.gradient @ step / (change.vector @ change.gradient))
    return -step


def _line_search(function: Function, now: Iterate, step: np.ndarray) -> tuple[np.ndarray, float, np.ndarray] | None:
    """A point that meets the weak Wolfe conditions, by bracketing; else the last that fell enough, if any did."""
    slope = now.gradient @ step
    short, long, length, found = 0.0, np.inf, 1.0, None
    for _ in range(_MOST_TRIALS):
        vector = now.vector + length * step
        value, gradient = function(vector)
        if not (np.isfinite(value + gradient.sum()) and value < now.value + _SUFFICIENT_DECREASE * length * slope):
            long = length
        else:
            short, found = length, (vector, value, gradient)
            if gradient @ step > _CURVATURE * slope:
                break
        length = 4 * length if np.isinf(long) else short + (long - short) / 3
    return found
