"""Delimited text: finding the encoding and the separator, and splitting lines into cells."""

import codecs
import csv
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice, repeat, tee
from pathlib import Path

from bayesfrac.errors import DataError
from bayesfrac.formats.request import Request
from bayesfrac.formats.tables.body import FOOTER_ROWS, check_table_size, could_be_footer, fits_limits
from bayesfrac.formats.tables.rows import HEAD_ROWS, Row, is_comment, is_value
from bayesfrac.formats.tables.table import read_table
from bayesfrac.signals.block import Block, Decision

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BLOCK = 2**20
_SPACES = " "
_SEPARATOR_NAMES = {"\t": "tab", _SPACES: "spaces"}
_LINE_OF_NUMBERS = re.compile(r"^(?![ \t]*[#%/])[^\d\n]*(\d).*", re.MULTILINE)
_PADDING = re.compile(r"\t|(?<!\d)\u00a0|\u00a0(?!\d)")
"""A no-break space between digits separates thousands."""
_BEFORE_UNIT = re.compile(r"(?<=[^\W\d]) (?=[(\[])")
"""The space in "Time (s)", which separates no cells."""


def read(request: Request) -> Block:
    notices: list[str] = []
    encoding, lines = _scan(request, notices)
    if request.path.suffix.lower() == ".1d" and request.layout is None:
        request = replace(request, layout="time,channel")  # AFNI's rule, however many the regions are
    with request.path.open(encoding=encoding) as file:
        skipped = request.skip_lines or 0
        head = list(islice(file, skipped, skipped + HEAD_ROWS))
        separator = request.delimiter or _separator(head)
        if request.delimiter is None and separator == "," and _is_one_column(head, request.decimal, notices):
            separator, request = ";", replace(request, decimal=",")
        elif separator == "," and not any(re.search(r'\d"', line) for line in head):
            request = replace(request, decimal=request.decimal or ".")
        file.seek(0)
        check_length = partial(_check_length, request.path, encoding, separator, lines)
        block = read_table(_rows(file, separator), request, notices, separator != _SPACES, check_length)
    block.decisions[:0] = [
        Decision("encoding", encoding, "encoding"),
        Decision("separator", _SEPARATOR_NAMES.get(separator, repr(separator)), "separator, decimal"),
    ]
    return block


def _check_length(path: Path, encoding: str, separator: str, lines: int, first_line: int, width: int) -> None:
    """Refuse a table beyond the limits by counting its lines of numbers, which is far quicker than parsing them."""
    if fits_limits(lines + 2 - first_line, width):
        return
    count = 0
    tail: list[str] = []
    with path.open(encoding=encoding) as file:
        deque(islice(file, first_line - 1), maxlen=0)
        while chunk := file.readlines(_BLOCK):
            count += len(_LINE_OF_NUMBERS.findall("".join(chunk)))
            tail = (tail + chunk[-FOOTER_ROWS:])[-FOOTER_ROWS:]
    notes = [line for line in tail if _LINE_OF_NUMBERS.match(line) and could_be_footer(_cells(line, separator), width)]
    check_table_size(count - len(notes), width)


def _scan(request: Request, notices: list[str]) -> tuple[str, int]:
    """An encoding in which the whole file is text, and its number of lines."""
    with request.path.open("rb") as file:
        start = file.read(4096)
    stated = next((name for mark, name in _MARKS.items() if start.startswith(mark)), request.encoding)
    if stated is None and start.count(0) > len(start) / 4:
        stated = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    for encoding in [stated] if stated else ["utf-8", "cp1252", "latin-1"]:
        sample = start.decode(encoding, errors="replace")
        if len(re.findall(r"[\x00-\x08\x0e-\x19]", sample)) > len(sample) / 50:
            raise DataError("The file is binary, not a table in text. Give it the ending of its real format.")
        try:
            count = _count_lines(request.path, encoding)
        except UnicodeError:
            continue
        if not stated and encoding != "utf-8":
            notices.append(f"The file is not UTF-8 and was read as {encoding}. If names look wrong, give its encoding.")
        return encoding, count
    raise DataError(f"The file is not text in {stated}. Give its real encoding, or save it as UTF-8.")


def _count_lines(path: Path, encoding: str) -> int:
    with path.open(encoding=encoding) as file:
        return sum(text.count("\n") for text in iter(lambda: file.read(_BLOCK), ""))


def _cells(line: str, separator: str) -> list[str]:
    return next((row.cells for row in _rows([line], separator, strict=False)), [])


