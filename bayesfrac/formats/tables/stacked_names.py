"""Headers of several rows: names in levels, and names with rows of notes below them."""

import re
from itertools import takewhile
from typing import NamedTuple

from bayesfrac.formats.tables.columns import roles
from bayesfrac.formats.tables.date_spellings import is_moment
from bayesfrac.formats.tables.rows import Row, filled, is_value

_MOST_NOTES = 12


class Stack(NamedTuple):
    """Positions among the rows."""

    names: int
    first_sample: int


def names_over_notes(rows: list[list[str]], first: int) -> Stack | None:
    """In a table whose first column holds dates, the row that names them, if other rows come between.

    Those say something about each column. They may hold numbers, and so `first` may have been put too early.
    """
    labelled = list(takewhile(lambda cells: re.fullmatch(r"\D+", cells[0]), rows[first : first + _MOST_NOTES]))
    start = first + len(labelled)
    if start >= len(rows) or not is_moment(rows[start][0]):
        return None
    for i in reversed(range(max(start - _MOST_NOTES, 0), start)):
        corner, *names = rows[i]
        if len(rows[i]) != len(rows[start]):
            return None
        if _names_dates(corner) or (labelled and not corner and (i == 0 or rows[i - 1][0])):
            return Stack(i, start) if i < start - 1 and _are_names(names) else None
    return None


def _names_dates(cell: str) -> bool:
    return roles([cell]) == ["time"] or bool(re.fullmatch(r"\w*(?<!up)date", cell, re.IGNORECASE))


def _are_names(cells: list[str]) -> bool:
    return all(cells) and len(set(cells)) == len(cells) and not any(map(is_value, cells))


def levels_of_names(head: list[Row], above: list[int], width: int) -> list[Row]:
    """The rows of a header in several levels, as pandas writes it: the last names only the first column."""
    rows = [head[i] for i in above]
    if len(rows) < 3 or width < 2 or filled(rows[-1].cells) != 1 or len(rows[-1].cells) != width:
        return []
    levels = list(takewhile(lambda row: filled(row.cells) == width, reversed(rows[:-1])))[::-1]
    return [*levels, rows[-1]] if len(levels) > 1 else []


def joined_levels(levels: list[Row]) -> list[str]:
    *upper, last = (row.cells for row in levels)
    telling = [cells[1:] for cells in upper if len(set(cells[1:])) > 1] or [upper[0][1:]]
    return [last[0], *(" ".join(parts) for parts in zip(*telling, strict=False))]
