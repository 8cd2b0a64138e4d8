"""Quasi-Newton acceleration of EM, which alone crawls along the ridges that latent nodes make.

This is L-BFGS with the M-step as its first guess at the inverse Hessian, after Jamshidian and Jennrich (1997).
"""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from bayesfrac.inference.em.algorithm import EXACT, trial_step
from bayesfrac.inference.em.theorem1 import Theorem1

_PAIRS = 20
_STEP_SIZES = [3.0**-power for power in range(6)]
_FIRST_ITERATIONS, _REFACTORING = 5, 10
"""The M-step's matrices change slowly. They are factored at each of the first iterations, and then this often."""
_NOTHING_LEFT = 1e-7
"""A step that promises fewer nats than this is not taken."""
_OBJECTIVE_NOISE = 0.05
"""A step that promised more nats than this, and fell however short it was, is a failure and not a maximum."""

Pairs = deque[tuple[np.ndarray, np.ndarray]]
"""The last few steps s, each with the fall y of the gradient along it, scaled so that s . y = 1."""


class Fell(ArithmeticError):
    """The objective fell along a plain EM step."""


def ascent(step: Theorem1) -> Iterator[Theorem1]:
    """`step` and the iterations after it, none lower than the last. At a maximum, it repeats."""
    pairs: Pairs = deque(maxlen=_PAIRS)
    tol = EXACT
    for iteration in count():
        yield step
        if iteration < _FIRST_ITERATIONS or iteration % _REFACTORING == 0:
            solver = step.solver
        higher = _line_search(step, two_loop(pairs, step.gradient, solver), tol) if pairs else None
        if higher is None:
            pairs.clear()
            solver, change = step.solver, step.change_within_bounds(_STEP_SIZES[-1])
            higher = _line_search(step, change, EXACT)
            if higher is None:
                break
        s, y = higher.vector - step.vector, step.gradient - higher.gradient
        if s @ y > 0:
            pairs.append((s / np.sqrt(s @ y), y / np.sqrt(s @ y)))
        # An inexact E-step: the smoother's first step gains nearly all, so the rest is far below this.
        step, tol = higher, max(higher.value - step.value, EXACT)
    promised = step.gradient @ change / 2
    if not np.isfinite(promised):
        raise FloatingPointError
    if promised > _OBJECTIVE_NOISE:
        raise Fell
    while True:
        yield step


def two_loop(pairs: Pairs, gradient: np.ndarray, first_guess: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """L-BFGS's two-loop recursion: the inverse Hessian times the gradient."""
    shares = []
    for s, y in reversed(pairs):
        shares.append(s @ gradient)
        gradient = gradient - shares[-1] * y
    direction = first_guess(gradient)
    for (s, y), share in zip(pairs, reversed(shares), strict=True):
        direction = direction + (share - y @ direction) * s
    return direction


def _line_search(step: Theorem1, change: np.ndarray, tol: float) -> Theorem1 | None:
    """Backtrack to the first higher value."""
    if not step.gradient @ change / 2 > _NOTHING_LEFT:
        return None
    change = step.trusted_share(change) * change
    for size in _STEP_SIZES:
        try:
            trial = trial_step(step, step.moved(size * change), tol)
        except (FloatingPointError, np.linalg.LinAlgError):  # the step went too far
            continue
        if trial.value > step.value:
            return trial
    return None
