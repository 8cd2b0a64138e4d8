"""Dates, periods such as 2001Q1, and times of day that are written as text."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from bayesfrac.errors import DataError
from bayesfrac.formats.request import Request
from bayesfrac.formats.tables.axis import DATES, TIME_OF_DAY, Axis
from bayesfrac.formats.tables.date_arithmetic import from_weeks, full_years
from bayesfrac.formats.tables.date_spellings import CLOCK, DURATION, MONTH_NAME, PERIODS, respell
from bayesfrac.signals.calendars import DAY
from bayesfrac.signals.dates import without_zone
from bayesfrac.signals.timeaxis import elapsed

_SHORT_YEAR = rf"(?i)^(\d\d?[-/.]\s?\d\d?[-/.]\s?|(?:\d\d?[- /]?)?(?:{MONTH_NAME})[- /]?)(\d\d)((?:[ T]+\d+:.*)?)$"
_ZONE = r"(?<=:\d\d)(\.\d+)?\s?(?:UTC|GMT)?[-+]\d\d:?(?:\d\d)?$"
_FULL_YEAR = r"(?<![\dT])(\d{4})(?!\d)"
_FOUR_CENTURIES = 146_097 * DAY
_END_OF_DAY = r"(?<=[ T])24(?=:00)"
_LEAST_SERIES = 12


def read_moments(text: pd.Series, name: str, request: Request) -> Axis:
    """Cells, none of them missing, as dates; or as seconds if they hold only a time of day."""
    if name.casefold() in ("time", "zeit") and _is_dotted_clock(text):
        text = text.str.replace(".", ":")
    first = text.iloc[0]
    if CLOCK.match(first):
        return Axis(to_seconds(text, name), TIME_OF_DAY, in_seconds=True)
    if DURATION.match(first) and text.str.match(DURATION).all():
        return Axis(pd.to_timedelta(text).dt.total_seconds().to_numpy(), "durations", in_seconds=True)
    if periods := read_periods(text, name):
        return periods
    axis = _best_reading(_readings(respell(text), request), text, name)
    axis.form = f"dates such as {first}{axis.form}"
    return axis


def _is_dotted_clock(text: pd.Series) -> bool:
    """Whether cells are like 18.00.00. A date has no day or month 00."""
    return bool(text.str.fullmatch(r"[012]?\d\.[0-5]\d\.[0-5]\d").all() and text.str.contains(r"\.00\.").any())


def read_pattern(text: pd.Series, name: str, request: Request) -> Axis:
    """Cells in the user's own `time_format`."""
    pattern = str(request.time_format)
    try:
        dates = _in_any_year(text, format=pattern)
    except ValueError as error:
        raise DataError(f"time_format={pattern!r} is not a pattern for dates ({error}). Correct it.") from None
    if dates.hasnans:
        raise not_a_moment(text, name, int(dates.isna().argmax()), f"does not fit time_format={pattern!r}")
    axis = Axis(dates.to_numpy(), pattern)
    if "%y" in pattern:
        years = dates.dt.year.to_numpy()
        months = axis.time.astype("datetime64[M]")
        shift = 12 * (full_years(years % 100, request.century, axis.notices) - years)
        axis.time = (months + shift.astype("timedelta64[M]")).astype(DATES) + (axis.time - months)
    elif "%z" in pattern:
        local = pd.to_datetime(_strip_zone(text), format=pattern.replace("%z", "").strip(), errors="coerce")
        axis.time = axis.time if local.hasnans else without_zone(local.to_numpy(), axis.time)
    return axis


