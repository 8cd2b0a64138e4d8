"""Choosing a table's time axis among its columns, and giving it to the samples."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesfrac.errors import DataError
from bayesfrac.formats.request import Request
from bayesfrac.formats.tables.axis import Axis
from bayesfrac.formats.tables.clocks import read_clock
from bayesfrac.formats.tables.columns import date_part
from bayesfrac.formats.tables.date_parts import joined_axes
from bayesfrac.formats.tables.date_spellings import CLOCK
from bayesfrac.formats.tables.table_columns import AS_TOLD, Column
from bayesfrac.signals.block import Block
from bayesfrac.signals.timeaxis import elapsed, follow_clock, steady_time


def choose_axis(columns: list[Column], request: Request) -> Axis | None:
    """The first column, or set of columns, that runs about as steadily as any. Dates come before bare counts."""
    timing = [column for column in columns if column.role == "time"]
    told = [column for column in timing if column.reason == AS_TOLD]
    if request.time_format and "%" in request.time_format and len(told) > 1:
        return _by_one_pattern(told, request)
    clocks = [axis for column in told or timing if (axis := _clock(column, request, timing))]
    open_to_use = [
        column for column in columns if column.role in ("time", None, "text", "index") and column.reason != AS_TOLD
    ]
    joined = [] if request.time_format == "count" else joined_axes(told or open_to_use, clocks, request.century)
    candidates = [*joined, *(axis for axis in clocks if not _goes_round(axis))]
    if not candidates:
        return None
    best = max(axis.progress for axis in candidates)
    steady = [axis for axis in candidates if axis.progress >= 0.6 * best]
    return _filled(next((axis for axis in steady if axis.is_dated or axis.in_seconds), steady[0]))


def _clock(column: Column, request: Request, timing: list[Column]) -> Axis | None:
    """A `time_format` is for the first time column, unless the user has named the column."""
    if request.time_format and column is not timing[0] and column.reason != AS_TOLD:
        return None
    try:
        return read_clock(column, request)
    except DataError:
        is_stamp_of_export = len(timing) > 1 and column.cells.nunique() == 1 < len(column.cells)
        if is_stamp_of_export and any(other.cells.nunique() > 1 and not _is_time_of_day(other) for other in timing):
            return None
        raise


def _is_time_of_day(column: Column) -> bool:
    return bool(CLOCK.match(str(column.cells.iloc[0]))) or date_part(column.name) == "hour"


def _by_one_pattern(columns: list[Column], request: Request) -> Axis | None:
    text = columns[0].text().str.cat([column.text() for column in columns[1:]], sep=" ")
    axis = read_clock(Column(columns[0].name, text, "time"), request)
    return axis and _filled(replace(axis, columns=[column.name for column in columns]))


def _goes_round(axis: Axis) -> bool:
    """Whether this is a month or an hour with no year or day to go with it."""
    cyclic = date_part(axis.columns[0]) not in (None, "year")
    return cyclic and not axis.is_dated and bool((axis.steps < 0).any())


def _filled(axis: Axis) -> Axis:
    """Place rows that have no time on the line through their neighbours."""
    missing = ~np.isfinite(axis.time)
    if not missing.any() or missing.all():
        return axis
    axis.notices.append(f"{missing.sum()} of the rows have no time. They keep their place between the others.")
    rows = np.arange(len(missing))
    present = axis.time[~missing]
    clock = elapsed(present)
    step = clock[-1] / np.ptp(rows[~missing]) if len(present) > 1 else 1.0
    filled = np.interp(rows, rows[~missing], clock - step * rows[~missing]) + step * rows
    offset = pd.to_timedelta(filled, unit="s").to_numpy() if axis.is_dated else filled
    return replace(axis, time=np.where(missing, present[0] + offset, axis.time))


def set_time(block: Block, axis: Axis, gaps_confirmed: bool) -> None:
    """Give the block its times, its rate and its gaps. A rate that it has already takes precedence."""
    stated = block.sfreq is not None
    parts = len(block.spans)
    block.time, block.in_seconds = axis.time, axis.in_seconds
    catches_up = follow_clock(block, axis.time, in_seconds=axis.in_seconds)
    if parts == 1 and not gaps_confirmed and not axis.is_dated and not axis.in_seconds:
        _check_rhythm_of_gaps(block, axis)
    if not block.sfreq or not (axis.in_seconds or axis.is_dated):
        return
    steady = steady_time(block, elapsed(axis.time), block.sfreq)
    if stated:
        block.time, block.in_seconds = steady, True
    elif catches_up:
        offsets = np.round(steady * 1e6).astype("timedelta64[us]") if axis.is_dated else steady
        block.time = axis.time[0] + offsets
        block.notices.append(
            f"The timestamps are coarse, or run late or early and catch up. The samples are taken to be evenly "
            f"spaced, at {block.sfreq:g} Hz. If the rate is another, give it as sfreq."
        )


def _check_rhythm_of_gaps(block: Block, axis: Axis) -> None:
    """Numbers that leap after every twelfth row are more likely months in disguise than trials."""
    starts = np.array(block.starts, dtype=int)
    if len(starts) >= 3 and set(np.diff(starts)) in ({4}, {12}) and (axis.steps[starts - 1] > 0).all():
        raise DataError(
            f"Time in {axis.label} leaps after every {starts[1] - starts[0]} rows. Either the numbers are dates and no "
            "row is missing: pass join_gaps=True, or their pattern as time_format. Or these are gaps: pass "
            "join_gaps=False."
        )
