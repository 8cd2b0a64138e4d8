"""Tables in other shapes than one row a sample: one row a measurement, or one row a year with a column a month."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesfrac.base import limits
from bayesfrac.errors import DataError
from bayesfrac.formats.tables.axis import DATES, Axis
from bayesfrac.formats.tables.date_arithmetic import first_months
from bayesfrac.formats.tables.date_spellings import MONTH_NAME, MONTHS, in_english
from bayesfrac.formats.tables.table_columns import Column
from bayesfrac.signals.block import check_size
from bayesfrac.signals.calendars import MONTH
from bayesfrac.signals.channels import numbered


def find_key(columns: list[Column], axis: Axis) -> Column | None:
    """The column that tells apart the rows of one time, such as the name of a station."""
    moments = len(np.unique(axis.time))
    if moments > 0.7 * len(axis.time):
        return None
    for column in columns:
        if column.role in ("text", "identifier", "trial", "marker") or column.name.casefold() == "id":
            count = column.cells.nunique()
            plausible = 1 < count <= limits.MAX_CHANNELS and count * moments <= 2 * len(axis.time)
            if plausible and not column.cells.hasnans and not _repeats(column, axis):
                return column
    return None


def _repeats(key: Column, axis: Axis) -> bool:
    return bool(pd.DataFrame({"key": key.cells.to_numpy(), "time": axis.time}).duplicated().any())


def descriptors(columns: list[Column], key: Column) -> list[Column]:
    """The signals that never change within a series, such as its number of decimals, if some other does."""
    signals = [column for column in columns if column.role is None]
    series = key.cells.to_numpy()
    steady = [column for column in signals if column.cells.groupby(series).nunique().max() <= 1]
    return steady if len(steady) < len(signals) else []


def widen(columns: list[Column], key: Column, axis: Axis) -> tuple[list[Column], Axis]:
    """A channel for each value of `key` and each signal, and a row for each time."""
    if key.cells.hasnans or _repeats(key, axis):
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
        for label, cells in zip(labels, values.T, strict=True):
            name = label if len(signals) == 1 else f"{signal.name} {label}"
            wide.append(replace(signal, name=name, cells=pd.Series(cells)))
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
