"""The reading plan of a table: each column's role, the time axis, and the order of the rows.

Names propose, values decide, and the user's options overrule both. What the values leave open is asked.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np

from bayesfrac.base.phrases import listing
from bayesfrac.errors import BayesfracError, DataError, OptionError
from bayesfrac.formats.request import Request
from bayesfrac.formats.tables import evidence, long_form
from bayesfrac.formats.tables.axis import Axis
from bayesfrac.formats.tables.columns import counts_backwards
from bayesfrac.formats.tables.date_arithmetic import within
from bayesfrac.formats.tables.table_columns import AS_TOLD, Column
from bayesfrac.formats.tables.table_time import choose_axis
from bayesfrac.signals.channels import are_positions, find, pick
from bayesfrac.signals.packets import follow_arrivals
from bayesfrac.signals.timeaxis import elapsed, in_order

LONGEST_TICK = 3600
"""Seconds. A clock that shows the same time for longer is not merely coarse."""


@dataclass
class Plan:
    columns: list[Column]
    levels: list[Column]
    """Those of a DataFrame's index. They cannot be signals."""
    in_file: bool
    """Data in memory is never rearranged, since its known inputs would not follow."""
    axis: Axis | None = None
    rearranged: bool = False
    notices: list[str] = field(default_factory=list)

    @property
    def signals(self) -> list[int]:
        return [i for i, column in enumerate(self.columns) if column.role is None]

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def reorder(self, rows: np.ndarray) -> None:
        self.rearranged = True
        for column in self.columns + self.levels:
            column.cells = column.cells.iloc[rows]
        if self.axis:
            self.axis = replace(self.axis, time=self.axis.time[rows])


def make_plan(columns: list[Column], levels: list[Column], request: Request, in_file: bool) -> Plan:
    plan = Plan(columns, levels, in_file)
    _obey(plan, request)
    evidence.restore_measurements(columns)
    evidence.mark_bookkeeping(columns)
    if in_file:
        evidence.mark_clocks(columns, request)
    plan.axis = choose_axis(levels + _not_picked(plan, request), request)
    if plan.axis:
        for column in columns:
            if column.name in plan.axis.columns and column.role != "time":
                column.assign("time", "it is a part of the date")
        evidence.mark_echoes(columns, plan.axis, in_file)
        plan.notices += plan.axis.notices
    elif request.time_format:
        raise OptionError("time_format was given, but no column holds times. Name one with time_column.")
    _settle_shape(plan, request)
    _settle_order(plan, request)
    return plan


def _obey(plan: Plan, request: Request) -> None:
    """Give the columns the roles that the user asks for."""
    told = {_position(plan, name, "roles"): role for name, role in request.column_roles.items()}
    if request.time_column is not None:
        told |= {_position(plan, name, "time_column"): "time" for name in _time_columns(plan, request.time_column)}
    for i, role in told.items():
        plan.columns[i].assign({"signal": None, "ignore": "ignored"}.get(role, role), AS_TOLD)


def _time_columns(plan: Plan, wanted: Any) -> list[Any]:
    if isinstance(wanted, str):
        return [wanted] if find(plan.names, wanted) is not None else wanted.split(",")
    return list(wanted) if isinstance(wanted, list | tuple) else [wanted]


def _position(plan: Plan, wanted: Any, option: str) -> int:
    index = find(plan.names, wanted) if isinstance(wanted, str) else None
    if index is None and (isinstance(wanted, Integral) or str(wanted).strip().isdecimal()):
        index = int(wanted)
    if index is None or index not in range(len(plan.columns)):
        raise OptionError(f"{option} names {wanted!r}, which is not a column. The table has {listing(plan.names)}.")
    return index


def _not_picked(plan: Plan, request: Request) -> list[Column]:
    """All columns but the time columns that are picked by name, to be used as signals."""
    picked: list[int] = []
    with suppress(BayesfracError):  # The channels are picked in earnest once the plan stands.
        picked = pick(plan.names, request.channels, plan.signals) or []
    return [column for i, column in enumerate(plan.columns) if i not in picked or column.role is None]


def _settle_shape(plan: Plan, request: Request) -> None:
    """Bring a table to one row a sample."""
    if request.axes == ["year", "month"]:
        plan.columns, plan.axis = long_form.stack_months(plan.columns, plan.axis)
        return
    if plan.in_file and request.axes is None and request.channels is None and _may_be_years_by_months(plan):
        plan.notices.append(
            "Each column was read as a yearly channel. For one monthly series, pass layout='year,month'."
        )
    told = next((column for column in plan.columns if column.role == "channel"), None)
    if plan.axis is None:
        if told:
            raise OptionError(f"Rows cannot become channels by {told.name!r} without times. Give time_column.")
        return
    key = told or long_form.find_key(plan.levels + plan.columns, plan.axis)
    if key is None:
        return
    if told or plan.axis.stands_still:
        _separate(plan, key, plan.axis)
    elif plan.in_file and key.role != "trial" and key.reason != AS_TOLD:
        plan.notices.append(
            f"The times begin anew for each {key.name!r}, so each is a segment of the same channels. To make each a "
            f"channel, pass roles={key.name + '=channel'!r}."
        )


