"""Bringing a table to one row a sample."""

import numpy as np

from bayesfrac.base.phrases import counted, listing
from bayesfrac.errors import DataError, OptionError
from bayesfrac.formats import cells
from bayesfrac.formats.request import Request
from bayesfrac.formats.tables import long_form
from bayesfrac.formats.tables.axis import Axis
from bayesfrac.formats.tables.date_arithmetic import within
from bayesfrac.formats.tables.date_numbers import is_whole
from bayesfrac.formats.tables.plan import Plan
from bayesfrac.formats.tables.table_columns import AS_TOLD, Column
from bayesfrac.signals.channels import are_positions

_YEAR = r"(?i)M13|annual|year|total|average"
_DECEMBER = r"(?i)M?12|dec(ember)?"
_LEAST_ROWS = 26


def settle_shape(plan: Plan, request: Request) -> None:
    if request.axes == ["year", "month"]:
        plan.columns, plan.axis = long_form.stack_months(plan.columns, plan.axis)
        return
    if plan.in_file and request.axes is None and request.channels is None and _may_be_years_by_months(plan):
        plan.notices.append(
            "Each column was read as a yearly channel. For one monthly series, pass layout='year,month'."
        )
    told = [column for column in plan.columns if column.role == "channel"]
    if plan.axis is None:
        if told:
            raise OptionError(f"Rows cannot become channels by {told[0].name!r} without times. Give time_column.")
        return
    keys = told or long_form.find_keys(plan.levels + plan.columns, plan.axis)
    if not keys:
        if plan.in_file and plan.axis.stands_still and plan.axis.is_dated and plan.axis.steps.any():
            _refuse_mixed_series(plan, plan.axis)
        return
    if told or plan.axis.stands_still:
        _separate(plan, keys, plan.axis)
    elif plan.in_file and keys[0].role != "trial" and keys[0].reason != AS_TOLD:
        for column in keys:
            column.assign("series", "the times begin anew with it")
        plan.notices.append(
            f"The times begin anew for each {long_form.joined(keys).name!r}, so each is a segment of the same "
            f"channels. To make each a channel, pass {_as(keys, 'channel')}."
        )


def _refuse_mixed_series(plan: Plan, axis: Axis) -> None:
    is_daily_or_slower = np.median(abs(axis.steps[axis.steps != 0])) >= 86400
    if is_daily_or_slower and (labels := long_form.partial_keys(plan.columns, axis)):
        ignoring = ",".join(f"{name}=ignore" for name in axis.columns)
        raise DataError(
            f"Several rows share each time, and {listing([column.name for column in labels])} do not tell them all "
            f"apart. Fill in the column that does. If the rows are one series, pass roles={ignoring!r}."
        )


def _as(keys: list[Column], role: str) -> str:
    return f"roles={','.join(f'{key.name}={role}' for key in keys)!r}"


def _mark_identifiers(columns: list[Column]) -> None:
    for column in columns:
        column.assign(column.role or "identifier", "its values")


def _may_be_years_by_months(plan: Plan) -> bool:
    yearly = plan.axis is not None and plan.axis.time.dtype.kind == "i" and within(plan.axis.time, 1000, 2200)
    twelve_unnamed = len(plan.signals) == 12 and are_positions(plan.names)
    return bool(long_form.month_columns(plan.columns)) or (yearly and twelve_unnamed)


