"""Tables as blocks: which columns are signals, and what the others say about time, trials and events."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesfrac.data import cells
from bayesfrac.data.block import Block, Event, changes, check_size, listing
from bayesfrac.data.channels import Choice, are_positions, find, pick, tidy_names
from bayesfrac.data.columns import roles, seconds_per_unit, unit_in
from bayesfrac.data.timeaxis import elapsed, follow_clock
from bayesfrac.errors import DataError, OptionError

MAX_EVENTS = 100_000
_LIKE_NUMBER = re.compile(r"[-+\u2212<>(=$€£'\"]*\s?[.,]?\d")


@dataclass
class Column:
    name: str
    cells: pd.Series
    """Indexed by what a message should call each row."""
    role: str | None
    """None for a signal."""

    @property
    def is_numeric(self) -> bool:
        return self.cells.dtype.kind in "fiub"

    def numbers(self) -> np.ndarray:
        if self.is_numeric:
            return self.cells.to_numpy(dtype=np.float64, na_value=np.nan)
        if self.cells.dtype.kind == "c":
            raise DataError(f"Column {self.name!r} is complex. Pass its real part or its magnitude.")
        text = cells.clean(self.cells)
        values = cells.to_numbers(text)
        unread = np.flatnonzero(np.isnan(values) & text.notna().to_numpy())
        if len(unread):
            raise DataError(
                f"Column {self.name!r} holds the text {text.iloc[unread[0]]!r} in {text.index.name or 'row'} "
                f"{text.index[unread[0]]}, where a number belongs ({len(unread)} such cells). "
                "Correct it, leave it empty to mark it as missing, or leave the column out."
            )
        return values


def split_columns(frame: pd.DataFrame, notices: list[str]) -> list[Column]:
    """Give each column a role from its name and, where that says nothing, from what it holds."""
    labels = [" ".join(map(str, label)) if isinstance(label, tuple) else label for label in frame.columns]
    named_roles = roles([str(label) for label in labels])
    names = tidy_names(labels, notices if len(set(labels)) < len(labels) and _shared(labels, named_roles) else [])
    columns = [Column(name, frame.iloc[:, i], named_roles[i]) for i, name in enumerate(names)]
    for column in columns:
        column.role = _role(column)
    return columns


def _shared(labels: list[str], named_roles: list) -> bool:
    signals = [label for label, role in zip(labels, named_roles, strict=True) if role is None]
    return len(set(signals)) < len(signals)


def _role(column: Column) -> str | None:
    dtype = column.cells.dtype
    if dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype):
        return "time"
    if dtype.kind == "b" or isinstance(dtype, pd.CategoricalDtype):
        return column.role or "marker"
    if dtype.kind in "fiuc":
        if column.role == "time" and column.name.casefold() in ("t", "time") and dtype.kind != "c":
            steps = np.diff(column.numbers())
            if column.name.casefold() == "t" and (steps < 0).sum() > 0.25 * len(steps) and (steps > 0).any():
                return None  # Temperature, say.
        return column.role
    sample = cells.clean(column.cells.dropna().iloc[:: max(1, column.cells.count() // 200)]).dropna()
    if sample.empty:
        return column.role
    if sample.map(cells.is_moment).mean() > 0.5:
        return column.role or "time"
    like_numbers = sample.map(lambda cell: bool(_LIKE_NUMBER.match(cell))).mean() >= 0.2
    return column.role or (None if like_numbers else "text")


def from_frame(
    frame: pd.DataFrame,
    choice: Choice = None,
    *,
    time_column: str | int | None = None,
    dayfirst: bool | None = None,
    sfreq: float | None = None,
) -> Block:
    """A table with one row a sample. A known `sfreq` takes precedence over the time column's."""
    if frame.empty:
        check_size(*frame.shape)
    notices: list[str] = []
    index, (frame, levels) = frame.index, _index_to_columns(frame)
    columns = split_columns(frame, notices)
    if time_column is not None:
        _set_time_column(columns, time_column)
    signals = [i for i, column in enumerate(columns) if column.role is None]
    picked = pick([column.name for column in columns], choice, signals)
    if picked is None:
        picked = signals
        left_out = [f"{column.name} ({column.role})" for column in columns if column.role]
        if not signals:
            raise DataError(f"No column holds a signal: found {listing(left_out)}. Pick columns by name to use them.")
        if left_out:
            notices.append(f"Left out columns that are not signals: {listing(left_out, 24)}.")
    check_size(len(frame), len(picked))
    names = [columns[i].name for i in picked]
    block = Block(
        np.column_stack([columns[i].numbers() for i in picked]),
        names=None if are_positions([column.name for column in columns]) else names,
        sfreq=sfreq,
        units=[unit_in(name) for name in names],
        notices=notices,
    )
    others = levels + [column for i, column in enumerate(columns) if i not in picked]
    _set_trials(block, [column for column in others if column.role == "trial"])
    _set_time(block, [column for column in others if column.role == "time"], dayfirst)
    if block.time is None and index.dtype.kind in "fiu" and index.name != "line" and index.is_monotonic_increasing:
        block.time = index.to_numpy()
        follow_clock(block, block.time, in_seconds=False)
    for column in others:
        if column.role == "marker":
            block.events += marker_events(column.cells, block)
    return block


