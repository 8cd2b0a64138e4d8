"""Numbers with something behind them: a percent sign, or the mark of a footnote."""

import re

import numpy as np

from bayesfrac.formats.tables.numerals import find_decimal, parse

FOOTNOTED = re.compile(r"([-+\d.,]*\d|:)(\s?[*#]+| [bcdefnprsuz]{1,3})")
"""Stars, or the letters by which Eurostat marks breaks, estimates and provisional values."""
_PERCENT = re.compile(r"(.*\d)(\s?%)")


def without_suffixes(cells: np.ndarray, decimal: str | None, notices: list[str]) -> tuple[np.ndarray, str]:
    """A column as numbers, with "%" if that is their unit. A column with any other text stays as it is."""
    if cells.dtype != object:
        return cells, ""
    is_text = np.array([isinstance(cell, str) for cell in cells])
    # A sign on some numbers only may put them on another scale, and a letter on all of them may be a unit.
    has_plain_numbers = np.isfinite(cells[~is_text].astype(float)).any()
    pattern = FOOTNOTED if has_plain_numbers else _PERCENT
    if not all(map(pattern.fullmatch, cells[is_text])):
        return cells, ""
    bare = [pattern.sub(r"\1", cell) for cell in cells[is_text]]
    decimal = decimal or find_decimal(bare, notices) or "."
    numbers = [parse(cell, decimal) for cell in bare]
    if None in numbers:
        return cells, ""
    values = cells.copy()
    values[is_text] = numbers
    if has_plain_numbers and not any("footnote" in notice for notice in notices):
        notices.append(f"The marks on numbers such as {cells[is_text][0]!r} were taken for footnotes, and dropped.")
    return values.astype(np.float64), "" if has_plain_numbers else "%"