def _rows(lines: Iterable[str], separator: str, strict: bool = True) -> Iterator[Row]:
    lines, texts = tee(lines) if separator == _SPACES else (lines, repeat(""))
    reader = csv.reader((_tidy(line, separator) for line in lines), delimiter=separator, skipinitialspace=True)
    line = 1
    for cells in reader:
        if strict and reader.line_num > line and any(cell.count("\n") > 1 and _has_rows(cell) for cell in cells):
            raise DataError(f"A quotation mark on line {line} is not closed and swallows the rows below. Remove it.")
        text = "".join(islice(texts, reader.line_num + 1 - line))
        yield Row(line, [cell.strip() for cell in cells], text)
        line = reader.line_num + 1


def _tidy(line: str, separator: str) -> str:
    line = line.replace("\0", "").replace("\x1a", "").lstrip("\ufeff")
    if is_comment(line):
        line = line.replace('"', "")
    elif line.startswith("'") and separator != _SPACES:  # as PhysioNet's tools quote
        line = re.sub(rf"(^|{re.escape(separator)})'([^'\"]*)'(?={re.escape(separator)}|$)", r'\1"\2"', line)
    if separator == _SPACES:
        return _BEFORE_UNIT.sub("\u00a0", _PADDING.sub(" ", line).strip())
    return "" if line.isspace() and separator not in line else line


def _has_rows(cell: str) -> bool:
    return bool(re.search(r"\n[-+.\d]+[,;\t| ]\s*[-+.\d]", cell))


def _separator(head: list[str]) -> str:
    """The separator that splits the lines of numbers evenly."""
    declared = re.fullmatch(r'"?sep=(.)"?', head[0].rstrip("\n")) if head else None
    if declared:
        return declared.group(1)
    lines = [line for line in head if re.search(r"\d", line) and not is_comment(line)]
    lines = lines[len(lines) // 2 :][-30:]
    if _mixes_spaces_and_tabs(head, lines):
        return _SPACES
    shares = {}
    for separator in ("\t", ";", "|", ",", _SPACES):
        rows = [_cells(line, separator) for line in lines]
        cells = [cell for row in rows for cell in row if cell]
        if cells and Counter(len(row) > 1 for row in rows)[True] > len(rows) / 2:
            shares[separator] = sum(map(is_value, cells)) / len(cells)
            if separator in "\t;|" and shares[separator] >= 0.2 and not _holds_several_values(cells[0]):
                return separator
    best = max(shares, key=lambda separator: shares[separator], default=",")
    return best if shares.get(best) else ","


def _mixes_spaces_and_tabs(head: list[str], samples: list[str]) -> bool:
    """Whether lines with tabs are split by their spaces too: the names fit only so, or the values do."""
    if not samples or not all("\t" in line for line in samples):
        return False
    by_tabs = _cells(samples[0], "\t")
    widths = {len(_cells(line, _SPACES)) for line in samples}
    words = [line for line in head if line.strip() and not is_comment(line) and not _is_sample(line)]
    named_by_tabs = any("\t" in line and 0 <= len(by_tabs) - len(_cells(line, "\t")) <= 1 for line in words)
    named_by_spaces = any({len(_cells(line, _SPACES))} == widths for line in words)
    crowded = any(" " in cell and not is_value(cell) and all(map(is_value, cell.split())) for cell in by_tabs)
    if named_by_tabs:
        return crowded and named_by_spaces
    return named_by_spaces or (crowded and len(widths) == 1)


def _is_sample(line: str) -> bool:
    cells = _cells(line, _SPACES)
    return 2 * sum(map(is_value, cells)) >= len(cells)


def _holds_several_values(cell: str) -> bool:
    parts = cell.split(",")
    return len(parts) > 2 and any(is_value(part.strip()) for part in parts)


def _is_one_column(head: list[str], decimal: str | None, notices: list[str]) -> bool:
    """Whether lines such as 12,5 are one column with decimal commas rather than two of whole numbers."""
    lines = [line.strip() for line in head if line.strip() and not is_comment(line)]
    first = next((i for i, line in enumerate(lines) if re.match(r"[-+]?\d", line)), len(lines))
    numbers = [line for line in lines[first:] if re.search(r"\d", line)]
    if not any("," in line for line in numbers) or decimal == ".":
        return False
    if not all(re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", line) for line in numbers):
        return False
    if first and len(_cells(lines[first - 1], ",")) > 1:
        return False
    if decimal == ",":
        return True
    one = first > 0 or any(re.search(r"^-0,|,0\d|^[^,]*$", line) for line in numbers)
    reading, other = ("one number with a decimal comma", ".") if one else ("two whole numbers", ",")
    notices.append(f"Lines such as {numbers[0]!r} were read as {reading}. If that is wrong, pass decimal={other!r}.")
    return one
