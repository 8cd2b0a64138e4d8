"""What the lines above a table say: the rate, a device's columns, or names as numpy.savetxt writes them."""

import re
from typing import NamedTuple

from bayesfrac.formats.tables.columns import is_unit, spell_unit
from bayesfrac.formats.tables.rows import Row, filled, is_comment

_RATE = re.compile(
    r"\b(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|sfreq|srate|fs)\s*(?:[(\[](k?hz)[)\]])?"
    r"[\s:=]*(\d+(?:[.,]\d+)?)\s*(k?hz)?",
    re.IGNORECASE,
)


class OpenBCI(NamedTuple):
    names: list[str]
    units: list[str]


def is_setting(cells: list[str]) -> bool:
    return bool(_RATE.fullmatch(" ".join(cells).strip()) or re.fullmatch(r"sep=.?", cells[0]))


def stated_rate(text: str) -> float | None:
    found = _RATE.search(text)
    if not found:
        return None
    in_kilohertz = (found[1] or found[3] or "").lower() == "khz"
    return float(found[2].replace(",", ".")) * (1000 if in_kilohertz else 1) or None


def openbci_columns(text: str, width: int) -> OpenBCI | None:
    """The columns of OpenBCI's export, whose older versions name none."""
    found = re.search(r"OpenBCI.*Number of channels = (\d+)", text, re.DOTALL)
    if not found or (count := int(found[1])) >= width:
        return None
    extra = [f"Other {i}" for i in range(width - count - 1)]
    if extra and "Timestamp" in text:
        extra[-1] = "Timestamp"
    return OpenBCI(["Sample Index", *(f"EXG Channel {i}" for i in range(count)), *extra], ["", *["uV"] * count])


class Commented(NamedTuple):
    row: Row
    names: list[str]
    units: list[str]


def names_in_comments(above: list[Row], first: Row, width: int, notices: list[str]) -> Commented | None:
    """From the last line above the data or, if that one holds units, from the line before it."""
    lines = [row for row in above if row.cells]
    last = _words(lines[-1], first, width, notices) if lines else None
    if last is None:
        return None
    before = _words(lines[-2], first, width, []) if len(lines) > 1 else None
    if before and sum(map(is_unit, last)) > max(sum(map(is_unit, before)), width / 4):
        return Commented(lines[-2], before, [spell_unit(cell.strip("()[]")) for cell in last])
    return Commented(lines[-1], last, [])


def _words(comment: Row, first: Row, width: int, notices: list[str]) -> list[str] | None:
    """The names, if there is one for each column. Names of several words that do not line up are not guessed."""
    cells = comment.cells
    if cells[0] == "#" and not comment.text and len(cells) == len(first.cells) > 1 and first.cells[0] in ("0", "1"):
        return ["", *cells[1:]]  # The sign heads a column of numbers.
    if not is_comment(cells[0]) or re.search("[:=`]", "".join(cells)):
        return None
    if len(cells) == width > 1 and all(re.fullmatch(r"#\w+", cell) for cell in cells):
        return cells  # AFNI marks every name.
    start = cells[0].lstrip("#%/ ")
    mark_heads_a_column = len(cells) == width and (not comment.text or first.cells[0] in ("0", "1"))
    names = [start, *cells[1:]] if start or mark_heads_a_column else cells[1:]
    if filled(names) == width and (width > 1 or " " not in names[0]) and _line_up(comment.text, first.text):
        return names
    if re.search(r"\w\s{2,}\w", comment.text):
        notices.append(
            f"The words in line {comment.line} do not line up with the {width} columns, which are numbered instead. "
            "To name them, pass names."
        )
    return None


def _line_up(comment: str, sample: str) -> bool:
    """Where some words are close together and others far apart, each must stand over its own column."""
    comment = re.sub(r"^\s*[#%/]+", lambda mark: " " * len(mark[0]), comment)
    if not (re.search(r"\S \w", comment) and re.search(r"\S\s{2,}\S", comment)):
        return True
    words = [found.span() for found in re.finditer(r"\S+(?: [(\[]\S+)?", comment)]
    values = [found.span() for found in re.finditer(r"\S+", sample)]
    if len(words) != len(values) or not re.search(r"\S\s{2,}\S", sample):
        return True
    return all(start <= high and low <= end for (start, end), (low, high) in zip(words, values, strict=True))
