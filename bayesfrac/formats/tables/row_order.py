"""Seeing that the time of a table runs forwards."""

import numpy as np

from bayesfrac.base.phrases import listing
from bayesfrac.errors import DataError
from bayesfrac.formats.request import Request
from bayesfrac.formats.tables.axis import Axis
from bayesfrac.formats.tables.columns import counts_backwards
from bayesfrac.formats.tables.date_arithmetic import within
from bayesfrac.formats.tables.plan import Plan
from bayesfrac.signals.clock import catches_up
from bayesfrac.signals.timeaxis import SLOWEST_STREAM, elapsed, in_order, spacing

LONGEST_TICK = 3600
"""Seconds. A clock that shows the same time for longer is not merely coarse."""


def settle_order(plan: Plan, request: Request) -> None:
    """An axis that says nothing about the rows is dropped."""
    if plan.axis and plan.in_file and request.reverse is None and _is_shuffled(plan.axis, plan):
        plan.notices.append("The rows were sorted by their dates. To keep their order, pass reverse=False.")
        plan.reorder(np.argsort(plan.axis.time))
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
    if not in_order(axis.steps) and not catches_up(elapsed(axis.time)):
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
    elif repeated := _repeated_days(axis):
        plan.notices.append(f"Several rows have the date {listing(repeated, 5)}. Each is kept as a sample.")


def _is_shuffled(axis: Axis, plan: Plan) -> bool:
    """Whether sorting would mend jumps in one slow series, as when dates were sorted as text."""
    if not axis.is_dated or not ((axis.steps < 0).any() and (axis.steps > 0).any()):
        return False
    ordered = np.unique(axis.time)
    if len(ordered) < len(axis.time) or any(column.role == "trial" for column in plan.columns):
        return False
    found = spacing(ordered)
    return found.regular and not found.starts and (found.step or 0) >= SLOWEST_STREAM


def _repeated_days(axis: Axis) -> list[np.datetime64]:
    if not axis.is_dated or not len(axis.steps) or np.median(axis.steps) < 86400:
        return []
    return list(np.unique(axis.time[1:][axis.time[1:] == axis.time[:-1]].astype("datetime64[D]")))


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
