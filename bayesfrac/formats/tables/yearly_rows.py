"""Rows that sum up a year, between the months of a table."""

import numpy as np

from bayesfrac.base.phrases import counted
from bayesfrac.formats import cells
from bayesfrac.formats.tables.date_numbers import is_whole
from bayesfrac.formats.tables.plan import Plan
from bayesfrac.formats.tables.table_columns import Column

_YEAR = r"(?i)M13|annual|year|total|average"
_DECEMBER = r"(?i)M?12|dec(ember)?"
_LEAST_ROWS = 26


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
