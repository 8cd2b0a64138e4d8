"""Numbers as different countries write them, and with a percent sign or the mark of a footnote behind them."""

import re
from collections.abc import Sequence
from itertools import islice

import numpy as np

from bayesfrac.errors import DataError
from bayesfrac.formats.cells import MISSING

_EVIDENCE_CELLS = 5000
_SPACERS = " \u00a0\u202f\u2009'\u2019"
_SIGNS = str.maketrans("\u2212\uff0d\uff0b\uff0e", "--+.")
"""The minus of typesetters, and the full-width signs of East Asian keyboards."""
_CURRENCIES = "$\u20ac\u00a3\u00a5"
_OTHER = {".": ",", ",": "."}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other}{_SPACERS}]\d{{3}})+([{mark}]\d*)?")
    for mark, other in _OTHER.items()
}
_SCIENTIFIC = re.compile(r"[-+]?\d\.\d+[eE][-+]?\d+")
_FORTRAN = re.compile(r"[-+]?\d?\.\d+D[-+]\d+")
FOOTNOTED = re.compile(r"([-+\d.,]*\d|:)(\s?[*#]+| [bcdefnprsuz]{1,3})")
"""Stars, or the letters by which Eurostat marks breaks, estimates and provisional values."""
_PERCENT = re.compile(r"(.*\d)(\s?%)")


def parse(cell: str, decimal: str) -> float | None:
    """The number in a cell, NaN for a mark of a missing value, and None for text."""
    if cell.casefold() in MISSING:
        return np.nan
    cell = cell if cell.isascii() else cell.translate(_SIGNS)
    cell = cell.strip(_CURRENCIES) or cell
    if _FORTRAN.fullmatch(cell):
        return float(cell.replace("D", "e"))
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(f"[{_OTHER[decimal]}{_SPACERS}]", "", cell)
    elif "_" in cell or (_OTHER[decimal] in cell and not _SCIENTIFIC.fullmatch(cell)):
        return None
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return None


def find_decimal(rows: Sequence[Sequence[str]], notices: list[str]) -> str | None:
    """The decimal mark that the cells call for, or None if none of them has a point or a comma."""
    cells = (cell for row in rows for cell in row)
    votes, doubtful = {".": 0, ",": 0}, {}
    for cell in islice((cell for cell in cells if "." in cell or "," in cell), _EVIDENCE_CELLS):
        point, comma = parse(cell, "."), parse(cell, ",")
        if (point is None) != (comma is None):
            votes["," if point is None else "."] += 1
        elif point is not None and point != comma and not np.isnan(point):
            doubtful["," if "," in cell else "."] = cell
    if any(votes.values()):
        return "," if votes[","] > votes["."] else "."
    if "," in doubtful or (doubtful and any(map(_mixes_lengths, zip(*rows, strict=True)))):
        word, cell = ("comma", doubtful[","]) if "," in doubtful else ("point", doubtful["."])
        raise DataError(
            f"The {word} in {cell!r} could be a decimal mark or separate thousands. "
            "Read the file with decimal=',' or decimal='.'."
        )
    if doubtful:
        notices.append(f"The point in {doubtful['.']!r} was read as a decimal mark. If it is not, pass decimal=','.")
    return "." if doubtful else None


def _mixes_lengths(column: Sequence[str]) -> bool:
    """Whether a column has numbers such as 1.022 beside such as 914, as it would if the point separated thousands."""
    return any(map(_GROUPED[","].fullmatch, column)) and any(re.fullmatch(r"-?\d{1,3}", cell) for cell in column)


def convert(cells: Sequence[str], decimal: str, lines: np.ndarray) -> np.ndarray:
    """A column as float64 or, if it holds any text, as objects with that text left in place."""
    joined = "".join(cells)
    if _OTHER[decimal] not in joined and "_" not in joined:
        try:
            return np.array(cells if decimal == "." else [cell.replace(",", ".") for cell in cells], dtype=np.float64)
        except ValueError:
            pass
    numbers = [parse(cell, decimal) for cell in cells]
    if None not in numbers:
        return np.array(numbers, dtype=np.float64)
    for cell, number, line in zip(cells, numbers, lines, strict=True):
        if number is None and decimal == "," and parse(cell, ".") is not None:
            raise DataError(f"The table has decimal commas, but {cell!r} in line {line} has a point. Use one mark.")
    return np.array([cell if x is None else x for cell, x in zip(cells, numbers, strict=True)], dtype=object)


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
    decimal = decimal or find_decimal([[cell] for cell in bare], notices) or "."
    numbers = [parse(cell, decimal) for cell in bare]
    if None in numbers:
        return cells, ""
    values = cells.copy()
    values[is_text] = numbers
    if has_plain_numbers and not any("footnote" in notice for notice in notices):
        notices.append(f"The marks on numbers such as {cells[is_text][0]!r} were taken for footnotes, and dropped.")
    return values.astype(np.float64), "" if has_plain_numbers else "%"