def _readings(text: pd.Series, request: Request) -> list[Axis]:
    """The dates in each order of day and month that their spelling allows."""
    first = text.iloc[0]
    if not re.match(r"\d{1,2}[-/.]\s?\d{1,2}[-/.]", first):
        orders = [False]
    elif request.dayfirst is None:
        orders = [True] if re.match(r"\d+\.", first) else [False, True]
    else:
        orders = [request.dayfirst]
    notices: list[str] = []
    spelt = _with_full_years(text, request.century, notices)
    numeric = len(orders) > 1 or orders[0] or request.dayfirst is not None
    forms = {True: ", day first", False: ", month first" if numeric else ""}
    readings = [Axis(_to_dates(spelt, order), forms[order], notices=notices) for order in orders]
    if request.dayfirst is None and text.str.match(r"\d\d([-/.])\d\d\1\d\d\b").all():
        year_first = Axis(np.empty(0), ", year first")
        years = full_years(text.str[:2].to_numpy(int), request.century, year_first.notices)
        year_first.time = _to_dates(years.astype(str).astype(object) + text.str[2:], False)
        if 3 * _roughness(year_first.time) < min(_roughness(reading.time) for reading in readings):
            return [year_first]
    return readings


def _with_full_years(text: pd.Series, century: int | None, notices: list[str]) -> pd.Series:
    if not re.match(_SHORT_YEAR, text.iloc[0]):
        return text
    fields = text.str.extract(_SHORT_YEAR).dropna()
    years = full_years(fields[1].to_numpy(int), century, notices).astype(str).astype(object)
    before = fields[0].str.replace(r"^(?=[A-Za-z])", "01-", regex=True)  # Jan-20, as spreadsheets write a month
    return (before + years + fields[2]).reindex(text.index).fillna(text)


def _best_reading(readings: list[Axis], text: pd.Series, name: str) -> Axis:
    complete = [reading for reading in readings if not np.isnat(reading.time).any()]
    if not complete:
        raise not_a_moment(text, name, max(int(np.isnat(reading.time).argmax()) for reading in readings))
    complete.sort(key=lambda reading: _roughness(reading.time))
    best, other = complete[0], complete[-1]
    if not np.array_equal(best.time, other.time) and _roughness(other.time) <= 3 * _roughness(best.time):
        raise DataError(
            f"The dates in column {name!r}, such as {text.iloc[0]!r}, can be read with the day or the month first. "
            "Read the file with dayfirst=True or dayfirst=False, or write dates as YYYY-MM-DD."
        )
    return best


def _to_dates(text: pd.Series, dayfirst: bool) -> np.ndarray:
    """Dates in one order of day and month; NaT for those that do not fit it."""
    dates = _parse(text, dayfirst)
    if dates.hasnans and (ends_day := text.str.contains(_END_OF_DAY)).any():
        midnights = _to_dates(text.str.replace(_END_OF_DAY, "00", regex=True), dayfirst)
        return midnights + ends_day.to_numpy(int) * DAY
    leading = text.str.extract(r"^(\d{1,2})[-/.]\s?\d{1,2}[-/.]\s?\d")[0].astype(float)
    swapped = (leading <= 12) & (dates.dt.month == leading) & (dates.dt.day > 12) if dayfirst else leading > 12
    universal = dates.where(~swapped).to_numpy()
    if not re.search(_ZONE, text.iloc[0]) or np.isnat(universal).any():
        return universal
    return without_zone(_parse(_strip_zone(text), dayfirst).to_numpy(), universal)


def _strip_zone(text: pd.Series) -> pd.Series:
    return text.str.replace(_ZONE, r"\1", regex=True)


def _parse(text: pd.Series, dayfirst: bool) -> pd.Series:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        dates = _in_any_year(text, dayfirst=dayfirst)
        return _in_any_year(text, dayfirst=dayfirst, format="mixed") if dates.hasnans else dates


def _in_any_year(text: pd.Series, **options: Any) -> pd.Series:
    """In UTC. Before version 3, pandas parses only 1678 to 2261; but the calendar repeats every 400 years."""
    dates = pd.to_datetime(text, errors="coerce", utc=True, **options).dt.tz_localize(None)
    if not dates.hasnans:
        return dates
    years = text.str.extract(_FULL_YEAR)[0].astype(float)
    if years.hasnans or years.between(1678, 2261).all():
        return dates
    moved = text.str.replace(_FULL_YEAR, lambda year: str(1800 + (int(year[0]) - 1800) % 400), n=1, regex=True)
    cycles = (years.to_numpy(int) - 1800) // 400
    return pd.Series(_in_any_year(moved, **options).to_numpy(DATES) + cycles * _FOUR_CENTURIES, text.index)


