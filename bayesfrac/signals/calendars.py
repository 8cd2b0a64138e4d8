"""Calendars whose steps differ in length: months (and so quarters and years), and working days."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

DAY, MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
HOLIDAYS = 5
"""Working days that a series may skip without a gap."""
LONG_HOLIDAYS = 7
"""The same for a series that often skips single days: markets close for a week at the lunar new year."""
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_MONTH_NAMES = {1: "monthly", 3: "quarterly", 6: "half-yearly", 12: "yearly"}
_PLAY = 6
"""Days by which monthly dates may wander, as the first Friday does."""

Anchor = Literal["day", "end", "first working day", "last working day"]


@dataclass(frozen=True)
class Months:
    """One sample every so many months."""

    every: int
    anchor: Anchor
    day: int
    """Days after the month's first, or before its last if the anchor is "end"."""

    def __str__(self) -> str:
        if self.every > 12 and self.every % 12 == 0:
            return f"every {self.every // 12} years"
        return _MONTH_NAMES.get(self.every, f"every {self.every} months")

    def jumps(self, time: np.ndarray) -> np.ndarray:
        """For each step, whether it skips a sample or goes back."""
        steps = np.diff(_days(time).astype("datetime64[M]")).astype(int)
        return (steps > 1.75 * self.every) | (steps < 0)

    def after(self, time: np.ndarray, steps: int) -> np.ndarray:
        last = _days(time)[-1]
        months = last.astype("datetime64[M]") + self.every * MONTH * np.arange(1, steps + 1)
        return self.place(months) + (time[-1] - last)

    def place(self, months: np.ndarray) -> np.ndarray:
        """The day of each month on which its sample falls."""
        first, last = _first_days(months), _first_days(months + MONTH) - DAY
        if self.anchor == "first working day":
            return np.busday_offset(first, 0, roll="forward")
        if self.anchor == "last working day":
            return np.busday_offset(last, 0, roll="backward")
        return last - self.day * DAY if self.anchor == "end" else np.minimum(first + self.day * DAY, last)


@dataclass(frozen=True)
class WorkingDays:
    """One sample on each of some days of the week, but for holidays."""

    week: tuple[bool, ...]
    """From Monday."""

    def __str__(self) -> str:
        return f"working days ({' '.join(name for name, works in zip(_WEEKDAYS, self.week, strict=True) if works)})"

    def jumps(self, time: np.ndarray) -> np.ndarray:
        days = _days(time)
        steps = np.busday_count(days[:-1], days[1:], weekmask=self.week)
        has_holidays = np.isin(steps, (2, 3, 4)).sum() >= max(3, int((steps > HOLIDAYS).sum()))
        return (steps > (LONG_HOLIDAYS if has_holidays else HOLIDAYS)) | (steps < 0)

    def after(self, time: np.ndarray, steps: int) -> np.ndarray:
        last = _days(time)[-1]
        return np.busday_offset(last, np.arange(1, steps + 1), roll="backward", weekmask=self.week) + (time[-1] - last)


Calendar = Months | WorkingDays


def calendar_of(time: np.ndarray) -> Calendar | None:
    """The calendar that dates follow. None for any other axis, and for dates with steps of one length."""
    if time.dtype.kind != "M" or len(time) < 2 or np.isnat(time).any():
        return None
    usual = np.median(np.diff(finely(time)) / DAY)
    if usual >= 27:
        return _months(_days(time))
    return _working_days(_days(time)) if 0.9 < usual < 5 else None


def finely(time: np.ndarray) -> np.ndarray:
    """Dates in a unit of fixed length, which months and years are not."""
    return time.astype("datetime64[s]") if np.datetime_data(time.dtype)[0] in "YM" else time


def _days(time: np.ndarray) -> np.ndarray:
    """The day of each sample. Summer time, which may carry a midnight into the day before, makes no difference."""
    fine = time.astype("datetime64[s]")
    days = fine.astype("datetime64[D]")
    of_day = fine - days
    hour = np.timedelta64(1, "h")
    if (of_day <= hour).any() and ((of_day <= hour) | (of_day >= 23 * hour)).all():
        return (fine + hour).astype("datetime64[D]")
    return days


def _first_days(months: np.ndarray) -> np.ndarray:
    return months.astype("datetime64[D]")


def _months(days: np.ndarray) -> Months | None:
    months = days.astype("datetime64[M]")
    every = int(np.quantile(np.diff(months).astype(int), 0.5, method="lower"))
    from_start = (days - _first_days(months)).astype(int)
    to_end = (_first_days(months + MONTH) - DAY - days).astype(int)
    if every < 1 or min(np.ptp(from_start), np.ptp(to_end)) > _PLAY:
        return None
    candidates = [
        Months(every, "day", int(np.median(from_start))),
        Months(every, "end", int(np.median(to_end))),
        Months(every, "first working day", 0),
        Months(every, "last working day", 0),
    ]
    if not to_end.any():
        return candidates[1]
    best = max(candidates, key=lambda calendar: (calendar.place(months) == days).sum())
    equal_steps = np.ptp(np.diff(days)) == 0 * DAY
    return None if equal_steps and (best.place(months) != days).any() else best


def _working_days(days: np.ndarray) -> WorkingDays | None:
    every_day = np.arange(days.min(), days.max() + DAY)
    seen, possible = (np.bincount(_weekday(dates), minlength=7) for dates in (days, every_day))
    share = seen / np.maximum(possible, 1)
    week = share > 0.2 * share.max()
    usual_week = not seen[5:].any() and week[:5].all()
    if week.all() or possible[~week].min() < (1 if usual_week else 2):
        return None
    return WorkingDays(tuple(week.tolist()))


def _weekday(days: np.ndarray) -> np.ndarray:
    return (days.astype(np.int64) + 3) % 7  # 1970 began on a Thursday
