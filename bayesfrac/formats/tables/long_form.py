"""Tables in other shapes than one row a sample: one row a measurement, or one row a year with a column a month."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from bayesfrac.base import limits
from bayesfrac.errors import DataError
from bayesfrac.formats import cells
from bayesfrac.formats.tables.axis import DATES, Axis
from bayesfrac.formats.tables.date_arithmetic import first_months, within
from bayesfrac.formats.tables.date_spellings import MONTH_NAME, MONTHS, in_english
from bayesfrac.formats.tables.table_columns import AS_TOLD, Column
from bayesfrac.signals.block import check_size
from bayesfrac.signals.calendars import MONTH
from bayesfrac.signals.channels import numbered
from bayesfrac.signals.timeaxis import SLOWEST_STREAM

_MOST_NUMBERS = 8
_LEAST_SERIES = 5


def find_keys(columns: list[Column], axis: Axis) -> list[Column]:
    """The columns that tell apart the rows of one time, such as the name of a station. Labels come before numbers."""
    moments = len(np.unique(axis.time))
    if moments > 0.7 * len(axis.time):
        return []
    varying = [column for column in columns if _may_be_key(column, axis)]
    labels = [column for column in varying if column.role is not None]
    numbers = [column for column in varying if column.role is None][:_MOST_NUMBERS]
    signals = sum(column.role is None for column in columns)
    for count in range(min(len(numbers), max(signals - 1, 0), 2) + 1):
        for extra in combinations(numbers, count):
            keys = _fewest([*labels, *extra], axis)
            if keys and (count == 0 or joined(keys).cells.nunique() * moments <= 2 * len(axis.time)):
                return keys
    return []


def _fewest(keys: list[Column], axis: Axis) -> list[Column]:
    """Those that are needed to tell the rows of one time apart; none if all of them together do not.

    A flag that changes within a series is the first to go.
    """
    if not keys or _repeats(keys, axis):
        return []
    for column in sorted(reversed(keys), key=lambda column: _is_balanced(column, axis)):
        rest = [key for key in keys if key is not column]
        if rest and not _repeats(rest, axis):
            keys = rest
    return keys


def partial_keys(columns: list[Column], axis: Axis) -> list[Column]:
    """Labels that take turns within each time as keys do, where `find_keys` finds that they do not suffice."""
    labels = [column for column in columns if column.role == "text" and column.cells.nunique() > 1]
    return [column for column in labels if _is_balanced(column, axis)]


def _is_balanced(column: Column, axis: Axis) -> bool:
    """Whether most times have most of a column's values."""
    per_time = column.cells.groupby(axis.time).nunique()
    return bool(per_time.mean() > 0.9 * column.cells.nunique())


def _may_be_key(column: Column, axis: Axis) -> bool:
    if column.cells.hasnans or not 1 < column.cells.nunique() <= limits.MAX_CHANNELS:
        return False
    if column.role in ("text", "identifier", "trial", "marker") or column.name.casefold() == "id":
        return True
    # Under the coarse clock of a stream, a number that goes round counts fractions of a second.
    ticks = abs(axis.steps[axis.steps != 0])
    is_slow = len(ticks) > 0 and np.median(ticks) >= SLOWEST_STREAM if axis.is_dated else within(axis.time, 1000, 2200)
    recurs = column.cells.value_counts().min() >= _LEAST_SERIES
    return column.role in (None, "index") and column.reason != AS_TOLD and bool(is_slow) and recurs


def joined(keys: Sequence[Column]) -> Column:
    """Several keys as one."""
    first, *others = keys
    if not others:
        return first
    labels = [cells.clean(key.cells).str.removesuffix(".0") for key in keys]
    name = " and ".join(key.name for key in keys)
    return replace(first, name=name, cells=labels[0].str.cat([label.to_numpy() for label in labels[1:]], sep=" "))


def _repeats(keys: Sequence[Column], axis: Axis) -> bool:
    return bool(pd.DataFrame(dict(enumerate([axis.time, *(key.cells.to_numpy() for key in keys)]))).duplicated().any())


def descriptors(columns: list[Column], key: Column) -> list[Column]:
    """The signals that never change within a series, such as its number of decimals, if some other does."""
    signals = [column for column in columns if column.role is None]
    series = key.cells.to_numpy()
    steady = [column for column in signals if column.cells.groupby(series).nunique().max() <= 1]
    return steady if len(steady) < len(signals) else []


def widen(columns: list[Column], key: Column, axis: Axis) -> tuple[list[Column], Axis]:
    """A channel for each value of `key` and each signal, and a row for each time."""
    if key.cells.hasnans or _repeats([key], axis):
        raise DataError(f"Column {key.name!r} does not name each row of one time once. Correct it, or give no role.")
    time, rows = np.unique(axis.time, return_inverse=True)
    codes, labels = pd.factorize(key.cells)
    labels = [str(label).removesuffix(".0") for label in labels]
    signals = [column for column in columns if column.role is None]
    check_size(len(time), max(len(labels) * len(signals), 1))
    wide = []
    for signal in signals:
        values = np.full((len(time), len(labels)), np.nan)
        values[rows, codes] = signal.numbers()
        for label, series in zip(labels, values.T, strict=True):
            name = label if len(signals) == 1 else f"{signal.name} {label}"
            wide.append(replace(signal, name=name, cells=pd.Series(series)))
    for column, name in zip(wide, numbered([column.name for column in wide]), strict=True):
        column.name = name
    return wide, replace(axis, time=time)


def month_columns(columns: list[Column]) -> list[Column]:
    """The columns January to December, if the table has them all."""
    english = {in_english(column.name).lower(): column for column in columns}
    named = {name[:3]: column for name, column in english.items() if re.fullmatch(MONTH_NAME, name)}
    return [named[month] for month in MONTHS] if len(named) == len(MONTHS) else []


def stack_months(columns: list[Column], axis: Axis | None) -> tuple[list[Column], Axis]:
    """One monthly series, without the empty months at its ends."""
    months = month_columns(columns) or [column for column in columns if column.role is None]
    if len(months) != len(MONTHS) or axis is None or axis.time.dtype.kind != "i":
        raise DataError("layout='year,month' needs a column of years and twelve of months. Leave the layout out.")
    values = np.column_stack([column.numbers() for column in months]).ravel()
    time = (first_months(axis.time)[:, None] + np.arange(len(MONTHS)) * MONTH).ravel().astype(DATES)
    present = np.flatnonzero(~np.isnan(values))
    rows = slice(present[0], present[-1] + 1) if len(present) else slice(None)
    return [Column("value", pd.Series(values[rows]), None)], replace(axis, time=time[rows], form="years by months")
