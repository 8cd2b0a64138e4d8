"""The times of the samples that a forecast is for."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesfrac.errors import DataError
from bayesfrac.signals.calendars import DAY, calendar_of, finely
from bayesfrac.signals.timeaxis import spacing

RECENT = 400
"""Samples from which a stream tells its calendar."""
_TELLING = 15
"""Fewer dates than this may not show their calendar."""


def times_after(
    time: np.ndarray, steps: int, sfreq: float | None, others: Sequence[np.ndarray] = ()
) -> np.ndarray | None:
    """The next times on an axis, or None if it has no dates, no rate and no even step.

    `others` are further axes of the same data. They tell the step where `time` is too short to.
    """
    if time.dtype.kind not in "iufmM" or not len(time) or not np.isfinite(time).all():
        return None
    alike = [other for other in others if other.dtype.kind == time.dtype.kind]
    enough = _TELLING if time.dtype.kind == "M" else 2
    pattern = time if len(time) >= enough else max([time, *alike], key=len)
    if time.dtype.kind == "M":
        time, pattern = _with_room(finely(time), steps, pattern), finely(pattern)
    if calendar := calendar_of(pattern):
        return calendar.after(time, steps)
    step = _step(pattern, sfreq)
    if step is None:
        return None
    if time.dtype.kind == "M" and time.dtype != pattern.dtype and step % np.timedelta64(1, "us") == 0 * DAY:
        step = step.astype("timedelta64[us]")
    return time[-1] + step * np.arange(1, steps + 1)


def block_times(
    times: Sequence[np.ndarray], counts: Sequence[int], start: int, horizon: int, sfreq: float | None
) -> np.ndarray | None:
    """(origin, step): the times of a backtest's blocks, of which each trial has `counts`. They may pass its end."""
    blocks = []
    for time, count in zip(times, counts, strict=True):
        if count < 1:
            continue
        stop = start + count * horizon
        beyond = times_after(time, stop - len(time), sfreq, times) if stop > len(time) else time[:0]
        if beyond is None:
            return None
        blocks.append(np.concatenate([time, beyond])[start:stop].reshape(count, horizon))
    return np.concatenate(blocks) if can_join(blocks) else None


def can_join(times: Sequence[np.ndarray]) -> bool:
    """Whether the axes are all numbers, all dates, all durations or all text."""
    return len({"f" if time.dtype.kind in "fiu" else time.dtype.kind for time in times}) == 1


def recent_times(earlier: np.ndarray, time: np.ndarray, seen: int) -> np.ndarray:
    """The end of a stream's axis once samples at `time` follow `seen` others. Those without times are counted on."""
    if time.dtype.kind in "iu" and np.array_equal(time, np.arange(len(time))):
        time = time + seen
    return (np.concatenate([earlier, time]) if can_join([earlier, time]) else time)[-RECENT:]


def _with_room(time: np.ndarray, steps: int, pattern: np.ndarray) -> np.ndarray:
    """Dates in a unit that holds the forecast's: nanoseconds end in 2262."""
    if np.datetime_data(time.dtype)[0] != "ns" or len(pattern) < 2:
        return time
    coarse = time.astype("datetime64[us]")
    longest = np.diff(pattern.astype("datetime64[us]")).max()
    return coarse if coarse[-1] + 2 * steps * longest > np.datetime64("2262-01-01") else time


def _step(time: np.ndarray, sfreq: float | None) -> Any:
    """The one step of an even axis. On an uneven one with dates or a rate, the usual step."""
    if len(time) < 2:
        return None
    gaps = np.diff(time.astype(np.int64) if time.dtype.kind == "u" else time)
    middle = np.sort(gaps)[len(gaps) // 2]
    if middle and (abs(gaps - middle) / abs(middle) < 1e-3).all():
        return middle
    is_clock = time.dtype.kind in "mM"
    try:
        usual = spacing(time).step if sfreq or is_clock else None
    except DataError:  # The times are in no order.
        return None
    if usual is None:
        return None
    if sfreq and abs(usual * sfreq - 1) < 0.02:
        usual = 1 / sfreq
    if not is_clock:
        return np.float64(usual)
    if (gaps == middle).mean() > 0.5 and abs(middle / np.timedelta64(1, "s") / usual - 1) < 0.02 and usual >= 1:
        return middle
    if not (gaps % DAY).any():
        return max(round(usual / 86400), 1) * DAY
    return np.timedelta64(round(usual * 1e6), "us")
