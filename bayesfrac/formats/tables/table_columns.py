"""A table's columns, each with its role."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesfrac.errors import DataError
from bayesfrac.formats import cells
from bayesfrac.formats.tables.columns import roles
from bayesfrac.signals.channels import tidy_names

_LIKE_NUMBER = re.compile(r"\W{0,3}\d[\d\W]*([eE][-+]?\d+)?\D{0,6}$")
"""A number, perhaps with a sign, brackets or a unit around it."""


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
            more = f" (and text in {len(unread) - 1} more)" if len(unread) > 1 else ""
            raise DataError(
                f"Column {self.name!r} holds the text {text.iloc[unread[0]]!r} in {text.index.name or 'row'} "
                f"{text.index[unread[0]]}, where a number belongs{more}. "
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
        column.role = role_of(column)
    return columns


def _shared(labels: list[str], named_roles: list) -> bool:
    signals = [label for label, role in zip(labels, named_roles, strict=True) if role is None]
    return len(set(signals)) < len(signals)


def role_of(column: Column) -> str | None:
    dtype = column.cells.dtype
    if dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype):
        return "time"
    if dtype.kind == "b" or isinstance(dtype, pd.CategoricalDtype):
        return column.role or "marker"
    if dtype.kind in "fiuc":
        if column.role == "time" and column.name.casefold() == "t" and dtype.kind != "c":
            steps = np.diff(column.numbers())
            if (steps < 0).sum() > 0.25 * len(steps) and (steps > 0).any():
                return None  # Temperature, say.
        return column.role
    sample = cells.clean(column.cells.dropna().iloc[:: max(1, column.cells.count() // 200)]).dropna()
    if sample.empty:
        return column.role
    if sample.map(cells.is_moment).mean() > 0.5:
        return "time" if column.role in (None, "index") else column.role
    like_numbers = sample.map(lambda cell: bool(_LIKE_NUMBER.match(cell))).mean() >= 0.2
    return column.role or (None if like_numbers else "text")
