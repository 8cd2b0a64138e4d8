"""A date that is spread over several columns, such as year, month and day."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesfrac.formats import cells
from bayesfrac.formats.tables import date_arithmetic as dates
from bayesfrac.formats.tables.axis import DATES, TIME_OF_DAY, Axis
from bayesfrac.formats.tables.columns import date_part
from bayesfrac.formats.tables.date_numbers import is_whole
from bayesfrac.formats.tables.date_spellings import MONTH_NAME, MONTHS, in_english
from bayesfrac.formats.tables.table_columns import Column
from bayesfrac.signals.calendars import DAY

LEAST_ROWS = 8
"""With fewer, a column could pass for a part of the date by chance."""
_FINER = {
    "year": ("quarter", "month", "week", "day of year"),
    "month": ("day",),
    "day": ("hour", "hhmm"),
    "day of year": ("hour", "hhmm"),
    "hour": ("minute",),
    "minute": ("second",),
}
_NAMED_AS = {"day of year": ("day of year", "day"), "hhmm": ("hour",)}
_ABBREVIATIONS = {"minute": ("mm", "mn"), "second": ("ss",)}
_ONE_COLUMN = "date"
_CLOCK_UNITS = {"hour": "h", "minute": "m", "second": "s"}


def joined_axes(columns: list[Column], clocks: list[Axis], century: int | None) -> Iterator[Axis]:
    """The axes that several columns make together. `clocks` are those that single columns make."""
    days = [axis for axis in clocks if axis.is_dated and _is_whole_days(axis)]
    starts = [(Axis(axis.time, _ONE_COLUMN, list(axis.columns), notices=list(axis.notices)), "day") for axis in days]
    starts += [(axis, "year") for axis in _years(columns, century)]
    starts.sort(key=lambda start: start[1] == "day" and not start[0].steps.any())  # The date of an export comes last.
    for start, level in starts:
        axis = _refine(start, level, columns)
        if axis.is_dated:
            axis.time = axis.time.astype(DATES)
        time_of_day = next((clock for clock in clocks if _is_time_of_day(clock)), None)
        if time_of_day and axis.is_dated and _is_whole_days(axis):
            axis = _with_time_of_day(axis, time_of_day)
        if len(axis.columns) > 1:
            yield axis


def _is_whole_days(axis: Axis) -> bool:
    return bool((axis.time == axis.time.astype("datetime64[D]")).all())


def _is_time_of_day(axis: Axis) -> bool:
    return axis.form in (TIME_OF_DAY, "durations") or [name.casefold() for name in axis.columns] == ["seconds"]


def _with_time_of_day(days: Axis, clock: Axis) -> Axis:
    seconds = np.round(clock.time % 86400, 6)
    # 24:00 ends the day that it is written with.
    seconds[1:][(seconds[1:] == 0) & (seconds[:-1] > 43200) & (days.time[1:] == days.time[:-1])] = 86400
    time = days.time + pd.to_timedelta(seconds, unit="s").to_numpy()
    return Axis(time, f"{days.form}, time of day", days.columns + clock.columns, notices=days.notices)


def _years(columns: list[Column], century: int | None) -> Iterator[Axis]:
    """Columns named as years, and those whose values are years that each last for some rows."""
    for column in columns:
        named = date_part(column.name) == "year"
        if not column.is_numeric or not (named or _may_be_years(column)):
            continue
        years = column.cells.ffill().to_numpy(dtype=np.float64, na_value=np.nan)
        if not is_whole(years) or not dates.within(years, 0, 9999):
            continue
        axis = Axis(years.astype(np.int64), "year", [column.name])
        if dates.within(years, 0, 99):
            axis.time = dates.full_years(axis.time, century, axis.notices)
        if named or (axis.stands_still and (abs(axis.steps) > 1).mean() < 0.02):
            yield axis


def _may_be_years(column: Column) -> bool:
    return len(column.cells) >= LEAST_ROWS and dates.within(column.cells.iloc[:LEAST_ROWS].to_numpy(float), 1000, 2200)


def _refine(axis: Axis, level: str, columns: list[Column]) -> Axis:
    """The finest date that parts can add up to: those named as parts, and those that put rows of one time in order."""
    best = axis
    for part in _FINER.get(level, ()):
        for finer, certain in _options(axis, part, columns):
            finest = _refine(finer, part, columns)
            likely = certain or (finest.progress > axis.progress and _is_even(finest) and _fills(axis, finer, part))
            if likely and (best is axis or _merit(finest) > _merit(best)):
                best = finest
    return best


def _is_even(axis: Axis) -> bool:
    """A running total within each year also puts the rows in order, but in uneven steps."""
    steps = abs(axis.steps[axis.steps != 0])
    return bool((abs(steps / np.median(steps) - 1) < 0.15).mean() > 0.6)


def _fills(coarse: Axis, finer: Axis, part: str) -> bool:
    """Whether a part runs through the whole of its cycle. Stores 1 to 9 on each day are not its first nine hours."""
    steps = abs(finer.steps)
    if len(steps) != len(coarse.steps) or not coarse.steps.any():
        return True
    play = 4.5 if part in ("day", "day of year") else 1.5  # for weekends
    return bool(np.median(steps[coarse.steps != 0]) <= play * np.median(steps[steps > 0]))


def _merit(axis: Axis) -> tuple[float, int, int]:
    """Telling more rows apart comes first, then having no long leaps, then explaining more columns."""
    steps = abs(axis.steps)
    leap = steps.max() / np.median(steps[steps > 0]) if steps.any() else 1
    return round(axis.progress, 2), -int(np.log10(leap)), len(axis.columns)


def _options(axis: Axis, part: str, columns: list[Column]) -> Iterator[tuple[Axis, bool]]:
    """The axis with each column that could be this part added to it, and whether the column surely is the part."""
    # Almost any rising column would put the rows of a single date in order, or pass for the days of a single year.
    too_easy = not axis.steps.any() and (axis.form == _ONE_COLUMN or part in ("week", "day of year"))
    by_values = axis.stands_still and len(axis.time) >= LEAST_ROWS and not too_easy
    for i, column in enumerate(columns):
        says = date_part(column.name)
        named = says in _NAMED_AS.get(part, (part,)) or column.name.lower() in _ABBREVIATIONS.get(part, ())
        after_month = part == "day" and says is None and i > 0 and columns[i - 1].name == axis.columns[-1]
        if column.name in axis.columns or not (named or after_month or (by_values and says is None)):
            continue
        counts = _counts(column, part)
        if counts is None or (time := _add(axis.time, part, counts)) is None:
            continue
        finer = Axis(time, f"{axis.form}, {part}", [*axis.columns, column.name], notices=axis.notices)
        if (says == part and column.role == "time") or (after_month and _is_one_day_of_the_month(time, counts)):
            yield finer, True
        elif (named or by_values) and _puts_in_order(axis, finer, part, counts):
            yield finer, named


def _is_one_day_of_the_month(time: np.ndarray, days: np.ndarray) -> bool:
    ends = (time + DAY).astype("datetime64[M]") != time.astype("datetime64[M]")
    return len(days) >= LEAST_ROWS and bool(not np.ptp(days) or ends.all())


def _puts_in_order(coarse: Axis, finer: Axis, part: str, counts: np.ndarray) -> bool:
    """Whether the new part runs one way while the others stand still. It may also be the same in every row."""
    if not coarse.stands_still:
        return not np.ptp(counts)
    if part == "quarter" and not coarse.steps.any():
        return False  # The first months of one year, more likely.
    return _turns(finer) <= _turns(coarse) + 0.01 * len(counts)


def _turns(axis: Axis) -> int:
    return int(min((axis.steps > 0).sum(), (axis.steps < 0).sum()))


def _counts(column: Column, part: str) -> np.ndarray | None:
    """A column's whole numbers. A month may be a name or M01, and a quarter Q1."""
    if column.is_numeric:
        values = column.numbers()
    elif part in ("month", "quarter") and not column.holds_times:
        codes, labels = pd.factorize(cells.clean(column.cells).fillna(""))
        values = np.array([_count(in_english(label), part) for label in labels])[codes]
    else:
        return None
    return values.astype(np.int64) if is_whole(values) else None


def _count(label: str, part: str) -> float:
    if part == "month" and re.fullmatch(rf"({MONTH_NAME})\.?", label, re.IGNORECASE):
        return MONTHS.index(label[:3].lower()) + 1
    found = re.fullmatch(rf"{part[0]}?(\d\d?)", label, re.IGNORECASE)
    return float(found[1]) if found else np.nan


def _add(time: np.ndarray, part: str, counts: np.ndarray) -> np.ndarray | None:
    if part in _CLOCK_UNITS:
        return dates.with_clock(time, counts, _CLOCK_UNITS[part])
    if part == "hhmm":
        clock = dates.with_clock(dates.with_clock(time, counts // 100, "h"), counts % 100, "m")
        return clock if counts.max() >= 100 else None
    if part == "day":
        return dates.with_days(time, counts)
    builders = {
        "quarter": dates.from_quarters,
        "month": dates.from_months,
        "week": dates.from_weeks,
        "day of year": dates.from_days_of_year,
    }
    return builders[part](time, counts)
