"""EM crawls along the ridges that latent nodes make. L-BFGS, with the M-step as its first guess at the inverse
curvature, learns the rest from the last few steps (Jamshidian and Jennrich's quasi-Newton acceleration).
"""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from bayesfrac.inference.em.expectation import EXACT
from bayesfrac.inference.em.iteration import Point

_REMEMBERED = 20
_TRIES = [3.0**-power for power in range(6)]
_FIRST_ITERATIONS, _RENEWAL = 5, 10
"""The M-step's matrices are factored anew at each of the first iterations, and then this often."""
_SMOOTHING_SHARE = 0.01
"""The smoother stops at a step that gains less than this share of what the last iteration did."""
_NOTHING_LEFT = 1e-7
"""A step that promises fewer nats than this is not taken."""
_NOISE_OF_HEIGHT = 0.05
"""A step that promised more nats than this, and fell however short it was, is a failure and not the top."""


class Fell(ArithmeticError):
    """The objective fell along a plain EM step."""


class _History:
    """The last few steps, and how much the gradient fell along each. The newest takes the place of the oldest.

    Each loop of the two-loop recursion solves a triangular system: that of every step with the same or a later bend.
    Its inverse is kept instead, as a new step only adds a column to it.
    """

    def __init__(self, size: int) -> None:
        self.count = 0
        self._moves = np.zeros((_REMEMBERED, size))
        self._bends = np.zeros((_REMEMBERED, size))
        self._curvatures = np.zeros(_REMEMBERED)
        self._inverse = np.zeros((_REMEMBERED, _REMEMBERED))

    def add(self, moved: np.ndarray, bend: np.ndarray) -> None:
        curvature = moved.dot(bend)
        if not curvature > 0:
            return
        place = self.count % _REMEMBERED
        self.count += 1
        self._moves[place] = moved
        self._bends[place] = bend
        self._curvatures[place] = curvature
        self._inverse[place] = 0
        self._inverse[:, place] = self._inverse.dot(self._moves.dot(bend)) / -curvature
        self._inverse[place, place] = 1 / curvature

    def bent_step(self, gradient: np.ndarray, m_step: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        shares = self._inverse.dot(self._moves.dot(gradient))
        step = m_step(gradient - shares.dot(self._bends))
        missed = self._curvatures * shares - self._bends.dot(step)
        return step + missed.dot(self._inverse).dot(self._moves)


def ascent(point: Point) -> Iterator[Point]:
    """The starting point, and then one for each iteration, none lower than the last. At the top, it repeats."""
    history = _History(len(point.vector))
    enough = EXACT
    for iteration in count():
        yield point
        if iteration < _FIRST_ITERATIONS or iteration % _RENEWAL == 0:
            m_step = point.m_step
        higher = _search(point, history.bent_step(point.gradient, m_step), enough) if history.count else None
        if higher is None:
            history = _History(len(point.vector))
            m_step = point.m_step
            step = point.step_within_bounds(_TRIES[-1])
            higher = _search(point, step, EXACT)
            if higher is None:
                break
        history.add(higher.vector - point.vector, point.gradient - higher.gradient)
        enough = max(_SMOOTHING_SHARE * (higher.height - point.height), EXACT)
        point = higher
    promised = point.gradient @ step / 2
    if not np.isfinite(promised):
        raise FloatingPointError
    if promised > _NOISE_OF_HEIGHT:
        raise Fell
    while True:
        yield point


def _search(point: Point, step: np.ndarray, enough: float) -> Point | None:
    """The first higher point, going a third as far at each try."""
    if not point.gradient.dot(step) / 2 > _NOTHING_LEFT:
        return None
    reach = point.reach(step)
    for share in _TRIES:
        try:
            trial = point.moved(reach * share * step, enough)
        except (FloatingPointError, np.linalg.LinAlgError):  # the step went too far
            continue
        if trial.height > point.height:
            return trial
    return None
