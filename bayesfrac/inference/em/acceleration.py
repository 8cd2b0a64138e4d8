"""EM crawls along the ridges that latent nodes make. L-BFGS, with the M-step as its first guess at the inverse
curvature, learns the rest from the last few steps (Jamshidian and Jennrich's quasi-Newton acceleration).
"""

from collections.abc import Iterator
from itertools import count

import numpy as np
from scipy.linalg.lapack import dtrtrs

from bayesfrac.inference.em.expectation import EXACT
from bayesfrac.inference.em.iteration import MStep, Point

_REMEMBERED = 20
_TRIES = 3.0 ** -np.arange(6)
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
    """The last few steps, and how much the gradient fell along each."""

    def __init__(self, size: int) -> None:
        self.moves = self.bends = np.empty((0, size))

    def add(self, moved: np.ndarray, bend: np.ndarray) -> None:
        if moved @ bend > 0:
            self.moves = np.concatenate([self.moves[1 - _REMEMBERED :], moved[None]])
            self.bends = np.concatenate([self.bends[1 - _REMEMBERED :], bend[None]])

    def bent_step(self, gradient: np.ndarray, m_step: MStep) -> np.ndarray:
        """Each loop of the two-loop recursion is a triangular solve."""
        curvatures = self.moves @ self.bends.T
        shares = dtrtrs(curvatures, self.moves @ gradient)[0]
        step = m_step(gradient - shares @ self.bends)
        return step + dtrtrs(curvatures, curvatures.diagonal() * shares - self.bends @ step, trans=1)[0] @ self.moves


def ascent(point: Point) -> Iterator[Point]:
    """The starting point, and then one for each iteration, none lower than the last. At the top, it repeats."""
    history = _History(len(point.vector))
    enough = EXACT
    for iteration in count():
        yield point
        if iteration < _FIRST_ITERATIONS or iteration % _RENEWAL == 0:
            m_step = point.m_step
        higher = _search(point, history.bent_step(point.gradient, m_step), enough) if history.moves.size else None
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
    if not point.gradient @ step / 2 > _NOTHING_LEFT:
        return None
    for length in point.reach(step) * _TRIES:
        try:
            trial = point.moved(length * step, enough)
        except (FloatingPointError, np.linalg.LinAlgError):  # the step went too far
            continue
        if trial.height > point.height:
            return trial
    return None