def _index_to_columns(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[Column]]:
    """The levels of the index that hold times or trials."""
    index, levels = frame.index, []
    if isinstance(index, pd.RangeIndex) and index.name is None:
        return frame, []
    for i, name in enumerate(index.names):
        level = Column(str(name or "index"), pd.Series(index.get_level_values(i)), roles([str(name)])[0])
        level.role = _role(level)
        if index.nlevels > 1 and level.role != "time":
            level.role = "trial" if i < index.nlevels - 1 else None
        levels.append(level)
    return (frame if index.name == "line" else frame.reset_index(drop=True)), levels


def _set_time_column(columns: list[Column], wanted: str | int) -> None:
    names = [column.name for column in columns]
    index = find(names, wanted) if isinstance(wanted, str) else wanted
    if index is None or index not in range(len(names)):
        raise OptionError(f"time_column={wanted!r} is not a column. The table has {listing(names)}.")
    for i, column in enumerate(columns):
        column.role = "time" if i == index else "index" if column.role == "time" else column.role


def _set_trials(block: Block, columns: list[Column]) -> None:
    if not columns:
        return
    codes = [cells.clean(column.cells.ffill()).fillna("").str.removesuffix(".0").to_numpy() for column in columns]
    starts = sorted({row for code in codes for row in changes(code)})
    if len(starts) + 1 == len(block.values) > 1:
        return  # A new value on every row counts samples, not trials.
    block.starts = starts
    block.labels = ["/".join(code[row] for code in codes) for row in [0, *starts]]


def _set_time(block: Block, columns: list[Column], dayfirst: bool | None) -> None:
    clocks = [(column, _clock(column, dayfirst)) for column in columns if column.cells.notna().any()]
    if not clocks:
        return
    column, time = _combine(clocks)
    missing = pd.isna(time)
    if missing.any():
        time = _fill(time, missing)
    if time.dtype.kind in "fiu":
        scale = _seconds(column, time)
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
    if not (np.isfinite(values).all() and (values == np.round(values)).all()):
        return values
    whole = values.astype(np.int64)
    if whole.min() >= 1000_01_01 and whole.max() <= 2999_12_31:
        dates = pd.to_datetime(whole.astype(str), format="%Y%m%d", errors="coerce")
        return whole if dates.hasnans else dates.to_numpy()
    return whole


def _combine(clocks: list[tuple[Column, np.ndarray]]) -> tuple[Column, np.ndarray]:
    """Join a date with a time of day, or a year with a month. Otherwise the first column is the time axis."""
    (column, time), named = clocks[0], {column.name.casefold(): time for column, time in clocks}
    dates = [time for _, time in clocks if time.dtype.kind == "M"]
    if dates and "seconds" in named and (dates[0] == dates[0].astype("datetime64[D]")).all():
        return column, dates[0] + pd.to_timedelta(np.round(named["seconds"] % 86400, 6), unit="s").to_numpy()
    if {"year", "month"} <= set(named):
        parts = {key: named[key] for key in ("year", "month", "day", "hour", "minute", "second") if key in named}
        joined = pd.to_datetime(pd.DataFrame({"day": 1, **parts}), errors="coerce")
        if not joined.hasnans:
            return column, joined.to_numpy()
    return column, time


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


def marker_events(marks: pd.Series, block: Block) -> list[Event]:
    """One event for each run of a code other than zero."""
    codes, labels = pd.factorize(marks)
    edges = [0, *changes(codes), len(codes)]
    if len(edges) > MAX_EVENTS:
        return []
    names = cells.clean(pd.Series(labels)).fillna("0").str.removesuffix(".0").tolist()
    time = np.arange(len(codes)) / (block.sfreq or 1) if block.time is None else block.time
    clock = elapsed(time)
    step = float(np.median(np.diff(clock))) if len(clock) > 1 else 1.0
    return [
        Event(time[edges[i]], (edges[i + 1] - edges[i]) * step, names[codes[edges[i]]])
        for i in range(len(edges) - 1)
        if codes[edges[i]] >= 0 and names[codes[edges[i]]] not in ("0", "False")
    ]
