"""Tables as blocks: which columns are signals, and what the others say about time, trials and events."""

import numpy as np
import pandas as pd

from bayesfrac.base.phrases import listing
from bayesfrac.errors import DataError, OptionError
from bayesfrac.formats import cells
from bayesfrac.formats.annotations import marker_events
from bayesfrac.formats.tables.columns import roles, unit_in
from bayesfrac.formats.tables.table_columns import Column, role_of, split_columns
from bayesfrac.formats.tables.table_time import set_time
from bayesfrac.signals.block import Block, changes, check_size
from bayesfrac.signals.channels import Choice, are_positions, find, pick
from bayesfrac.signals.timeaxis import follow_clock


def from_frame(
    frame: pd.DataFrame,
    choice: Choice = None,
    *,
    time_column: str | int | None = None,
    dayfirst: bool | None = None,
    sfreq: float | None = None,
    units: list[str] | None = None,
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
    unnamed = are_positions([column.name for column in columns])
    names = [str(signals.index(i)) if unnamed and i in signals else columns[i].name for i in picked]
    block = Block(
        np.column_stack([columns[i].numbers() for i in picked]),
        names=None if are_positions(names) else names,
        sfreq=float(sfreq) if sfreq else None,
        units=[(units[i] if units else "") or unit_in(columns[i].name) for i in picked],
        notices=notices,
    )
    others = levels + [column for i, column in enumerate(columns) if i not in picked]
    _set_trials(block, [column for column in others if column.role == "trial"])
    set_time(block, [column for column in others if column.role == "time"], dayfirst)
    if block.time is None and index.dtype.kind in "fiu" and index.name != "line" and index.is_monotonic_increasing:
        block.time = index.to_numpy()
        follow_clock(block, block.time, in_seconds=False)
    if block.time is None:
        _follow_counter(block, [column for column in others if column.role == "index"])
    if block.time is None and sfreq:
        block.time, block.in_seconds = np.arange(len(frame)) / sfreq, True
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
        level.role = role_of(level)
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


def _follow_counter(block: Block, columns: list[Column]) -> None:
    """Where rows were removed, a column that counts them shows the gaps."""
    for column in columns:
        if column.is_numeric and column.cells.is_monotonic_increasing and column.cells.is_unique:
            follow_clock(block, column.numbers(), in_seconds=False)
            return


def _set_trials(block: Block, columns: list[Column]) -> None:
    if not columns:
        return
    codes = [cells.clean(column.cells.ffill()).fillna("").str.removesuffix(".0").to_numpy() for column in columns]
    starts = sorted({row for code in codes for row in changes(code)})
    if len(starts) + 1 == len(block.values) > 1:
        return  # A new value on every row counts samples, not trials.
    block.starts = starts
    block.labels = ["/".join(code[row] for code in codes) for row in [0, *starts]]
