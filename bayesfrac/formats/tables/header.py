"""The top of a table: where the numbers begin, and what the lines above them say."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from bayesfrac.base.phrases import listing
from bayesfrac.errors import DataError
from bayesfrac.formats.cells import MISSING, is_moment
from bayesfrac.formats.tables.columns import is_unit, roles, spell_unit
from bayesfrac.formats.tables.numerals import parse

HEAD_ROWS = 300
_COMMENT = re.compile(r"\s*(%|//|```|#(?!N/?[ADV]\b|[A-Z/0]+[!?]|#+\s*([,;\t]|$)))")
_RATE = re.compile(
    r"\b(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|sfreq|srate|fs)\s*(?:[(\[](k?hz)[)\]])?"
    r"[\s:=]*(\d+(?:[.,]\d+)?)\s*(k?hz)?",
    re.IGNORECASE,
)


class Row(NamedTuple):
    line: int
    cells: list[str]
    """Empty for a blank line."""


@dataclass
class Header:
    first: int
    """The position of the first row of data among the rows."""
    width: int
    names: list[str] | None = None
    units: list[str] = field(default_factory=list)
    sfreq: float | None = None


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


def find_header(head: list[Row], notices: list[str]) -> Header:
    rows = [(i, row.cells) for i, row in enumerate(head) if any(row.cells) and not is_comment(row.cells[0])]
    body = [cells for _, cells in rows if any(map(is_value, cells))]
    if not body:
        raise DataError("Found no rows of numbers. Check that the file is a table with one row a sample.")
    body = body[len(body) // 2 :][-30:]
    width = Counter(map(len, reversed(body))).most_common(1)[0][0]
    numeric = [j for j in range(width) if _is_numeric([cells[j] for cells in body if j < len(cells)])]

    first = _first_data_row([cells for _, cells in rows], numeric)
    named = first > 0 and _can_name(rows[first - 1][1], filled(rows[first][1]))
    if not named and _counts_columns(rows[first][1], [cells for _, cells in rows[first + 1 :]]):
        notices.append(f"Line {head[rows[first][0]].line} numbers the columns, and was not read as a sample.")
        first += 1
    above = [i for i, _ in rows[:first]]
    if named and first + 1 < len(rows) and all(re.fullmatch("-+", cell) for cell in rows[first][1]):
        notices.append(f"Skipped the dashes below the names (line {head[rows[first][0]].line}).")
        first += 1
    header = Header(rows[first][0], max(filled(cells) for _, cells in rows[first:]))
    adjacent = len(above) > 1 and above[-1] == above[-2] + 1
    if adjacent and _is_units(head[above[-1]].cells) and _can_name(head[above[-2]].cells, header.width):
        notices.append(f"Line {head[above[-1]].line} was read as the units of the columns.")
        header.units = [spell_unit(cell.strip("()[]")) for cell in head[above.pop()].cells]
    if above and _can_name(head[above[-1]].cells, header.width):
        header.names = head[above.pop()].cells
    elif header.first and (names := _commented_names(head[header.first - 1].cells, header.width)):
        header.names = names
    if header.names is not None:
        while header.first > 1 and _is_bare(head[header.first - 1].cells):
            header.first -= 1
        _fit_names(header, [cells for _, cells in rows[first:]])
    if above:
        notices.append(f"Skipped the text above the table (line {listing([head[i].line for i in above], 5)}).")
    _read_preamble(header, "\n".join(" ".join(row.cells) for row in head[: header.first]))
    return header


def _is_bare(cells: list[str]) -> bool:
    return bool(cells) and not any(cells)


def _is_numeric(column: list[str]) -> bool:
    present = [cell for cell in column if cell.casefold() not in MISSING]
    return 2 * sum(map(is_value, present)) >= len(present) > 0


def _first_data_row(rows: list[list[str]], numeric: list[int]) -> int:
    def texts(cells: list[str]) -> list[str]:
        present = [cells[j] for j in numeric if j < len(cells) and cells[j].casefold() not in MISSING]
        return [cell for cell in present if not is_value(cell)]

    def values(cells: list[str]) -> int:
        return sum(is_value(cells[j]) for j in numeric if j < len(cells))

    def is_data(cells: list[str]) -> bool:
        all_missing = all(cell.casefold() in MISSING for cell in cells)
        return not texts(cells) and 2 * len(cells) > len(numeric) and (values(cells) > 0 or all_missing)

    def is_spoilt_data(cells: list[str]) -> bool:
        one_word_throughout = len(texts(cells)) > 1 == len(set(texts(cells))) and cells is not rows[0]
        fractions = cells is not rows[0] and any(re.fullmatch(r"\W*\d+\W\d+\W*", cell) for cell in texts(cells))
        if fractions or (one_word_throughout and not _is_units(cells)):
            return True
        return values(cells) >= max(len(texts(cells)), 1) and not any(roles(texts(cells)))

    def is_names(cells: list[str]) -> bool:
        return bool(numeric) and len(texts(cells)) == len(numeric) > 1

    first = next((i for i, cells in enumerate(rows) if is_data(cells)), None)
    if first is None:
        first = next(i for i, cells in enumerate(rows) if any(map(is_value, cells)))
    # An export's date on a line of its own looks like data, but the names of the columns are still to come.
    if 2 * filled(rows[first]) <= len(numeric):
        later = next((i for i in range(first + 1, min(first + 10, len(rows) - 1)) if is_names(rows[i])), None)
        if later is not None:
            return later + _first_data_row(rows[later:], numeric)
    while first and is_spoilt_data(rows[first - 1]) and len(rows[first - 1]) >= len(rows[first]):
        first -= 1
    return first


def _counts_columns(cells: list[str], below: list[list[str]]) -> bool:
    """Whether a row is 0, 1, 2, ..., which pandas writes for columns that have no names."""
    numbers = cells[cells[0] == "" : filled(cells)]
    bases = (0, 1) if len(numbers) > 2 else (0,)
    if not below or not any(numbers == [str(i + base) for i in range(len(numbers))] for base in bases):
        return False
    whole = all(re.fullmatch(r"-?\d*", cell) for row in below[:30] for cell in row)
    return cells[0] == "" or (len(numbers) > 3 if whole else len(numbers) > 1 or "0" not in (row[0] for row in below))


def _is_units(cells: list[str]) -> bool:
    present = [cell for cell in cells if cell and cell != "-"]
    others = [cell for cell in present if not is_unit(cell)]
    return 2 * len(others) <= len(present) > 0 and not any(roles(others))


def _can_name(cells: list[str], width: int) -> bool:
    """Whether a row could hold the names of the columns, rather than a title or a setting."""
    if _RATE.fullmatch(" ".join(cells).strip()) or re.fullmatch(r"sep=.?", cells[0]):
        return False
    return filled(cells) > 1 or width == 1


def _commented_names(cells: list[str], width: int) -> list[str] | None:
    """The names in a comment just above the data, as numpy.savetxt writes them."""
    if not cells or not is_comment(cells[0]) or re.search("[:=`]", "".join(cells)):
        return None
    first = cells[0].lstrip("#%/ ")
    names = [first, *cells[1:]] if first or len(cells) == width else cells[1:]
    return names if filled(names) == width and (width > 1 or " " not in names[0]) else None


def _fit_names(header: Header, body: list[list[str]]) -> None:
    """Give every column a name. The one that R and pandas leave out belongs to the row labels."""
    names = header.names or []
    row_labels = [cells[0] for cells in body]
    counts = row_labels == [str(i + 1) for i in range(len(body))] or all(parse(x, ".") is None for x in row_labels)
    if len(names) == header.width - 1 and counts and all(filled(cells) >= len(names) for cells in body):
        names = ["", *names]
    header.width = max(filled(names), min(header.width, len(names)))
    header.names = ["index" if i == 0 and not name else name for i, name in enumerate(names[: header.width])]


def _read_preamble(header: Header, text: str) -> None:
    if rate := _RATE.search(text):
        kilo = (rate.group(1) or rate.group(3) or "").lower() == "khz"
        header.sfreq = float(rate.group(2).replace(",", ".")) * (1000 if kilo else 1) or None
    channels = re.search(r"OpenBCI.*Number of channels = (\d+)", text, re.DOTALL)
    if channels and (count := int(channels.group(1))) < header.width:
        header.units = ["", *["uV"] * count]
        if header.names is None:
            extra = [f"Other {i}" for i in range(header.width - count - 1)]
            if extra and "Timestamp" in text:
                extra[-1] = "Timestamp"
            header.names = ["Sample Index", *(f"EXG Channel {i}" for i in range(count)), *extra]
