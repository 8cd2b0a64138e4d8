"""Making the reading plan of a table.

Names propose, values decide, and the user's options overrule both. What the values leave open is asked.
"""

from contextlib import suppress
from numbers import Integral
from typing import Any

import numpy as np

from bayesfrac.base.phrases import listing
from bayesfrac.errors import BayesfracError, OptionError
from bayesfrac.formats.request import Request
from bayesfrac.formats.tables import evidence
from bayesfrac.formats.tables.panels import separate_people
from bayesfrac.formats.tables.plan import Plan
from bayesfrac.formats.tables.row_order import settle_order
from bayesfrac.formats.tables.shape import drop_yearly_rows, settle_shape
from bayesfrac.formats.tables.table_columns import AS_TOLD, Column
from bayesfrac.formats.tables.table_time import choose_axis
from bayesfrac.signals.channels import find, pick


def make_plan(columns: list[Column], levels: list[Column], request: Request, in_file: bool) -> Plan:
    plan = Plan(columns, levels, in_file)
    _obey(plan, request)
    if in_file:
        drop_yearly_rows(plan)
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
    elif unread := [column for column in columns if column.role == "time" and _holds_digits(column)]:
        plan.notices.append(
            f"Column {unread[0].name!r} was not understood as dates, so the rows are counted. To use it, give its "
            "pattern as time_format."
        )
    settle_shape(plan, request)
    separate_people(plan)
    settle_order(plan, request)
    if in_file and _may_drop_constants(plan, request):
        evidence.mark_constants(plan.columns)
    return plan


def _may_drop_constants(plan: Plan, request: Request) -> bool:
    """Not if that would change what the chosen positions, or the channels of a fit, refer to."""
    if request.keep_flat:
        return False
    return request.channels is None or (request.expected_channels or np.inf) < len(plan.signals)


def _holds_digits(column: Column) -> bool:
    return not column.is_numeric and any(map(str.isdigit, str(column.cells.iloc[0])))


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
