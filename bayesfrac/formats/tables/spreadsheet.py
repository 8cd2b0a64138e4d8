"""Excel workbooks."""

import datetime
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any

import openpyxl

from bayesfrac.base import limits
from bayesfrac.base.phrases import listing
from bayesfrac.errors import DataError, OptionError
from bayesfrac.formats.request import Request
from bayesfrac.formats.tables.rows import HEAD_ROWS, Row, is_value
from bayesfrac.formats.tables.table import read_table
from bayesfrac.signals.block import Block, Decision


def read(request: Request) -> Block:
    with zipfile.ZipFile(request.path) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.MAX_FILE_BYTES:
            raise DataError("Unpacked, the workbook is larger than the limit on files. Save one sheet as CSV.")
    with warnings.catch_warnings(), request.path.open("rb") as file:
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles and extensions
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as workbook:
            notices: list[str] = []
            sheet = _choose(workbook.worksheets, request.sheet, notices)
            block = read_table(_rows(sheet), request, notices)
    block.decisions.insert(0, Decision("sheet", sheet.title, "sheet"))
    return block


def _choose(sheets: list[Any], wanted: str | int | None, notices: list[str]) -> Any:
    titles = [sheet.title for sheet in sheets]
    if wanted is not None:
        for keys in ([title.casefold() for title in titles], [str(i) for i in range(len(sheets))]):
            if str(wanted).casefold() in keys and (isinstance(wanted, str) or keys[0] == "0"):
                return sheets[keys.index(str(wanted).casefold())]
        raise OptionError(f"There is no sheet {wanted!r}. The workbook has {listing(titles)}.")
    tables = [sheet for sheet in sheets if _holds_numbers(sheet)]
    if len(tables) > 1:
        shown = listing([sheet.title for sheet in tables])
        raise DataError(f"Several sheets hold numbers ({shown}). Choose one with sheet={tables[0].title!r}.")
    if tables and len(sheets) > 1:
        notices.append(f"Read sheet {tables[0].title!r}, the only one with a table of numbers.")
    return (tables or sheets)[0]


def _holds_numbers(sheet: Any) -> bool:
    return sum(any(map(is_value, row.cells)) for row in islice(_rows(sheet), HEAD_ROWS)) > 2


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs state a wrong size, which would cut the table short.
    width = 1
    for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        width = max(width, len(values))
        yield Row(line, [_text(value) for value in values] + [""] * (width - len(values)))


def _text(value: Any) -> str:
    """A cell as text. Fractions get an exponent, so that no decimal mark can change their value."""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else f"{value:.16e}"
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat(timespec="microseconds")
    return "" if value is None else str(value).strip()
