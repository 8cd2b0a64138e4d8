"""Clocks that stamp samples as they arrive, late and in bursts, or that are too coarse to tell them apart.

Such a clock runs late and catches up. Its least delay stays the same unless samples were lost.
"""

from typing import NamedTuple

import numpy as np

LEAST_SAMPLES = 64
WINDOW = 256
"""Samples within which a late clock is taken to catch up."""
LEAST_LOSS = 2.0
"""In samples. A smaller loss cannot be told from the delays."""


class Arrivals(NamedTuple):
    step: float
    error: float
    """Of the step, as a share of it."""
    starts: list[int]
    """Rows that follow a loss."""


def follow_arrivals(clock: np.ndarray) -> Arrivals | None:
    """The steady step behind a clock that catches up, and the true losses. None for any other clock."""
    if len(clock) < LEAST_SAMPLES:
        return None
    reach = min(WINDOW, len(clock) // 6)
    strides = (clock[reach:] - clock[:-reach]) / reach
    if (strides > 0).mean() < 0.75 or not _catches_up(np.diff(clock), _typical(strides)):
        return None
    window = min(max(WINDOW, 4 * _burst(clock)), len(clock) // 4)
    step = _typical(strides)
    for _ in range(2):  # The losses bias the first step, and the step is needed to find them.
        starts = _losses(clock / step, window)
        step, error = _slope(np.split(clock, starts), _burst(clock))
        if not step > 0:
            return None
    return Arrivals(step, error, starts)


def _typical(strides: np.ndarray) -> float:
    """A mean that long gaps do not enter. The median alone would be a whole number of bursts."""
    middle = np.quantile(strides, 0.5, method="higher")
    return float(strides[abs(strides - middle) <= 0.6 * abs(middle)].mean())


def _catches_up(steps: np.ndarray, step: float) -> bool:
    """Whether the clock often steps back, stands still or all but stands still.

    Trials do not count. If they overlap, the clock steps back without having run ahead; with pauses between them,
    its short steps are all alike.
    """
    usual = max(float(np.median(steps)), 0.0)
    back = -np.sort(steps[steps < 0])[2:].sum()
    if (steps[steps > 1.75 * usual] - usual).sum() < 0.3 * back:
        return False
    if (steps < 0).sum() >= max(5, 0.005 * len(steps)) or (steps == 0).sum() >= max(5, 0.02 * len(steps)):
        return True
    return usual < 0.1 * step and (abs(steps - usual) < 0.02 * usual).mean() < 0.5


def _burst(clock: np.ndarray) -> int:
    """About how many samples share one delay."""
    steps = np.diff(clock)
    leaps = int((steps > 1.75 * max(float(np.median(steps)), 0.0)).sum())
    return len(steps) // leaps if leaps >= 5 else 1


def _losses(clock: np.ndarray, window: int) -> list[int]:
    """The rows at which the least delay changes for good. `clock` is in samples."""
    delay = clock - np.arange(len(clock))
    blocks = delay[: len(delay) // window * window].reshape(-1, window)
    floors = blocks.min(axis=1)
    wander = 6 * float(np.quantile(abs(np.diff(floors)), 0.4))
    longest = float(np.median(blocks.max(axis=1) - floors))
    least = max(LEAST_LOSS, min(wander, longest))

    starts = [0]
    jumps = np.diff(delay)
    for row in (np.flatnonzero(abs(jumps) > least / 2) + 1).tolist():
        before = delay[max(row - window, starts[-1]) : row].min()
        shift = delay[row : row + window].min() - before
        # Without enough samples on the side where the clock is later, it may only be late.
        sure = row + window // 2 <= len(delay) if shift > 0 else row - starts[-1] >= window // 2
        if abs(shift) <= (least if sure else least + 3 * longest) or jumps[row - 1] / shift < 0.3:
            continue
        # A packet that is merely late may come just before a loss.
        soon = jumps[row : row + window // 4]
        if shift < 0 or shift > longest or not len(soon) or soon.max() < jumps[row - 1] + least:
            starts.append(row)
    return starts[1:]


def _slope(parts: list[np.ndarray], burst: int) -> tuple[float, float]:
    """The least-squares step that all parts share, and its relative standard error."""
    rows = np.concatenate([np.arange(len(part)) - (len(part) - 1) / 2 for part in parts])
    times = np.concatenate([part - part.mean() for part in parts])
    spread = max(float(rows @ rows), 1.0)
    step = float(rows @ times) / spread
    noise = float(np.std(times - step * rows))
    return step, noise * np.sqrt(burst / spread) / step if step > 0 else 0.0