def _roughness(dates: np.ndarray) -> float:
    """How far the steps are from equal: 1 if they are."""
    if np.isnat(dates).any():
        return np.inf
    steps = np.diff(elapsed(np.unique(dates)))
    return float(steps.max() / np.median(steps)) * _turns(dates) if len(steps) else 1.0


def _turns(dates: np.ndarray) -> int:
    """One more than the steps that go against the main direction."""
    steps = np.diff(elapsed(dates))
    return 1 + int(min((steps > 0).sum(), (steps < 0).sum()))


def read_periods(text: pd.Series, name: str) -> Axis | None:
    first = text.iloc[0]
    if _are_seasons(text):
        return Axis(text.str[:4].to_numpy(np.int64), f"the first year of seasons such as {first}")
    for pattern, form in PERIODS.items():
        if re.fullmatch(pattern, first, re.IGNORECASE) and text.str.fullmatch(pattern, case=False).all():
            return Axis(_to_periods(text, pattern, name), f"{form} such as {first}")
    return None


def _are_seasons(text: pd.Series) -> bool:
    """Whether each cell is a year and the next, as winters and fiscal years are written."""
    pattern = r"\d{4}[-/]\d\d"
    if len(text) < 2 or not re.fullmatch(pattern, text.iloc[0]) or not text.str.fullmatch(pattern).all():
        return False
    return bool(((text.str[:4].astype(int) + 1) % 100 == text.str[5:].astype(int)).all())


def _to_periods(text: pd.Series, pattern: str, name: str) -> np.ndarray:
    """The first day of each month, quarter, half-year or week."""
    fields = text.str.extract(pattern, flags=re.IGNORECASE).astype(int)
    years = fields.pop("year").to_numpy()
    (kind,) = fields.columns
    counts = fields[kind].to_numpy()
    wrong = (counts < 1) | (counts > (53 if kind == "week" else 12))
    if wrong.any():
        raise not_a_moment(text, name, int(wrong.argmax()))
    if kind == "week":
        return np.asarray(from_weeks(years, counts), DATES)
    months = (counts - 1) * {"month": 1, "quarter": 3, "half": 6}[kind]
    return ((years - 1970) * 12 + months).astype("datetime64[M]").astype(DATES)


def to_seconds(text: pd.Series, name: str) -> np.ndarray:
    parts = text.str.lower().str.replace(",", ".").str.extract(r"^(\d+):(\d+(?:\.\d+)?)(?::([\d.]+))?\s?([ap]m)?$")
    if parts[0].hasnans:
        raise not_a_moment(text, name, int(parts[0].isna().argmax()))
    first, second, third = (parts[i].astype(float).to_numpy() for i in range(3))
    if np.isnan(third).all() and (text.str.contains("[.,]").any() or first.max() > 24):
        seconds, period = 60 * first + second, 3600
    else:
        hours = np.where(parts[3].notna(), first % 12 + 12 * (parts[3] == "pm").to_numpy(dtype=float), first)
        seconds, period = 3600 * hours + 60 * second + np.nan_to_num(third), 86400
    wraps = np.diff(seconds, prepend=seconds[0]) < -period / 2
    return seconds + period * np.cumsum(wraps)


def not_a_moment(text: pd.Series, name: str, row: int, fault: str = "is not a date or time") -> DataError:
    where = f"{text.index.name or 'row'} {text.index[row]}"
    message = f"Column {name!r} holds {text.iloc[row]!r} in {where}, which {fault}. "
    message += "Correct it, or give the dates' pattern as time_format."
    if text.index.name == "line" and (start := _last_series(text)):
        message += f" To read only the rows from {text.iloc[start]!r} on, pass skip_lines={text.index[start] - 1}."
    return DataError(message)


def _last_series(text: pd.Series) -> int:
    """Where the dates change their spelling for good, as when months follow years. 0 if they do not."""
    shapes = text.str.replace(r"\d+", "9", regex=True).str.replace(r"[^\W\d]+", "a", regex=True)
    like_last = (shapes == shapes.iloc[-1]).to_numpy()
    start = int(like_last.argmax())
    return start if like_last[start:].all() and like_last.sum() >= _LEAST_SERIES else 0
