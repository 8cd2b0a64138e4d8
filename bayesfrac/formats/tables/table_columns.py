"""A table's columns, each with its role."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesfrac.errors import DataError
from bayesfrac.formats import cells
from bayesfrac.formats.tables.columns import roles
from bayesfrac.formats.tables.date_spellings import is_moment
from bayesfrac.signals.channels import tidy_names
from bayesfrac.signals.dates import without_arrow

_LIKE_NUMBER = re.compile(r"\W{0,3}\d[\d\W]*([eE][-+]?\d+)?\D{0,6}$")
"""A number, perhaps with a sign, brackets or a unit around it."""
_MOST_MARKS = 6
AS_TOLD = "as told"


@dataclass
class Column:
    name: str
    cells: pd.Series
    """Indexed by what a message should call each row."""
    role: str | None
    """None for a signal."""
    reason: str = ""
    """What the role was told from."""
    unit: str = ""

    @property
    def holds_times(self) -> bool:
        return self.cells.dtype.kind in "mM" or isinstance(self.cells.dtype, pd.PeriodDtype)

    def assign(self, role: str | None, reason: str) -> None:
        """Give the column a role, unless the user has."""
        if self.reason != AS_TOLD:
            self.role, self.reason = role, reason

    def text(self) -> pd.Series:
        """The cells as text. Whole numbers get back the zeros that they began with."""
        text = cells.clean(self.cells)
        if not self.is_numeric:
            return text
        text = text.str.removesuffix(".0")
        return text.str.zfill(-(-int(text.str.len().max()) // 2) * 2) if text.str.len().nunique() > 1 else text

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
            raise self._text_among_numbers(text.iloc[unread])
        return values

    def _text_among_numbers(self, unread: pd.Series) -> DataError:
        more = f" (and text in {len(unread) - 1} more)" if len(unread) > 1 else ""
        message = (
            f"Column {self.name!r} holds the text {unread.iloc[0]!r} in {unread.index.name or 'row'} "
            f"{unread.index[0]}, where a number belongs{more}. Correct it, or leave the column out"
        )
        in_file = unread.index.name == "line"
        message += f" with roles={self.name + '=ignore'!r}." if in_file and "," not in self.name else "."
        marks = unread.unique().tolist()
        are_words = len(marks) <= _MOST_MARKS and not re.search(r"\d", "".join(marks))
        if in_file and (len(marks) == 1 or are_words) and "," not in "".join(marks):
            message += f" If the text marks a missing value, read the file with missing={','.join(marks)!r}."
        return DataError(message)


def split_columns(frame: pd.DataFrame, notices: list[str]) -> list[Column]:
    """Give each column a role from its name and, where that says nothing, from what it holds."""
    labels = [" ".join(map(str, label)) if isinstance(label, tuple) else label for label in frame.columns]
    named_roles = roles([str(label) for label in labels])
    names = tidy_names(labels, notices if _signals_share_a_name(labels, named_roles) else [])
    columns = [Column(name, without_arrow(frame.iloc[:, i]), named_roles[i]) for i, name in enumerate(names)]
    for column in columns:
        role = role_of(column)
        column.assign(role, "its name" if role == column.role else "its values")
    return columns


def _signals_share_a_name(labels: list[str], named_roles: list) -> bool:
    signals = [label for label, role in zip(labels, named_roles, strict=True) if role is None]
    return len(set(signals)) < len(signals)


def role_of(column: Column) -> str | None:
    dtype = column.cells.dtype
    if column.holds_times:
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
    if sample.map(is_moment).mean() > 0.5:
        return "time" if column.role in (None, "index") else column.role
    like_numbers = sample.map(lambda cell: bool(_LIKE_NUMBER.match(cell))).mean() >= 0.2
    return column.role or (None if like_numbers else "text")
