"""What a column's values say about its role, where its name says nothing or too little."""

import numpy as np
import pandas as pd

from bayesfrac.formats.request import Request
from bayesfrac.formats.tables.axis import Axis
from bayesfrac.formats.tables.clocks import as_dates
from bayesfrac.formats.tables.columns import is_for_remarks, may_identify, rated_signal
from bayesfrac.formats.tables.date_arithmetic import within
from bayesfrac.formats.tables.date_numbers import is_whole, to_decimal_years
from bayesfrac.formats.tables.table_columns import Column
from bayesfrac.signals.timeaxis import elapsed

LEAST_ROWS = 12
"""With fewer, a signal could pass for a clock by chance."""
_GLANCE = 200
"""Rows that are enough to see that a column is no clock."""


def mark_bookkeeping(columns: list[Column]) -> None:
    """Find the columns that rate another, or that name the data's source."""
    signals = [column for column in columns if column.role is None and column.is_numeric]
    names = {column.name for column in signals}
    ratings = [column for column in signals if rated_signal(column.name) in names and _holds_codes(column)]
    for column in ratings:
        if len(ratings) > 1 or len(column.name) > len(rated_signal(column.name) or "") + 1:
            column.assign("quality", f"codes beside {rated_signal(column.name)}")
    for column in signals:
        if column.name.casefold().endswith("_flag") and _holds_codes(column) and _others_remain([column], columns):
            column.assign("quality", "its name and values")
        elif is_for_remarks(column.name) and not len(_present(column)) and _others_remain([column], columns):
            column.assign("text", "its name, and it is empty")
        elif may_identify(column.name) and _names_sources(column) and _others_remain([column], columns):
            column.assign("identifier", "its name and values")


def mark_constants(columns: list[Column]) -> None:
    """Find the signals that never change, if some other does."""
    signals = [column for column in columns if column.role is None and column.is_numeric]
    constant = [column for column in signals if len(seen := _present(column)) >= LEAST_ROWS and not np.ptp(seen)]
    if _others_remain(constant, columns):
        for column in constant:
            column.assign("constant", "its values")


def restore_measurements(columns: list[Column]) -> None:
    """Find the signals that are named like a counter, such as a price index, and a clock that is named like trials."""
    timed = any(column.role == "time" for column in columns)
    for column in columns:
        if column.role == "index" and column.is_numeric and _measures(column, timed):
            column.assign(None, "its values")
        elif column.name.casefold() == "epoch" and column.is_numeric and not timed and _is_unix_time(column):
            column.assign("time", "its values")


def _is_unix_time(column: Column) -> bool:
    return column.cells.is_unique and bool((column.numbers() > 5e8).all())


def _measures(column: Column, timed: bool) -> bool:
    values = _present(column)
    if len(values) < LEAST_ROWS:
        return False
    steps = np.diff(values)
    wanders = bool(min((steps > 0).mean(), (steps < 0).mean()) > 0.2)
    if not is_whole(values):
        return wanders or (timed and not _is_ramp(column, first=True, timed=False))
    is_shuffled_count = len(np.unique(values)) == len(values) or _names_sources(column)
    return column.name.casefold() in ("index", "samples") and wanders and not is_shuffled_count


def _holds_codes(column: Column) -> bool:
    values = _present(column)
    return is_whole(values) and bool((values >= 0).all())


def _names_sources(column: Column) -> bool:
    """Whether a column has one value, or a few that come in long blocks or in turn."""
    values = _present(column)
    count = len(np.unique(values))
    in_blocks = np.count_nonzero(np.diff(values)) == count - 1
    in_turn = count < len(values) and (values[count:] == values[:-count]).mean() > 0.9
    return len(values) >= 5 * count > 0 and (count == 1 or in_turn or (in_blocks and is_whole(values)))


def mark_clocks(columns: list[Column], request: Request) -> None:
    """Find the columns of a file that hold dates, times or counts of rows under some other name."""
    timed = any(column.role == "time" for column in columns)
    candidates = [column for column in columns if column.role in (None, "index") and column.is_numeric]
    for column in candidates:
        if (_holds_dates(column, request) or _holds_years(column)) and _others_remain([column], columns):
            column.assign("time", "its values are dates")
    ramps = [column for column in candidates if column.role is None and _is_ramp(column, column is columns[0], timed)]
    if _others_remain(ramps, columns):
        for column in ramps:
            timed = any(other.role == "time" for other in columns)
            column.assign("index" if timed else "time", "it rises in equal steps")
    for column in candidates:
        if column.role is None and _counts_round(column) and _others_remain([column], columns):
            column.assign("index", "it counts up and begins again")


def starts_with_clock(frame: pd.DataFrame) -> bool:
    first = Column(str(frame.columns[0]), frame.iloc[:, 0], None)
    return frame.shape[1] > 1 and first.is_numeric and _is_ramp(first, first=True, timed=False)


def mark_echoes(columns: list[Column], axis: Axis, in_file: bool) -> None:
    """Find the columns that say again what the dates say: the year, the month, or the time in another unit."""
    if not axis.is_dated or len(axis.time) < LEAST_ROWS or np.isnat(axis.time).any():
        return
    for column in columns:
        if column.role is None and column.is_numeric and _others_remain([column], columns):
            values = column.numbers()
            repeats_in_file = in_file and (_runs_with(values, elapsed(axis.time)) or _repeats_day(values, axis))
            if repeats_in_file or _repeats_calendar(values, axis):
                column.assign("time", "it repeats the date")


