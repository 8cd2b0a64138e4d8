"""A steady clock fitted to the time stamps of a whole recording, and the gaps in it.

A stamp's *delay* is how far it lies behind that clock, in samples. Jitter, packets and coarse stamps move the delay
up and down. A gap is time that stays lost: the delay rises, and does not come back.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

LEAST_SAMPLES = 64
WINDOW = 256
"""Samples within which a clock is taken to make up for its jitter, unless its packets are long."""
LEAST_LOSS = 0.6
"""In samples."""
LONGEST_PACKET = 0.5
"""In seconds. Pauses that recur more slowly than this lie between trials."""
_LONG_STEP = 1.75


class Clock(NamedTuple):
    step: float
    error: float
    """The standard error of the step, as a share of it."""
    starts: list[int]
    """Rows that follow a gap."""
    jitter: float
    """How far the delay usually swings, in samples."""


def fit_clock(stamps: np.ndarray, even: bool, in_seconds: bool) -> Clock | None:
    """None if the stamps are too few, use the same times over again, or follow no steady clock.

    `even` says whether most steps are about equal. That step is then tried first.
    """
    if len(stamps) < LEAST_SAMPLES:
        return None
    steps = np.diff(stamps)
    usual = float(np.median(steps))
    overall = _overall_step(stamps)
    if overall is None or np.ptp(stamps) < 0.5 * usual * len(steps):
        return None
    window = min(max(WINDOW, 4 * _packet(steps / overall, even)), len(stamps) // 4)
    if catches_up(stamps) and (not even or usual < 0.1 * overall):
        return _fit(stamps, overall, window)
    if not even:
        return _fit(stamps, overall, window) if _keeps_time(stamps, window) else None
    clock = _fit(stamps, float(steps[abs(steps - usual) < 0.5 * usual].mean()), min(window, 16 * WINDOW))
    if clock and in_seconds and _splits_packets(stamps, clock) and _keeps_time(stamps, window):
        return _fit(stamps, overall, window)
    return clock


def catches_up(stamps: np.ndarray) -> bool:
    """Whether a clock that advances on the whole often steps back, stands still or all but stands still.

    Trials do not count. If they overlap, the clock steps back without having run ahead; with pauses between them,
    its short steps are all alike.
    """
    overall = _overall_step(stamps) if len(stamps) >= LEAST_SAMPLES else None
    if overall is None:
        return False
    steps = np.diff(stamps)
    usual = max(float(np.median(steps)), 0.0)
    back = -np.sort(steps[steps < 0])[2:].sum()
    if (steps[steps > _LONG_STEP * usual] - usual).sum() < 0.3 * back:
        return False
    if (steps < 0).sum() >= max(5, 0.005 * len(steps)) or (steps == 0).sum() >= max(5, 0.02 * len(steps)):
        return True
    return bool(usual < 0.1 * overall and (abs(steps - usual) < 0.02 * usual).mean() < 0.5)


def _overall_step(stamps: np.ndarray) -> float | None:
    """A mean over long strides that long gaps do not enter. The median alone would be a whole number of packets."""
    reach = min(WINDOW, len(stamps) // 6)
    strides = (stamps[reach:] - stamps[:-reach]) / reach
    if (strides > 0).mean() < 0.75:
        return None
    middle = np.quantile(strides, 0.5, method="higher")
    return float(strides[abs(strides - middle) <= 0.6 * middle].mean())


def _packet(steps: np.ndarray, even: bool) -> int:
    """About how many samples share one delay. `steps` are in samples."""
    long, short = int((steps > _LONG_STEP).sum()), int((steps < 0.5).sum())
    stalls = even and short > 16 * long  # They are rare, and made up for at once.
    return len(steps) // min(long, short) if min(long, short) >= 3 and not stalls else 1


def _keeps_time(stamps: np.ndarray, window: int) -> bool:
    """Whether the delay wanders far less than if its steps added up, as those of random losses or arrivals do."""
    steps = np.diff(stamps)
    longest = np.median(_windows(steps, window).max(axis=1))
    steps = np.where(steps > 1.5 * longest, longest, steps)  # Rare long gaps say nothing about that.
    jumps = steps - steps.mean()
    random_walk = jumps.std() * np.sqrt(window)
    return bool(_wander(_steadier_side(np.cumsum(jumps), window), window) < 0.12 * random_walk)


def _splits_packets(stamps: np.ndarray, clock: Clock) -> bool:
    """Whether the gaps may be the pauses between packets: many, close together, and no whole number of samples."""
    starts = np.array(clock.starts, dtype=int)
    if len(starts) < 8 or np.median(np.diff(stamps[starts])) > LONGEST_PACKET:
        return False
    lost = (stamps[starts] - stamps[starts - 1]) / clock.step - 1
    whole = np.median(abs(lost - np.round(lost))) < 0.1
    return not whole or bool(np.median(lost) > np.median(np.diff(starts)))


def _fit(stamps: np.ndarray, step: float, window: int) -> Clock | None:
    """The gaps bias the step, and the step is needed to find them, so the two are found in turn."""
    rows = np.arange(len(stamps))
    starts = None
    for _ in range(5):
        earlier, starts = starts, _gaps(stamps / step - rows, window, rough=starts is None)
        step, error = _common_slope(np.split(stamps, starts), step)
        if not step > 0:
            return None
        if starts == earlier:
            break
    return Clock(step, error, starts or [], _swing(stamps / step - rows, window))


def _common_slope(parts: list[np.ndarray], guess: float) -> tuple[float, float]:
    """The least-squares step that all parts share, and its relative standard error. Stalls are left out."""
    delays = [part / guess - np.arange(len(part)) for part in parts]
    distances = [abs(delay - np.quantile(delay, 0.5, method="lower")) for delay in delays]
    furthest = 1 + 4 * np.quantile(np.concatenate(distances), 0.6)
    kept = [np.flatnonzero(distance <= furthest) for distance in distances]
    rows = np.concatenate([near - near.mean() for near in kept])
    times = np.concatenate([part[near] - part[near].mean() for part, near in zip(parts, kept, strict=True)])
    spread = max(float(rows @ rows), 1.0)
    step = float(rows @ times) / spread
    residuals = times - step * rows
    if step <= 0 or not np.diff(residuals).any():
        return step, 0.0
    correlation_length = max(4 * residuals.var() / np.mean(np.diff(residuals) ** 2), 1.0)
    return step, float(residuals.std() * np.sqrt(correlation_length / spread) / step)


def _windows(values: np.ndarray, window: int) -> np.ndarray:
    return values[: len(values) // window * window].reshape(-1, window)


def _wander(delay: np.ndarray, window: int, quantile: float = 0.4) -> float:
    """The usual change in the least delay from one window to the next, beyond a steady drift."""
    changes = np.diff(_windows(delay, window).min(axis=1))
    return float(np.quantile(abs(changes - np.median(changes)), quantile))


def _swing(delay: np.ndarray, window: int) -> float:
    """Gaps move the delay one way only, so the lesser of its falls and its rises is jitter."""
    windows = _windows(delay, window)
    falls = (np.maximum.accumulate(windows, axis=1) - windows).max(axis=1)
    rises = (windows - np.minimum.accumulate(windows, axis=1)).max(axis=1)
    return float(min(np.quantile(falls, 0.75), np.quantile(rises, 0.75)))


def _steadier_side(delay: np.ndarray, window: int) -> np.ndarray:
    """Late stamps have a steady least delay, and early ones a steady greatest. Those are late in reversed time."""
    mirrored = -delay[::-1]
    return mirrored if _wander(mirrored, window) < 0.5 * _wander(delay, window) else delay


def _gaps(delay: np.ndarray, window: int, rough: bool) -> list[int]:
    """The rows at which the delay changes for good: where time is lost, or where the clock is set back.

    While the step is `rough`, the delay drifts. Less is then asked of a gap, and over a shorter stretch.
    """
    reach, margin = (window, 4) if rough else (8 * window, 12)
    side = _steadier_side(delay, window)
    swing = _swing(side, window)
    # A loss within the swing shows only if the least delay is known to be steady.
    wander = _wander(side, window, 0.6) if len(delay) >= 6 * WINDOW else np.inf
    least = max(LEAST_LOSS, min(swing, min(swing / 2, 4) + margin * wander))
    lost = _rises(side, window, least, swing)
    set_back = _rises(-side, window, 2 + 3 * swing, swing)
    starts = _lasting(side, sorted(lost + [row for row in set_back if side[row] < side[row - 1] - 2]), reach, least)
    return starts if side is delay else [len(delay) - row for row in reversed(starts)]


def _rises(delay: np.ndarray, window: int, least: float, swing: float) -> list[int]:
    """The rows at which the least delay leaps by more than `least`."""
    jumps = np.diff(delay, prepend=delay[0])
    if jumps.max() <= least / 2:
        return []
    behind = pd.Series(delay).rolling(window, min_periods=1).min().shift().to_numpy()
    ahead = pd.Series(delay[::-1]).rolling(window, min_periods=1).min().to_numpy()[::-1]
    starts = [0]
    for row in np.flatnonzero((jumps > least / 2) & (ahead - behind > least)).tolist():
        reach = window + int(min(4 * jumps[row], 64 * window))  # A long stall takes long to make up.
        shift = delay[row : row + reach].min() - delay[max(row - window, starts[-1]) : row].min()
        near_end = row + window // 2 > len(delay)  # There the clock may only be late.
        if shift <= max(least, 3 * swing * near_end) or jumps[row] < 0.3 * shift:
            continue
        merely_late = shift < 1.5 * swing and jumps[row : row + window // 4].max() > jumps[row] + least / 2
        if not merely_late:
            starts.append(row)
    return starts[1:]


def _lasting(delay: np.ndarray, starts: list[int], reach: int, least: float) -> list[int]:
    """Those across which the median delay changes too, within `reach` rows."""
    kept = [0]
    for row, end in pairwise([*starts, len(delay)]):
        before = delay[max(row - reach, kept[-1]) : row]
        after = delay[row : min(row + reach, end)]
        if np.sign(delay[row] - delay[row - 1]) * (np.median(after) - np.median(before)) > max(LEAST_LOSS, least / 2):
            kept.append(row)
    return kept[1:]
