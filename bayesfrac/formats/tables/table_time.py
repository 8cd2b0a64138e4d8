"""A table's time axis, from its time columns."""

import re

import numpy as np
import pandas as pd

from bayesfrac.formats import cells
from bayesfrac.formats.tables.columns import seconds_per_unit
from bayesfrac.formats.tables.table_columns import Column
from bayesfrac.signals.block import Block
from bayesfrac.signals.timeaxis import elapsed, follow_clock

SPREADSHEET_EPOCH = "1899-12-30"
_CYCLIC = ("quarter", "month", "week", "day", "hour", "minute", "second")


def set_time(block: Block, columns: list[Column], dayfirst: bool | None) -> None:
    clocks = [(column, _clock(column, dayfirst)) for column in columns if column.cells.notna().any()]
    combined = _combine(clocks)
    if combined is None:
        return
    column, time = combined
    missing = ~np.isfinite(time)
    if missing.all():
        return
    if missing.any():
        block.notices.append(f"{missing.sum()} of the rows have no time. They keep their place between the others.")
        time = _fill(time, missing)
    if time.dtype.kind in "fiu":
        scale = _seconds(column, time)
        if scale and not seconds_per_unit(column.name) and _could_be_serial_dates(time):
            block.notices.append(f"Column {column.name!r} was read as seconds. If it counts days, name it 'date'.")
        block.in_seconds = scale is not None
        time = time / (1 / scale) if scale else time
    stated = block.sfreq is not None
    follow_clock(block, time, in_seconds=block.in_seconds)
    block.time = time
    if stated and block.sfreq and (block.in_seconds or time.dtype.kind == "M"):
        block.time, block.in_seconds = _steady_time(block, elapsed(time), block.sfreq), True


def _clock(column: Column, dayfirst: bool | None) -> np.ndarray:
    series = column.cells
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        series = series.dt.tz_convert(None)
    if series.dtype.kind == "m":
        column.name = "seconds"
        return series.dt.total_seconds().to_numpy()
    if series.dtype.kind == "M":
        return series.to_numpy()
    text = None if column.is_numeric else cells.clean(series)
    if text is not None and text.notna().any() and cells.is_moment(text.dropna().iloc[0]):
        time = cells.to_moments(text, column.name, dayfirst)
        column.name = column.name if time.dtype.kind == "M" else "seconds"
        return time
    if text is not None and np.isnan(cells.to_numbers(text)).all():
        return np.arange(len(text))  # Names of months or days: the rows are counted instead.
    values = column.numbers()
    if re.search("date|datum", column.name, re.IGNORECASE) and _could_be_serial_dates(values):
        return pd.to_datetime(values, unit="D", origin=SPREADSHEET_EPOCH).round("ms").to_numpy()
    if not (np.isfinite(values).all() and (values == np.round(values)).all()):
        return values
    whole = values.astype(np.int64)
    if whole.min() >= 1000_01_01 and whole.max() <= 2999_12_31:
        dates = pd.to_datetime(whole.astype(str), format="%Y%m%d", errors="coerce")
        return whole if dates.hasnans else dates.to_numpy()
    return whole


def _could_be_serial_dates(values: np.ndarray) -> bool:
    """Whether numbers are in the range of a spreadsheet's day counts for 1927 to 2119."""
    return not ((values < 10_000) | (values > 80_000)).any()


def _combine(clocks: list[tuple[Column, np.ndarray]]) -> tuple[Column, np.ndarray] | None:
    """Join a date with a time of day, or a year with a month. Otherwise the first column is the time axis."""
    named = {column.name.casefold(): time for column, time in clocks}
    dates = [time for _, time in clocks if time.dtype.kind == "M"]
    if dates and "seconds" in named and (dates[0] == dates[0].astype("datetime64[D]")).all():
        return clocks[0][0], dates[0] + pd.to_timedelta(np.round(named["seconds"] % 86400, 6), unit="s").to_numpy()
    if {"year", "month"} <= set(named):
        parts = {key: named[key] for key in ("year", "month", "day", "hour", "minute", "second") if key in named}
        joined = pd.to_datetime(pd.DataFrame({"day": 1, **parts}), errors="coerce")
        if not joined.hasnans:
            return clocks[0][0], joined.to_numpy()
    running = (pair for pair in clocks if pair[0].name.casefold() not in _CYCLIC or not _wraps(pair[1]))
    return next(running, None)


def _wraps(time: np.ndarray) -> bool:
    return bool((time[1:] < time[:-1]).any())


def _fill(time: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Place rows that have no time on the line through their neighbours."""
    rows, present = np.arange(len(time)), time[~missing]
    clock = elapsed(present)
    step = (clock[-1] / np.ptp(rows[~missing])) if len(present) > 1 else 1.0
    filled = np.interp(rows, rows[~missing], clock - step * rows[~missing]) + step * rows
    offset = pd.to_timedelta(filled, unit="s").to_numpy() if time.dtype.kind == "M" else filled
    return np.where(missing, present[0] + offset, time)


def _seconds(column: Column, time: np.ndarray) -> float | None:
    """Seconds in one unit of a numeric time column. Whole numbers with no stated unit may be counts of anything."""
    stated = seconds_per_unit(column.name)
    if stated or not re.search("time|^t$|zeit", column.name, re.IGNORECASE):
        return stated
    for scale in (1.0, 1e-3, 1e-6, 1e-9):
        if 5e8 < time[0] * scale < 5e9:  # Unix time
            return scale
    fractional = time.dtype.kind == "f" and 0 < np.median(np.diff(time) if len(time) > 1 else 0) < 1
    return 1.0 if fractional and not 1000 < time[0] < 2200 else None


def _steady_time(block: Block, clock: np.ndarray, sfreq: float) -> np.ndarray:
    """Seconds at the stated rate, without the clock's jitter but with its gaps."""
    return np.concatenate([clock[span.start] + np.arange(span.stop - span.start) / sfreq for span in block.spans])
