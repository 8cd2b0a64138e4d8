"""Numbers from the text in a table's cells."""

import numpy as np
import pandas as pd

_WORDS = ["na", "n/a", "n.a.", "n.a", "n.d.", "nan", "-nan", "nat", "null", "none", "nil", "missing", "<na>", "\\n"]
_SPREADSHEET = ["#n/a", "#na", "#nv", "#n/d"]
_SIGNS = ["", "-", "--", "---", "\u2013", "\u2014", ".", "..", "...", "\u2026", ":", "?"]
_STARS = ["*" * width for width in range(1, 17)]
MISSING = frozenset(_WORDS + _SPREADSHEET + _SIGNS + _STARS)


def clean(column: pd.Series) -> pd.Series:
    """Cells as trimmed text, with NaN for every spelling of "missing"."""
    text = column.astype(object).where(column.notna(), "").map(lambda cell: str(cell).strip()).astype(object)
    return text.where(~text.str.casefold().isin(MISSING))


def to_numbers(text: pd.Series) -> np.ndarray:
    """Cleaned cells as floats, correctly rounded; NaN where a cell is not a number."""
    try:
        return text.to_numpy(dtype=np.float64)
    except ValueError:
        return np.array([_number(cell) for cell in text], dtype=np.float64)


def _number(cell: str | float) -> float:
    try:
        return float(str(cell).replace("\u2212", "-"))
    except ValueError:
        return np.nan
