"""Dates that are written as numbers: 200101, 2001.01, 2001.042 or a spreadsheet's count of days."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesfrac.formats.tables import date_arithmetic as dates
from bayesfrac.formats.tables.axis import DATES, Axis
from bayesfrac.signals.calendars import DAY, MONTH
from bayesfrac.signals.timeaxis import spacing

SPREADSHEET_EPOCH = "1899-12-30"


def is_whole(values: np.ndarray) -> bool:
    return bool((np.isfinite(values) & (values == np.round(values))).all())


def could_be_serial(values: np.ndarray) -> bool:
    """Whether numbers are in the range of a spreadsheet's day counts for 1927 to 2119."""
    return dates.within(values, 10_000, 80_000)


def from_serial(values: np.ndarray) -> Axis:
    time = pd.to_datetime(values, unit="D", origin=SPREADSHEET_EPOCH).round("ms").to_numpy()
    return Axis(time, "a spreadsheet's count of days")


def from_digits(values: np.ndarray, named_as_date: bool, century: int | None) -> Axis | None:
    """Dates whose digits are their fields, if they have fewer gaps than the plain numbers have.

    With a name that says so, as many gaps will do.
    """
    readings = list(_digit_readings(values, century))
    if not readings:
        return None
    for axis in readings:
        axis.time = axis.time.astype(DATES)
    best = min(readings, key=lambda axis: _unevenness(axis.time))
    gain = _unevenness(values) - _unevenness(best.time)
    return best if best.form == "YYYYMMDD" or gain > 0 or (named_as_date and gain == 0 and is_whole(values)) else None


def _unevenness(time: np.ndarray) -> int:
    distinct = np.unique(time)
    found = spacing(distinct)
    return len(found.starts) if found.regular else len(distinct)


def _digit_readings(values: np.ndarray, century: int | None) -> Iterator[Axis]:
    if not is_whole(values):
        yield from _dotted_readings(values)
        return
    if not dates.within(values, 101, 10**14):
        return
    whole = values.astype(np.int64)
    digits = len(str(whole.max()))
    years, rest = np.divmod(whole, 10 ** max(digits - 4, 0))
    if digits > 4 and dates.within(years, 1000, 2999):
        for form, time in _after_the_year(years, rest, digits - 4).items():
            if time is not None:
                yield Axis(time, form)
    if digits in (5, 6):
        notices: list[str] = []
        years = dates.full_years(whole // 10_000, century, notices)
        if (time := dates.with_days(dates.from_months(years, whole // 100 % 100), whole % 100)) is not None:
            yield Axis(time, "YYMMDD", notices=notices)


def _after_the_year(years: np.ndarray, rest: np.ndarray, digits: int) -> dict[str, np.ndarray | None]:
    """The readings of the digits that follow a year."""
    if digits == 1:
        return {"YYYYQ": dates.from_quarters(years, rest)}
    if digits == 2:
        quarters = dates.from_quarters(years, rest) if np.ptp(years) else None
        return {"YYYYMM": dates.from_months(years, rest), "YYYYQQ": quarters, "YYYYWW": dates.from_weeks(years, rest)}
    if digits == 3:
        return {"YYYYDDD": dates.from_days_of_year(years, rest)}
    if digits % 2:
        return {}
    month, day, *clock = (rest // 10**place % 100 for place in range(digits - 2, -1, -2))
    time = dates.with_days(dates.from_months(years, month), day)
    for unit, counts in zip("hms", clock, strict=False):
        time = dates.with_clock(time, counts, unit)
    return {"YYYYMMDDhhmmss"[: digits + 4]: time}


def _dotted_readings(values: np.ndarray) -> Iterator[Axis]:
    """2001.01 or 01.2001 for January, or 2001.1 for the first quarter."""
    if dates.within(values, 1, 13) and is_whole(np.round(values * 10_000, 6)):
        months, years = np.divmod(np.round(values * 10_000).astype(np.int64), 10_000)
        if dates.within(years, 1600, 2200) and (time := dates.from_months(years, months)) is not None:
            yield Axis(time, "MM.YYYY")
    if not dates.within(values, 1000, 2999):
        return
    for form, scale, build in (("YYYY.MM", 100, dates.from_months), ("YYYY.Q", 10, dates.from_quarters)):
        if is_whole(np.round(values * scale, 6)):
            time = build(*np.divmod(np.round(values * scale).astype(np.int64), scale))
            if time is not None:
                yield Axis(time, form)


def from_decimal_years(values: np.ndarray) -> Axis | None:
    """The months, quarters or days that years with a fraction stand for. None if their step is none of these."""
    distinct = np.unique(values)
    if len(distinct) < 3 or not dates.within(values, 1, 9998):
        return None
    step = spacing(distinct).step or np.inf
    years = np.floor(values).astype(np.int64)
    first = dates.first_months(years)
    # A quarter of a step allows for rounding, whether the fraction marks a period's beginning or its middle.
    for months in (1, 3, 6):
        if abs(step * 12 / months - 1) < 0.02:
            periods = np.floor((values - years) * 12 / months + 0.25).astype(np.int64)
            return _if_distinct(first + periods * months * MONTH, len(distinct))
    if abs(step * 365.25 - 1) < 0.01:
        new_year = first.astype("datetime64[D]")
        length = ((first + 12 * MONTH).astype("datetime64[D]") - new_year) / DAY
        return _if_distinct(new_year + np.floor((values - years) * length + 0.25).astype(np.int64) * DAY, len(distinct))
    return None


def _if_distinct(time: np.ndarray, count: int) -> Axis | None:
    return Axis(time.astype(DATES), "decimal years") if len(np.unique(time)) == count else None


def to_decimal_years(time: np.ndarray) -> np.ndarray:
    """To within a day."""
    return 1970 + time.astype("datetime64[s]").astype(np.int64) / (365.2425 * 86400)
