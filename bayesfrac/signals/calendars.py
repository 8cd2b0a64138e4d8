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

_EVERY_DAY = (True,) * 7
_MONDAY_TO_FRIDAY = (True,) * 5 + (False,) * 2


@dataclass(frozen=True)
class Months:
    """One sample every so many months, or several in each."""

    every: int
    days: tuple[int, ...]
    """Of the month, counted as Python does: 0 is the first and -1 the last."""
    week: tuple[bool, ...] = _EVERY_DAY
    """From Monday, the days on which a sample may fall. The third Friday is day 14, rolled forward to a Friday."""
    roll: Literal["forward", "backward"] = "forward"

    def __str__(self) -> str:
        if len(self.days) > 1:
            return "twice a month" if len(self.days) == 2 else f"{len(self.days)} times a month"
        if self.every > 12 and self.every % 12 == 0:
            return f"every {self.every // 12} years"
        return _MONTH_NAMES.get(self.every, f"every {self.every} months")

    def count(self, time: np.ndarray) -> np.ndarray:
        """Each date in steps of the calendar, from a fixed origin."""
        return self._slots(_days(time)) / self.every

    def jumps(self, time: np.ndarray) -> np.ndarray:
        """For each step, whether it skips a sample or goes back."""
        steps = np.diff(self.count(time))
        return (steps > 1.75) | (steps < 0)

    def after(self, time: np.ndarray, steps: int) -> np.ndarray:
        last = _days(time)[-1:]
        return self._place(self._slots(last) + self.every * np.arange(1, steps + 1)) + (time[-1] - last)

    def share_met(self, days: np.ndarray) -> float:
        return float((self._place(self._slots(days)) == days).mean())

    def _slots(self, days: np.ndarray) -> np.ndarray:
        """The number of each date's sample, if every month since 1970 had its samples."""
        first = days.astype("datetime64[M]").astype(np.int64) * len(self.days)
        if len(self.days) == 1:
            return first
        near = first[:, None] + np.arange(-1, len(self.days) + 1)
        return near[np.arange(len(days)), abs(self._place(near) - days[:, None]).argmin(axis=1)]

    def _place(self, slots: np.ndarray) -> np.ndarray:
        months = (slots // len(self.days)).astype("datetime64[M]")
        day = np.array(self.days)[slots % len(self.days)] * DAY
        first, following = _first_days(months), _first_days(months + MONTH)
        dates = np.where(day < 0 * DAY, following + day, np.minimum(first + day, following - DAY))
        return np.busday_offset(dates, 0, roll=self.roll, weekmask=self.week)


@dataclass(frozen=True)
class WorkingDays:
    """One sample on each of some days of the week, or on every so many of them, but for holidays."""

    week: tuple[bool, ...]
    """From Monday."""
    every: int = 1

    def __str__(self) -> str:
        names = " ".join(name for name, works in zip(_WEEKDAYS, self.week, strict=True) if works)
        return f"working days ({names})" if self.every == 1 else f"every {self.every} working days ({names})"

    def count(self, time: np.ndarray) -> np.ndarray:
        """Each date in steps of the calendar, from a fixed origin. Holidays count."""
        days = np.busday_offset(_days(time), 0, roll="forward", weekmask=self.week)
        origin = np.busday_offset("1970-01-01", 0, roll="forward", weekmask=self.week)
        return np.busday_count(origin, days, weekmask=self.week) / self.every

    def jumps(self, time: np.ndarray) -> np.ndarray:
        days = _days(time)
        steps = np.busday_count(days[:-1], days[1:], weekmask=self.week) - (self.every - 1)
        has_holidays = np.isin(steps, (2, 3, 4)).sum() >= max(3, int((steps > HOLIDAYS).sum()))
        return (steps > (LONG_HOLIDAYS if has_holidays else HOLIDAYS)) | (days[1:] < days[:-1])

    def after(self, time: np.ndarray, steps: int) -> np.ndarray:
        last = _days(time)[-1]
        ahead = self.every * np.arange(1, steps + 1)
        return np.busday_offset(last, ahead, roll="backward", weekmask=self.week) + (time[-1] - last)


Calendar = Months | WorkingDays


def calendar_of(time: np.ndarray) -> Calendar | None:
    """The calendar that dates follow. None for any other axis, and for dates with steps of one length."""
    if time.dtype.kind != "M" or len(time) < 2 or np.isnat(time).any():
        return None
    usual = np.median(np.diff(finely(time)) / DAY)
    if usual <= 0.9:
        return None
    days = _days(time)
    if usual >= 27:
        return _months(days)
    return _parts_of_months(days) or _spaced_working_days(days) or (_working_days(days) if usual < 5 else None)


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
    if not to_end.any():
        return Months(every, (-1,))
    plain = [(int(np.median(from_start)),), (-1 - int(np.median(to_end)),)]
    weekday = tuple((np.arange(7) == np.bincount(_weekday(days)).argmax()).tolist())
    candidates = [
        *(Months(every, day) for day in plain),
        Months(every, (0,), _MONDAY_TO_FRIDAY, "forward"),
        Months(every, (-1,), _MONDAY_TO_FRIDAY, "backward"),
        *_on_working_days(every, (int(np.clip(np.bincount(from_start).argmax(), 2, 25)),)),  # to stay in the month
        *(Months(every, (day,), weekday) for day in (0, 7, 14, 21, -7)),
    ]
    best = max(candidates, key=lambda calendar: calendar.share_met(days))
    equal_steps = np.ptp(np.diff(days)) == 0 * DAY
    return None if equal_steps and (best.share_met(days) < 1 or best.week == weekday) else best


def _on_working_days(every: int, days: tuple[int, ...]) -> list[Months]:
    return [Months(every, days, _MONDAY_TO_FRIDAY, "forward"), Months(every, days, _MONDAY_TO_FRIDAY, "backward")]


def _parts_of_months(days: np.ndarray) -> Months | None:
    """Two to four samples on the same days of each month, such as the 15th and the last."""
    steps = np.diff(days).astype(int)
    count = round(30.44 / max(np.median(steps), 1))
    if not 2 <= count <= 4 or len(days) < 3 * count or not np.ptp(steps):
        return None
    months = days.astype("datetime64[M]")
    from_start = (days - _first_days(months)).astype(int)
    ends_month = days + DAY == _first_days(months + MONTH)
    candidates = []
    for day in (from_start, np.where(ends_month, -1, from_start)):
        values, counts = np.unique(day, return_counts=True)
        usual = tuple(sorted(values[np.argsort(-counts)[:count]].tolist(), key=lambda day: day % 32))
        candidates += [Months(1, usual), *_on_working_days(1, usual)]
    best = max(candidates, key=lambda calendar: calendar.share_met(days))
    return best if best.share_met(days) >= 0.9 and np.median(np.diff(best.count(days))) == 1 else None


def _spaced_working_days(days: np.ndarray) -> WorkingDays | None:
    """Every second working day, say: the steps are equal in working days, and not in days."""
    if len(days) < 8 or not np.is_busday(days).all() or len(np.unique(_weekday(days))) < 5:
        return None
    steps = np.busday_count(days[:-1], days[1:])
    every = int(np.median(steps))
    return WorkingDays(_MONDAY_TO_FRIDAY, every) if every > 1 and every % 5 and (steps == every).mean() > 0.8 else None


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
