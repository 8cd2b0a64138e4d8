"""What a time axis says about the sampling rate and about gaps."""

from typing import NamedTuple

import numpy as np

from bayesfrac.base.phrases import listing
from bayesfrac.errors import DataError
from bayesfrac.signals.block import Block
from bayesfrac.signals.calendars import WorkingDays, calendar_of, finely

JITTER = 0.3
"""Steps within this fraction of the usual one are ordinary."""
REGULAR_SHARE = 0.7
"""An axis is regular if this share of its steps is ordinary."""
CLEAR_JUMP = 10
"""On an irregular axis, a gap is this many times longer than a long step."""


class Spacing(NamedTuple):
    step: float | None
    """The mean step away from gaps, in seconds for a calendar axis."""
    starts: list[int]
    regular: bool


def elapsed(time: np.ndarray) -> np.ndarray:
    """Time since the first sample as floats: seconds for calendar axes, else the axis's own unit."""
    if time.dtype.kind in "mM":
        fine = finely(time)
        if np.datetime_data(fine.dtype)[0] == "ns" and abs(float(fine[-1].astype(int)) - fine[0].astype(int)) > 9e18:
            fine = fine.astype("datetime64[us]")  # A difference in nanoseconds overflows after 292 years.
        return (fine - fine[0]) / np.timedelta64(1, "s")
    values = time.astype(np.int64) if time.dtype.kind == "u" else time
    return (values - values[0]).astype(np.float64)


def spacing(time: np.ndarray) -> Spacing:
    """Find the usual step and the clear jumps. A late timestamp that the next ones make up for is not a jump."""
    clock = elapsed(time)
    steps = np.diff(clock)
    if not np.isfinite(clock).all() or not steps.any():
        return Spacing(None, [], True)
    if (steps < 0).sum() > 0.6 * (steps > 0).sum():
        raise DataError(
            "The rows are not in time order. Sort them with the oldest first, or rename the time column if it "
            "holds something else."
        )
    usual = float(np.median(steps))
    if calendar := calendar_of(time):
        jumps = calendar.jumps(time)
        step = usual if isinstance(calendar, WorkingDays) else float(steps[~jumps].mean())
        return Spacing(step, (np.flatnonzero(jumps) + 1).tolist(), True)
    regular = usual > 0 and np.mean(np.abs(steps - usual) <= JITTER * usual) >= REGULAR_SHARE
    if regular:
        jumps = (steps > 1.75 * usual) | (steps < -usual)
        drift = clock - usual * np.arange(len(clock))
        for i in np.flatnonzero(jumps):
            before, after = drift[max(i - 3, 0) : i + 1], drift[i + 1 : i + 5]
            shift = after.min() - before.max() if steps[i] > 0 else before.min() - after.max()
            jumps[i] = shift > 0.6 * usual or abs(steps[i]) > CLEAR_JUMP * usual
    else:
        jumps = np.abs(steps) > CLEAR_JUMP * np.quantile(steps[steps > 0], 0.9, method="lower")
    step = float(steps[~jumps].mean()) if not jumps.all() else 0.0
    return Spacing(step if step > 0 else None, (np.flatnonzero(jumps) + 1).tolist(), bool(regular))


def follow_clock(block: Block, clock: np.ndarray, *, in_seconds: bool) -> None:
    """Split a block at the gaps in `clock`, and take its sampling rate from there if it has none."""
    starts, steps, regular = set(block.starts), [], True
    for span in block.spans:
        found = spacing(clock[span])
        starts.update(span.start + row for row in found.starts)
        steps += [found.step] if found.step else []
        regular &= found.regular
    gaps = sorted(starts - set(block.starts))
    if gaps:
        block.notices.append(f"Time jumps before sample {listing(gaps, 5)}. No memory crosses these gaps.")
        if block.labels:
            parts = np.searchsorted(block.starts, [0, *sorted(starts)], side="right")
            block.labels = [block.labels[part] for part in parts]
        block.starts, block.padding = sorted(starts), None
    if block.sfreq is None and steps:
        if not regular:
            block.notices.append("The times are not evenly spaced. The samples are treated as if they were.")
        if in_seconds or clock.dtype.kind in "mM":
            block.sfreq = round_rate(1 / float(np.median(steps)))


def round_rate(rate: float) -> float:
    """Drop the digits that come from rounded timestamps."""
    return float(round(rate)) if abs(rate - round(rate)) < 2e-4 * rate else float(f"{rate:.9g}")
