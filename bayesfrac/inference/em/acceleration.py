"""EM crawls along the ridges that latent nodes make. L-BFGS, with the M-step as its first guess at the inverse
curvature, learns the rest from the last few steps (Jamshidian and Jennrich's quasi-Newton acceleration).
"""

from collections import deque
from collections.abc import Iterator

import numpy as np

from bayesfrac.inference.em.iteration import Point

_REMEMBERED = 20
_TRIES = 6
_NOTHING_LEFT = 1e-7
"""A step that promises fewer nats than this is not taken."""
_NOISE_OF_HEIGHT = 0.05
"""A step that promised more nats than this, and fell however short it was, is a failure and not the top."""


class Fell(ArithmeticError):
    """The objective fell along a plain EM step."""


def ascent(point: Point) -> Iterator[Point]:
    """The starting point, and then one for each iteration, none lower than the last. At the top, it repeats."""
    history: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_REMEMBERED)
    while True:
        yield point
        higher = _search(point, _bent_step(point, history)) if history else None
        if higher is None:
            history.clear()
            step = point.maximise(point.gradient)
            higher = _search(point, step)
            if higher is None:
                break
        moved, bend = higher.vector - point.vector, point.gradient - higher.gradient
        if moved @ bend > 0:
            history.append((moved, bend))
        point = higher
    promised = point.gradient @ step / 2
    if not np.isfinite(promised):
        raise FloatingPointError
    if promised > _NOISE_OF_HEIGHT:
        raise Fell
    while True:
        yield point


def _bent_step(point: Point, history: deque[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    gradient, shares = point.gradient.copy(), []
    for moved, bend in reversed(history):
        shares.append(moved @ gradient / (moved @ bend))
        gradient -= shares[-1] * bend
    step = point.maximise(gradient)
    for (moved, bend), share in zip(history, reversed(shares), strict=True):
        step += (share - bend @ step / (moved @ bend)) * moved
    return step


def _search(point: Point, step: np.ndarray) -> Point | None:
    """The first higher point, going a third as far at each try."""
    if not point.gradient @ step / 2 > _NOTHING_LEFT:
        return None
    for length in point.reach(step) / 3.0 ** np.arange(_TRIES):
        try:
            trial = point.moved(length * step)
        except (FloatingPointError, np.linalg.LinAlgError):  # the step went too far
            continue
        if trial.height > point.height:
            return trial
    return None
