"""Tables as blocks: carrying out the reading plan."""

from pathlib import Path

import numpy as np
import pandas as pd

from bayesfrac.base.phrases import listing
from bayesfrac.errors import DataError
from bayesfrac.formats import cells
from bayesfrac.formats.annotations import marker_events
from bayesfrac.formats.request import Request
from bayesfrac.formats.tables.columns import roles, unit_in
from bayesfrac.formats.tables.inferring import make_plan
from bayesfrac.formats.tables.plan import Plan
from bayesfrac.formats.tables.table_columns import Column, role_of, split_columns
from bayesfrac.formats.tables.table_time import set_time
from bayesfrac.signals.block import Block, Decision, changes, check_size
from bayesfrac.signals.channels import Choice, are_positions, pick
from bayesfrac.signals.dates import without_arrow
from bayesfrac.signals.timeaxis import follow_clock


def from_frame(frame: pd.DataFrame, choice: Choice = None) -> Block:
    """A DataFrame in memory, with one row a sample."""
    return to_block(frame, Request(Path(), choice), in_file=False)


def to_block(frame: pd.DataFrame, request: Request, units: list[str] | None = None, in_file: bool = True) -> Block:
    if frame.empty:
        check_size(*frame.shape)
    notices: list[str] = []
    index = frame.index
    columns = split_columns(frame if index.name == "line" else frame.reset_index(drop=True), notices)
    for column, unit in zip(columns, units or [""] * len(columns), strict=True):
        column.unit = unit or unit_in(column.name)
    plan = make_plan(columns, _index_levels(index), request, in_file)
    picked = _pick(plan, request.channels, notices)
    block = _signals(plan, picked)
    block.sfreq = float(request.sfreq) if request.sfreq else None
    block.join_gaps = bool(request.join_gaps)
    block.rearranged = plan.rearranged
    block.notices = notices + plan.notices
    block.decisions = _decisions(plan)

    others = plan.levels + [column for i, column in enumerate(plan.columns) if i not in picked]
    _set_trials(block, [column for column in others if column.role == "trial"])
    block.split_at(row for column in others if column.role == "series" for row in changes(_labels(column)))
    if plan.axis:
        set_time(block, plan.axis, gaps_confirmed=request.join_gaps is not None or not in_file)
    elif _is_numbered(index) and not request.reverse:
        block.time = index.to_numpy()
        follow_clock(block, block.time, in_seconds=False)
    else:
        _follow_counter(block, [column for column in others if column.role == "index"])
    if block.time is None and block.sfreq:
        block.time, block.in_seconds = np.arange(len(block.values)) / block.sfreq, True
    for column in others:
        if column.role == "marker":
            block.events += marker_events(column.cells, block)
    return block


def _index_levels(index: pd.Index) -> list[Column]:
    """The levels of the index, which may hold times or trials."""
    if index.name == "line" or (isinstance(index, pd.RangeIndex) and index.name is None):
        return []
    levels = []
    for i, name in enumerate(index.names):
        values = without_arrow(pd.Series(index.get_level_values(i)))
        level = Column(str(name or "index"), values, roles([str(name)])[0])
        level.role = role_of(level)
        if index.nlevels > 1 and level.role != "time":
            level.role = "trial" if i < index.nlevels - 1 else "text"
        levels.append(level)
    for level in levels:
        level.role = level.role or "row label"
    return levels


def _is_numbered(index: pd.Index) -> bool:
    return index.dtype.kind in "fiu" and index.name != "line" and index.is_monotonic_increasing


def _pick(plan: Plan, choice: Choice, notices: list[str]) -> list[int]:
    picked = pick(plan.names, choice, plan.signals)
    if picked is not None:
        return picked
    word = "column " if are_positions(plan.names) else ""
    left_out = [f"{word}{column.name} ({column.role})" for column in plan.columns if column.role]
    if not plan.signals:
        numeric = [column.name for column in plan.columns if column.is_numeric and "," not in column.name]
        example = f", as in roles={numeric[-1] + '=signal'!r}" if numeric and plan.in_file else ""
        raise DataError(f"No column holds a signal: found {listing(left_out)}. Pick columns by name{example}.")
    if left_out:
        notices.append(f"Left out columns that are not signals: {listing(left_out, 24)}.")
    return plan.signals


def _signals(plan: Plan, picked: list[int]) -> Block:
    """The picked columns. Signals without names are numbered among themselves."""
    columns = [plan.columns[i] for i in picked]
    check_size(len(columns[0].cells), len(columns))
    names = [column.name for column in columns]
    if are_positions(plan.names):
        numbers = {position: str(number) for number, position in enumerate(plan.signals)}
        names = [numbers.get(i, plan.names[i]) for i in picked]
    return Block(
        np.column_stack([column.numbers() for column in columns]),
        names=None if are_positions(names) else names,
        units=[column.unit for column in columns],
    )


def _decisions(plan: Plan) -> list[Decision]:
    axis = plan.axis
    time = f"{axis.label}: {axis.form}" if axis else "no column: the rows are counted"
    decisions = [Decision("time", time, "time_column, time_format")]
    for column in plan.columns:
        if column.role:
            decisions.append(Decision("column", f"{column.name}: {column.role} ({column.reason})", "roles"))
    return decisions


def _follow_counter(block: Block, columns: list[Column]) -> None:
    """Where rows were removed, a column that counts them shows the gaps."""
    for counts in (column.numbers() for column in columns if column.is_numeric):
        if all((np.diff(counts[span]) > 0).all() for span in block.spans):
            follow_clock(block, counts, in_seconds=False)
            return


def _labels(column: Column) -> np.ndarray:
    return cells.clean(column.cells.ffill()).fillna("").str.removesuffix(".0").to_numpy()


def _set_trials(block: Block, columns: list[Column]) -> None:
    if not columns:
        return
    codes = [_labels(column) for column in columns]
    starts = sorted({row for code in codes for row in changes(code)})
    if len(starts) + 1 == len(block.values) > 1:
        return  # A new value on every row counts samples, not trials.
    block.starts = starts
    block.labels = ["/".join(code[row] for code in codes) for row in [0, *starts]]
