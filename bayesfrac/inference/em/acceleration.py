"""EM crawls along the ridges that latent nodes make. L-BFGS, with the M-step as its first guess at the inverse
curvature, learns the rest from the last few steps (Jamshidian and Jennrich's quasi-Newton acceleration).
"""

from collections import deque
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from bayesfrac.inference.em.expectation import EXACT
from bayesfrac.inference.em.iteration import MStep, Point

_REMEMBERED = 20
_TRIES = 6
_RENEWAL = 5
"""After so many first iterations, the M-step's matrices are factored anew this often."""
_SMOOTHING_SHARE = 0.01
"""The smoother stops at a step that gains less than this share of what the last iteration did."""
_NOTHING_LEFT = 1e-7
"""A step that promises fewer nats than this is not taken."""
_NOISE_OF_HEIGHT = 0.05
"""A step that promised more nats than this, and fell however short it was, is a failure and not the top."""


class Fell(ArithmeticError):
    """The objective fell along a plain EM step."""


class _Secant(NamedTuple):
    moved: np.ndarray
    bend: np.ndarray
    """How much the gradient fell."""
    curvature: float


def ascent(point: Point) -> Iterator[Point]:
    """The starting point, and then one for each iteration, none lower than the last. At the top, it repeats."""
    history: deque[_Secant] = deque(maxlen=_REMEMBERED)
    enough = EXACT
    for iteration in count():
        yield point
        if iteration < _RENEWAL or iteration % _RENEWAL == 0:
            m_step = point.m_step
        higher = _search(point, _bent_step(point.gradient, m_step, history), enough) if history else None
        if higher is None:
            history.clear()
            m_step = point.m_step
            step = m_step(point.gradient)
            higher = _search(point, step, EXACT)
            if higher is None:
                break
        moved, bend = higher.vector - point.vector, point.gradient - higher.gradient
        if moved @ bend > 0:
            history.append(_Secant(moved, bend, moved @ bend))
        enough = max(_SMOOTHING_SHARE * (higher.height - point.height), EXACT)
        point = higher
    promised = point.gradient @ step / 2
    if not np.isfinite(promised):
        raise FloatingPointError
    if promised > _NOISE_OF_HEIGHT:
        raise Fell
    while True:
        yield point


def _bent_step(gradient: np.ndarray, m_step: MStep, history: deque[_Secant]) -> np.ndarray:
    shares = []
    for moved, bend, curvature in reversed(history):
        shares.append(moved @ gradient / curvature)
        gradient = gradient - shares[-1] * bend
    step = m_step(gradient)
    for (moved, bend, curvature), share in zip(history, reversed(shares), strict=True):
        step += (share - bend @ step / curvature) * moved
    return step


def _search(point: Point, step: np.ndarray, enough: float) -> Point | None:
    """The first higher point, going a third as far at each try."""
    if not point.gradient @ step / 2 > _NOTHING_LEFT:
        return None
    for length in point.reach(step) / 3.0 ** np.arange(_TRIES):
        try:
            trial = point.moved(length * step, enough)
        except (FloatingPointError, np.linalg.LinAlgError):  # the step went too far
            continue
        if trial.height > point.height:
            return trial
    return None
