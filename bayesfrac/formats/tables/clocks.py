"""One column as a time axis."""

import re

import numpy as np
import pandas as pd

from bayesfrac.errors import DataError
from bayesfrac.formats import cells
from bayesfrac.formats.request import SECONDS_IN, Request
from bayesfrac.formats.tables import date_numbers
from bayesfrac.formats.tables.axis import DATES, Axis
from bayesfrac.formats.tables.columns import seconds_per_unit
from bayesfrac.formats.tables.date_arithmetic import within
from bayesfrac.formats.tables.date_spellings import is_moment
from bayesfrac.formats.tables.date_text import read_moments, read_pattern
from bayesfrac.formats.tables.table_columns import Column
from bayesfrac.signals.dates import plain_axis
from bayesfrac.signals.timeaxis import SLOWEST_STREAM

_DATE_NAME = re.compile("date|datum|fecha|year|month|yyyy|period|quarter|week", re.IGNORECASE)
_CLOCK_NAME = re.compile("time|^t$|zeit", re.IGNORECASE)
_UNIX_SCALES = (1.0, 1e-3, 1e-6, 1e-9)


def read_clock(column: Column, request: Request) -> Axis | None:
    """What a column says about time. None if it is empty, or holds names such as those of weekdays."""
    series = column.cells if column.is_numeric or column.holds_times else cells.clean(column.cells)
    present = np.isfinite(column.numbers()) if column.is_numeric else series.notna().to_numpy()
    axis = _read(Column(column.name, series[present], column.role), request) if present.any() else None
    if axis is None:
        return None
    axis.columns = [column.name]
    if not present.all():
        time = np.full(len(series), "NaT" if axis.is_dated else np.nan, axis.time.dtype if axis.is_dated else float)
        time[present] = axis.time
        axis.time = time
    return axis


def _read(column: Column, request: Request) -> Axis | None:
    series = column.cells
    if series.dtype.kind == "m":
        return Axis(series.dt.total_seconds().to_numpy(), "durations", in_seconds=True)
    if column.holds_times:
        return Axis(plain_axis(pd.Index(series)), "dates")
    if "%" in (request.time_format or ""):
        return read_pattern(column.text(), column.name, request)
    if not column.is_numeric:
        if is_moment(series.iloc[0]) or series.iloc[:50].map(is_moment).mean() > 0.5:
            return read_moments(series, column.name, request)
        if np.isnan(cells.to_numbers(series)).all():
            return None
    if request.time_format:
        return _as_told(column.numbers(), column.name, request.time_format)
    return _from_numbers(column.numbers(), column.name, request.century)


def _as_told(values: np.ndarray, name: str, form: str) -> Axis:
    if form in SECONDS_IN:
        return _in_seconds(values, SECONDS_IN[form])
    if form == "excel":
        if not within(values, 0, 130_000):
            raise DataError(f"Column {name!r} is not in the range of a spreadsheet's days. Give another time_format.")
        return date_numbers.from_serial(values)
    return (date_numbers.from_decimal_years(values) if form == "years" else None) or _counts(values)


def _from_numbers(values: np.ndarray, name: str, century: int | None) -> Axis:
    if stated := seconds_per_unit(name):
        return _in_seconds(values, stated)
    if not np.isfinite(values).all():
        return _counts(values)
    if dates := as_dates(values, name, century):
        return dates
    if re.search("date|datum", name, re.IGNORECASE) and date_numbers.could_be_serial(values):
        return date_numbers.from_serial(values)
    if unix := _as_unix_time(values):
        return unix
    scale = _unstated_seconds(values, name)
    if scale is None:
        return _counts(values)
    axis = _in_seconds(values, scale)
    if date_numbers.could_be_serial(values):
        axis.notices.append(f"Column {name!r} was read as seconds. If it counts days, pass time_format='excel'.")
    return axis


def as_dates(values: np.ndarray, name: str, century: int | None) -> Axis | None:
    """Numbers as dates, if their digits or their steps show that they are."""
    named = bool(_DATE_NAME.search(name))
    if dates := date_numbers.from_digits(values, named, century):
        return dates
    if date_numbers.is_whole(values) or "stamp" in name.casefold() or not (named or within(values, 1500, 2200)):
        return None
    dates = date_numbers.from_decimal_years(values) if within(values, 100, 2999) else None
    if dates and not named:
        dates.notices.append(f"Column {name!r} was read as decimal years. If it counts seconds, pass time_format='s'.")
    return dates


def _as_unix_time(values: np.ndarray) -> Axis | None:
    """Seconds for a recording, and dates for a slower series."""
    scale = next((scale for scale in _UNIX_SCALES if 5e8 < values[0] * scale < 5e9), None)
    if scale is None:
        return None
    axis = _in_seconds(values, scale)
    axis.form = "Unix time"
    distinct = np.unique(axis.time)
    if len(distinct) > 1 and np.median(np.diff(distinct)) >= SLOWEST_STREAM and within(axis.time, 0, 10**10):
        return Axis(np.round(axis.time * 1e6).astype(np.int64).astype(DATES), axis.form)
    return axis


def _unstated_seconds(values: np.ndarray, name: str) -> float | None:
    """Seconds in one unit of a column that names none. Whole numbers may be counts of anything."""
    if not _CLOCK_NAME.search(name):
        return None
    steps = np.diff(values)
    step = (np.median(steps) or np.mean(steps)) if len(steps) else 0
    could_be_years = 1000 < values[0] < 2200 and step > 1 / 400 and "stamp" not in name.casefold()
    return 1.0 if 0 < abs(step) < 1 and not date_numbers.is_whole(values) and not could_be_years else None


def _in_seconds(values: np.ndarray, scale: float) -> Axis:
    unit = next(unit for unit, seconds in SECONDS_IN.items() if seconds == scale)
    return Axis(values / (1 / scale), f"numbers in {unit}", in_seconds=True)


def _counts(values: np.ndarray) -> Axis:
    return Axis(values.astype(np.int64) if date_numbers.is_whole(values) else values, "numbers with no unit")
