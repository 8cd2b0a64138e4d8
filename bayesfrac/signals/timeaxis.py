"""What a time axis says about the sampling rate and about gaps."""

from typing import NamedTuple

import numpy as np

from bayesfrac.base.phrases import listing
from bayesfrac.errors import DataError
from bayesfrac.signals.block import Block
from bayesfrac.signals.calendars import WorkingDays, calendar_of, finely
from bayesfrac.signals.clock import fit_clock

JITTER = 0.3
"""Steps within this fraction of the usual one are ordinary."""
REGULAR_SHARE = 0.7
"""An axis is regular if this share of its steps is ordinary."""
CLEAR_JUMP = 10
"""On an irregular axis, a gap is this many times longer than a long step."""
VISIBLE_JITTER = 0.7
"""Samples. Stamps that swing by more are replaced by those of the fitted clock."""
SLOWEST_STREAM = 60
"""Seconds. Dates further apart than this were not stamped on arrival."""


class Spacing(NamedTuple):
    step: float | None
    """The mean step away from gaps, in seconds for a calendar axis."""
    starts: list[int]
    regular: bool
    error: float | None = None
    """The relative error of the step, if the stamps jitter by so much that it is fitted."""


def elapsed(time: np.ndarray) -> np.ndarray:
    """Time since the first sample as floats: seconds for calendar axes, else the axis's own unit."""
    if time.dtype.kind in "mM":
        fine = finely(time)
        if np.datetime_data(fine.dtype)[0] == "ns" and abs(float(fine[-1].astype(int)) - fine[0].astype(int)) > 9e18:
            fine = fine.astype("datetime64[us]")  # A difference in nanoseconds overflows after 292 years.
        return (fine - fine[0]) / np.timedelta64(1, "s")
    values = time.astype(np.int64) if time.dtype.kind == "u" else time
    return (values - values[0]).astype(np.float64)


def spacing(time: np.ndarray, in_seconds: bool = False) -> Spacing:
    """Find the usual step and the gaps. Time that later stamps make up for is not a gap."""
    clock = elapsed(time)
    steps = np.diff(clock)
    if not np.isfinite(clock).all() or not steps.any():
        return Spacing(None, [], True)
    if calendar := calendar_of(time):
        jumps = calendar.jumps(time)
        step = np.median(steps) if isinstance(calendar, WorkingDays) else steps[~jumps].mean()
        return Spacing(float(step), _rows_after(jumps), True)
    usual = float(np.median(steps))
    even = bool(usual > 0 and np.mean(np.abs(steps - usual) <= JITTER * usual) >= REGULAR_SHARE)
    if even and time.dtype.kind == "M":
        steps = np.where(_changes_of_clock(time, steps, usual), usual, steps)
        clock = np.concatenate([[0.0], np.cumsum(steps)])

    is_clock = time.dtype.kind in "mM"
    fitted = fit_clock(clock, even, in_seconds or is_clock)
    if fitted and not (is_clock and fitted.step >= SLOWEST_STREAM):
        if fitted.jitter > VISIBLE_JITTER:
            return Spacing(fitted.step, fitted.starts, True, fitted.error)
        jumps = np.isin(np.arange(1, len(clock)), fitted.starts)
        even = True
    elif not in_order(steps):
        raise DataError(
            "The rows are not in time order. Sort them with the oldest first, or rename the time column if it "
            "holds something else."
        )
    elif even:
        jumps = _lasting_jumps(clock, usual)
    else:
        jumps = np.abs(steps) > CLEAR_JUMP * np.quantile(steps[steps > 0], 0.9, method="lower")
    step = float(steps[~jumps].mean()) if not jumps.all() else 0.0
    return Spacing(step if step > 0 else None, _rows_after(jumps), even)


def in_order(steps: np.ndarray) -> bool:
    """Whether time mostly runs forwards."""
    return bool((steps < 0).sum() <= 0.6 * (steps > 0).sum())


def _rows_after(jumps: np.ndarray) -> list[int]:
    return (np.flatnonzero(jumps) + 1).tolist()


def _changes_of_clock(time: np.ndarray, steps: np.ndarray, usual: float) -> np.ndarray:
    """The steps that are an hour too long or too short early on a Sunday on which summer time may begin or end."""
    days = time[:-1].astype("datetime64[D]")
    season = np.isin(days.astype("datetime64[M]").astype(np.int64) % 12 + 1, (3, 4, 9, 10, 11))
    early_sunday = np.is_busday(days, weekmask="Sun") & (time[:-1] - days < np.timedelta64(4, "h"))
    return season & early_sunday & (abs(steps - usual) == 3600) & (usual <= 3600)


def _lasting_jumps(clock: np.ndarray, usual: float) -> np.ndarray:
    """For slow, short or repeating axes, to which no clock is fitted: a late stamp is made up for at once."""
    steps = np.diff(clock)
    jumps = (steps > 1.75 * usual) | (steps < -usual)
    drift = clock - usual * np.arange(len(clock))
    for i in np.flatnonzero(jumps):
        before = drift[max(i - 3, 0) : i + 1]
        after = drift[i + 1 : i + 5]
        shift = after.min() - before.max() if steps[i] > 0 else before.min() - after.max()
        jumps[i] = shift > 0.6 * usual or abs(steps[i]) > CLEAR_JUMP * usual
    return jumps


def follow_clock(block: Block, clock: np.ndarray, *, in_seconds: bool) -> bool:
    """Split a block at the gaps in `clock`, and take its sampling rate from there if it has none.

    Returns whether its stamps jitter visibly.
    """
    spans = block.spans
    found = [spacing(clock[span], in_seconds) for span in spans]
    gaps = [span.start + row for span, part in zip(spans, found, strict=True) for row in part.starts]
    if gaps and not block.join_gaps:
        block.notices.append(f"Time jumps before sample {listing(gaps, 5)}. No memory crosses these gaps.")
        block.split_at(gaps)
    steps = [part.step for part in found if part.step]
    errors = [part.error for part in found if part.error is not None]
    if block.sfreq is None and steps:
        if not all(part.regular for part in found):
            block.notices.append("The times are not evenly spaced. The samples are treated as if they were.")
        if in_seconds or clock.dtype.kind in "mM":
            block.sfreq = round_rate(1 / float(np.median(steps)), max(errors, default=0.0))
    return bool(errors)


def round_rate(rate: float, error: float = 0.0) -> float:
    """Drop the digits that come from rounded timestamps, or that are within the relative `error` of late ones."""
    if error and rate < 1 and abs(round(1 / rate) * rate - 1) < min(3 * error, 0.02):
        rate = 1 / round(1 / rate)
    tolerance = max(2e-4, 3 * error) * rate
    return float(round(rate)) if abs(rate - round(rate)) < min(tolerance, 0.02 * rate) else float(f"{rate:.9g}")


def steady_time(block: Block, clock: np.ndarray, sfreq: float) -> np.ndarray:
    """Seconds at the given rate, without the jitter of `clock` but with its gaps."""
    parts: list[np.ndarray] = []
    for span in block.spans:
        first = clock[span.start]
        if parts and first > clock[span.start - 1]:  # At a rate that is a little low, a part may outlast its gap.
            first = max(first, parts[-1][-1] + 1 / sfreq)
        parts.append(first + np.arange(span.stop - span.start) / sfreq)
    return np.concatenate(parts)