def _may_be_years_by_months(plan: Plan) -> bool:
    yearly = plan.axis is not None and plan.axis.time.dtype.kind == "i" and within(plan.axis.time, 1000, 2200)
    twelve_unnamed = len(plan.signals) == 12 and are_positions(plan.names)
    return bool(long_form.month_columns(plan.columns)) or (yearly and twelve_unnamed)


def _separate(plan: Plan, key: Column, axis: Axis) -> None:
    """Take apart the series whose rows alternate: into trials if `key` names those, and else into channels."""
    if not plan.in_file:
        raise DataError(
            f"The table has a row for each time and {key.name!r}. Pivot it to make each a channel, or sort it by "
            f"{key.name!r} and then by time to make each a trial."
        )
    if key.reason != AS_TOLD and axis.time.dtype.kind == "i" and key.cells.nunique() in (4, 12):
        raise DataError(
            f"The table has a row for each time and {key.name!r}. If that names separate series, pass "
            f"roles={key.name + '=channel'!r}. If it names the seasons of one series, pass "
            f"roles={key.name + '=ignore'!r}."
        )
    if key.role == "trial":
        plan.reorder(np.argsort(key.cells.factorize()[0], kind="stable"))
        other, outcome = "channel", "trial"
    else:
        for column in long_form.descriptors(plan.columns, key):
            column.assign("identifier", "its values")
            if column.role:
                plan.notices.append(f"Left out column {column.name}, which never changes within a series.")
        plan.columns, plan.axis = long_form.widen(plan.columns, key, axis)
        other, outcome = "trial", "channel"
    if key.reason != AS_TOLD:
        plan.notices.append(
            f"The table has a row for each time and {key.name!r}, and each {key.name!r} was made a {outcome}. "
            f"To make each a {other}, pass roles={f'{key.name}={other}'!r}."
        )


def _settle_order(plan: Plan, request: Request) -> None:
    """See that time runs forwards. An axis that says nothing about the rows is dropped."""
    axis = plan.axis
    falls = axis is not None and _falls(axis)
    reverse = request.reverse
    if axis and falls and reverse is None and axis.is_dated and plan.in_file:
        plan.notices.append("The newest row comes first, so the rows were reversed. To keep them, pass reverse=False.")
        reverse = True
    if axis and reverse is None and plan.in_file and not falls and counts_backwards(axis.columns[0]):
        plan.notices.append(f"If {axis.label} counts back from the present, pass reverse=True to put the oldest first.")
    if reverse:
        plan.reorder(np.arange(len(plan.columns[0].cells))[::-1])
    axis = plan.axis
    if axis is None:
        return
    if not in_order(axis.steps) and not follow_arrivals(elapsed(axis.time)):
        if request.reverse is None:
            raise _out_of_order(axis, falls, plan.in_file)
        plan.notices.append(f"Time in {axis.label} does not run forwards, so the rows are counted instead.")
        plan.axis = None
    elif _says_nothing(axis):
        plan.notices.append(
            f"Many rows share a time in {axis.label}, so the rows are counted instead, as if evenly spaced. "
            "If another column holds the time, name it as time_column."
        )
        plan.axis = None


def _falls(axis: Axis) -> bool:
    steps = axis.steps
    return bool((steps < 0).any() and (steps > 0).sum() <= 0.02 * len(steps))


def _says_nothing(axis: Axis) -> bool:
    if not axis.stands_still:
        return False
    ticks = axis.steps[axis.steps > 0]
    if not len(ticks):
        return True
    if axis.is_dated or axis.in_seconds:
        return float(np.median(ticks)) > LONGEST_TICK
    return within(axis.time, 1000, 2200)  # Years


def _out_of_order(axis: Axis, falls: bool, in_file: bool) -> DataError:
    if not in_file:
        cure = "Sort them with the oldest first, or rename the column if it holds something else."
    elif falls:
        cure = "To put the oldest first, pass reverse=True. If the numbers count down to the present, reverse=False."
    else:
        cure = f"Sort them with the oldest first, or if it is a signal, pass roles={axis.columns[0] + '=signal'!r}."
    return DataError(f"The rows are not in time order by {axis.label}. {cure}")