def _separate(plan: Plan, keys: list[Column], axis: Axis) -> None:
    """Take apart the series whose rows alternate: into trials if the `keys` name those, and else into channels."""
    key = long_form.joined(keys)
    finding = f"The table has a row for each time and {key.name!r}"
    if not plan.in_file:
        raise DataError(
            f"{finding}. Pivot it to make each a channel, or sort it by {key.name!r} and then by time to make each a "
            "trial."
        )
    if key.reason != AS_TOLD and key.cells.nunique() * len(np.unique(axis.time)) > 4 * len(axis.time):
        raise DataError(
            f"{finding}, but most series lack most times. To make each a channel, pass {_as(keys, 'channel')}. To "
            f"make each a trial, pass {_as(keys, 'trial')}."
        )
    if key.reason != AS_TOLD and len(keys) == 1 and _may_count_periods(key, axis):
        raise DataError(
            f"{finding}. If that names separate series, pass {_as(keys, 'channel')}. If it names the seasons or "
            f"periods of one series, pass {_as(keys, 'ignore')}."
        )
    _mark_identifiers(keys)
    as_trials = all(column.role == "trial" for column in keys)
    if as_trials:
        plan.reorder(np.argsort(key.cells.factorize()[0], kind="stable"))
    else:
        _widen(plan, key, axis)
    if key.reason != AS_TOLD:
        made, other = ("trial", "channel") if as_trials else ("channel", "trial")
        plan.notices.append(
            f"{finding}, and each {key.name!r} was made a {made}. To make each a {other}, pass {_as(keys, other)}."
        )


def _may_count_periods(key: Column, axis: Axis) -> bool:
    """Whether the key could be the quarters of a year, or the half-hours of a day."""
    count = key.cells.nunique()
    if axis.time.dtype.kind == "i" and count in (4, 12):
        return True
    if key.role not in (None, "index") or not key.is_numeric or key.name.casefold() == "id":
        return False
    return key.cells.min() in (0, 1) and key.cells.max() - key.cells.min() == count - 1


def _widen(plan: Plan, key: Column, axis: Axis) -> None:
    steady = long_form.descriptors(plan.columns, key)
    _mark_identifiers(steady)
    if names := [column.name for column in steady if column.role]:
        plan.notices.append(f"Left out columns that never change within a series: {listing(names)}.")
    plan.columns, plan.axis = long_form.widen(plan.columns, key, axis)


def drop_yearly_rows(plan: Plan) -> None:
    """They follow December, under a word or as a thirteenth month."""
    for column in plan.columns:
        if len(column.cells) < _LEAST_ROWS or column.holds_times:
            continue
        yearly = _numbered(column, plan) if column.is_numeric else _named(column)
        if yearly.any():
            plan.notices.append(f"Skipped {counted(int(yearly.sum()), 'row')} that sum up a year, by {column.name!r}.")
            plan.reorder(np.flatnonzero(~yearly))
            return


def _named(column: Column) -> np.ndarray:
    if not cells.clean(column.cells.iloc[:_LEAST_ROWS]).str.fullmatch(_YEAR, na=False).any():
        return np.zeros(0, dtype=bool)
    text = column.text()
    yearly = text.str.fullmatch(_YEAR, na=False).to_numpy(bool)
    follows_december = text.shift().iloc[yearly].str.fullmatch(_DECEMBER, na=False).all()
    return yearly & follows_december


def _numbered(column: Column, plan: Plan) -> np.ndarray:
    """200113 may also be a year's last four weeks, so the values must be the sum or the mean of the twelve before."""
    values = column.numbers()
    if not 100_000 < values[0] < 300_000 or not is_whole(values) or (values % 100).max() != 13:
        return np.zeros(0, dtype=bool)
    yearly = values % 100 == 13
    rows = np.flatnonzero(yearly[12:] & (values[12:] - values[:-12] == 12)) + 12
    signals = [other for other in plan.columns if other is not column and other.role is None and other.is_numeric]
    return yearly & any(_sums_up(signal.numbers(), rows) for signal in signals if len(rows))


def _sums_up(values: np.ndarray, rows: np.ndarray) -> bool:
    months = values[rows[:, None] - np.arange(1, 13)]
    miss = np.minimum(abs(values[rows] - months.mean(axis=1)), abs(values[rows] - months.sum(axis=1)) / 12)
    return bool((miss < 0.1 * months.std(axis=1)).mean() > 0.5)
