"""Telling a table's first row of data from the titles, names, units and notes above it."""

import re
from itertools import takewhile
from typing import NamedTuple

from bayesfrac.formats.cells import MISSING
from bayesfrac.formats.tables.columns import is_unit, roles
from bayesfrac.formats.tables.date_spellings import is_moment
from bayesfrac.formats.tables.numerals import FOOTNOTED
from bayesfrac.formats.tables.rows import Row, filled, is_value

_MOST_NOTES = 12


def numeric_columns(body: list[list[str]], width: int) -> list[int]:
    return [j for j in range(width) if _is_numeric([cells[j] for cells in body if j < len(cells)])]


def _is_numeric(column: list[str]) -> bool:
    present = [cell for cell in column if cell.casefold() not in MISSING]
    return 2 * sum(map(is_value, present)) >= len(present) > 0


def first_data_row(rows: list[list[str]], numeric: list[int], width: int) -> int:
    """The first row whose `numeric` columns hold values."""
    first = next((i for i, cells in enumerate(rows) if _is_data(cells, numeric)), None)
    if first is None:
        first = next(i for i, cells in enumerate(rows) if any(map(is_value, cells)))
    # An export's date or place looks like data, but the names of the columns are still to come.
    if 2 * filled(rows[first]) <= len(numeric) or len(rows[first]) != width or _lacks_date(rows[first], rows[-1]):
        for later in range(first + 1, min(first + 10, len(rows) - 1)):
            if len(_texts(rows[later], numeric)) == len(numeric) > 1 and rows[later] not in rows[:first]:
                return later + first_data_row(rows[later:], numeric, width)
    while first and len(rows[first - 1]) >= len(rows[first]) and _is_spoilt(rows[first - 1], numeric, first == 1):
        first -= 1
    return first


def _lacks_date(cells: list[str], sample: list[str]) -> bool:
    return is_moment(sample[0]) and not is_moment(cells[0])


def _texts(cells: list[str], numeric: list[int]) -> list[str]:
    """The text where numbers belong."""
    present = [cells[j] for j in numeric if j < len(cells) and cells[j].casefold() not in MISSING]
    return [cell for cell in present if not is_value(cell)]


def _count_values(cells: list[str], numeric: list[int]) -> int:
    return sum(is_value(cells[j]) for j in numeric if j < len(cells))


def _is_data(cells: list[str], numeric: list[int]) -> bool:
    if _texts(cells, numeric) or 2 * len(cells) <= len(numeric):
        return False
    return _count_values(cells, numeric) > 0 or all(cell.casefold() in MISSING for cell in cells)


def _is_spoilt(cells: list[str], numeric: list[int], topmost: bool) -> bool:
    """Whether a row is a sample with text in it, which must be refused and not skipped."""
    texts = _texts(cells, numeric)
    if not topmost:
        fractions = any(re.fullmatch(r"\W*\d+\W\d+\W*", cell) or FOOTNOTED.fullmatch(cell) for cell in texts)
        one_word_throughout = len(texts) > 1 == len(set(texts))
        if fractions or (one_word_throughout and not is_units(cells)):
            return True
    return _count_values(cells, numeric) >= max(len(texts), 1) and not any(roles(texts))


def counts_columns(cells: list[str], below: list[list[str]]) -> bool:
    """Whether a row is 0, 1, 2, ..., which pandas writes for columns that have no names."""
    numbers = cells[cells[0] == "" : filled(cells)]
    bases = (0, 1) if len(numbers) > 2 else (0,)
    if not below or not any(numbers == [str(i + base) for i in range(len(numbers))] for base in bases):
        return False
    whole = all(re.fullmatch(r"-?\d*", cell) for row in below[:30] for cell in row)
    return cells[0] == "" or (len(numbers) > 3 if whole else len(numbers) > 1 or "0" not in (row[0] for row in below))


def is_units(cells: list[str]) -> bool:
    present = [cell for cell in cells if cell and cell != "-"]
    others = [cell for cell in present if not is_unit(cell)]
    return 2 * len(others) <= len(present) > 0 and not any(roles(others))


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