def _repeats_calendar(values: np.ndarray, axis: Axis) -> bool:
    if not (within(values, 1, 12) or within(values, 1000, 3000)):
        return False
    months = axis.time.astype("datetime64[M]").astype(np.int64)
    play = float(np.median(abs(axis.steps))) / (365 * 86400) + 0.01
    echoes = (
        abs(values - to_decimal_years(axis.time)) <= play,
        values == months // 12 + 1970,
        values == months % 12 + 1,
    )
    return bool(np.ptp(months) >= 6 and any(same.all() for same in echoes))


def _repeats_day(values: np.ndarray, axis: Axis) -> bool:
    """Whether a column is the hour, the day of the week, month or year, or the week."""
    if not within(values, 0, 366) or not is_whole(values) or len(np.unique(values)) < 5:
        return False
    dates = pd.DatetimeIndex(axis.time)
    parts = (dates.hour, dates.day, dates.day_of_year, dates.isocalendar().week)
    is_weekday = within(values, 0, 7) and not np.ptp((values - dates.day_of_week.to_numpy()) % 7)
    return is_weekday or any(np.array_equal(values, part.to_numpy(int)) for part in parts)


def _runs_with(values: np.ndarray, clock: np.ndarray) -> bool:
    if not np.isfinite(values).all() or values[-1] == values[0] or not clock[-1]:
        return False
    return bool(abs((values - values[0]) / (values[-1] - values[0]) - clock / clock[-1]).max() < 1e-6)


def _others_remain(leaving: list[Column], columns: list[Column]) -> bool:
    return any(column.role is None and all(column is not other for other in leaving) for column in columns)


def _present(column: Column) -> np.ndarray:
    values = column.numbers()
    return values[np.isfinite(values)]


def _runs_one_way(values: np.ndarray) -> bool:
    steps = np.diff(values[:_GLANCE])
    return bool(min((steps > 0).sum(), (steps < 0).sum()) <= 0.02 * len(steps) and steps.any())


def _holds_dates(column: Column, request: Request) -> bool:
    values = _present(column)
    may_begin_with_month = within(values, 1, 13) and not is_whole(values)
    if len(values) < LEAST_ROWS or not (may_begin_with_month or _runs_one_way(values)):
        return False
    dates = as_dates(values, "", request.century)
    if dates is None:
        return False
    steps = np.diff(elapsed(np.unique(dates.time)))
    if dates.form == "decimal years":
        gaps = np.diff(np.unique(values))
        return bool((abs(gaps / np.median(gaps) - 1) < 0.5).mean() > 0.9)
    return len(steps) >= 5 and (abs(steps / np.median(steps) - 1) < 0.15).mean() > 0.6


def _holds_years(column: Column) -> bool:
    """Whether a column counts the years of a series that has several rows a year."""
    values = _present(column)
    if len(values) < LEAST_ROWS or not is_whole(values) or not within(values, 1000, 2200):
        return False
    turns = np.flatnonzero(np.diff(values))
    return bool(len(turns) > 2 and (np.diff(values)[turns] == 1).all() and np.ptp(np.diff(turns)) <= 1)


def _is_ramp(column: Column, first: bool, timed: bool) -> bool:
    """Whether a column rises in equal steps, as times and counters do and signals do not.

    Less is asked of the first column of a table that has no other time.
    """
    values = _present(column)
    expected = first and not timed
    if len(values) < (5 if expected else LEAST_ROWS) or not _runs_one_way(values):
        return False
    steps = np.diff(values)
    if (steps <= 0).any():
        return False
    if np.mean(abs(steps / np.median(steps) - 1) < (0.01 if expected else 1e-6)) > 0.9:
        return True
    return _is_rounded_ramp(values) or (expected and _is_jittered_ramp(values))


def _off_line(values: np.ndarray) -> np.ndarray:
    rows = np.arange(len(values))
    return values - np.polyval(np.polyfit(rows, values, 1), rows)


def _is_rounded_ramp(values: np.ndarray) -> bool:
    """Rounding leaves steps of two sizes, and errors that do not add up as those of a rising signal do."""
    steps = np.diff(values)
    grain = np.ptp(steps)
    two_sizes = np.minimum(steps - steps.min(), steps.max() - steps) <= 1e-3 * grain
    return bool(len(values) >= 30 and two_sizes.all() and abs(_off_line(values)).max() < 0.7 * grain)


def _is_jittered_ramp(values: np.ndarray) -> bool:
    errors = _off_line(values)
    steps = np.diff(values)
    return bool(len(values) >= 50 and abs(errors).max() < 0.6 * steps.mean() and errors.std() < 0.85 * steps.std())


def _counts_round(column: Column) -> bool:
    """Whether a column is a packet's counter, such as 0 to 255."""
    values = column.numbers()
    steps = np.diff(values)
    return bool(len(values) >= 50 and (steps == 1).mean() > 0.95 and (steps < 0).any() and values.min() in (0, 1))
