"""Tables as CSV files that are safe to open in a spreadsheet."""

import os
from typing import Any

import pandas as pd

from bayesfrac.base.files import atomic_write

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str], overwrite: bool = True) -> None:
    """Write the columns of `table`, whole or not at all. Text that looks like a formula gets a leading apostrophe."""
    safe = table.rename(columns=_as_text)
    for column in safe.select_dtypes(exclude=["number", "bool", "datetime", "timedelta"]):
        safe[column] = safe[column].astype(object).map(_as_text)
    with atomic_write(path, overwrite) as scratch:
        safe.to_csv(scratch, index=False, encoding="utf-8", errors="backslashreplace")


def _as_text(value: Any) -> Any:
    if isinstance(value, str) and (value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r"))):
        return f"'{value}"
    return value
