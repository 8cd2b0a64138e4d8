"""A table's rows as text, and what can be told from one cell."""

import re
from typing import NamedTuple

from bayesfrac.formats.cells import MISSING
from bayesfrac.formats.tables.date_spellings import is_moment
from bayesfrac.formats.tables.numerals import parse

HEAD_ROWS = 300
"""Rows in which the header is looked for."""
_COMMENT = re.compile(r"\s*(%|//|```|#(?!N/?[ADV]\b|[A-Z/0]+[!?]|#+\s*([,;\t]|$)))")


class Row(NamedTuple):
    line: int
    cells: list[str]
    """Empty for a blank line."""
    text: str = ""
    """The line itself, where spaces separate the cells and so their places mean something."""


def is_comment(text: str) -> bool:
    """Whether a line or its first cell begins a comment. A spreadsheet's #N/A does not."""
    return bool(_COMMENT.match(text))


def is_value(cell: str) -> bool:
    """Whether a cell holds a number or a date."""
    if cell.casefold() in MISSING:
        return False
    return parse(cell, ".") is not None or parse(cell, ",") is not None or is_moment(cell)


def filled(cells: list[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return next((i + 1 for i in reversed(range(len(cells))) if cells[i]), 0)
