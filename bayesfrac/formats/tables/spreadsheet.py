"""Workbooks: Excel's present format by openpyxl, and the others by calamine."""

import datetime
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl

from bayesfrac.base import limits
from bayesfrac.base.phrases import listing
from bayesfrac.errors import DataError, OptionError
from bayesfrac.formats.extras import require
from bayesfrac.formats.request import Request
from bayesfrac.formats.tables.rows import HEAD_ROWS, Row, is_value
from bayesfrac.formats.tables.table import read_table
from bayesfrac.signals.block import Block, Decision

Sheet = Callable[[], Iterable[Any]]
"""Gives the values of each row."""


def read(request: Request) -> Block:
    if zipfile.is_zipfile(request.path):
        with zipfile.ZipFile(request.path) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.MAX_FILE_BYTES:
                raise DataError("Unpacked, the workbook is larger than the limit on files. Save one sheet as CSV.")
    opened = _by_openpyxl if request.path.suffix.lower() in (".xlsx", ".xlsm") else _by_calamine
    with opened(request.path) as sheets:
        notices: list[str] = []
        title = _choose(sheets, request.sheet, notices)
        block = read_table(_rows(sheets[title]), request, notices)
    block.decisions.insert(0, Decision("sheet", title, "sheet"))
    return block


@contextmanager
def _by_openpyxl(path: Path) -> Iterator[dict[str, Sheet]]:
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles and extensions
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as workbook:
            for sheet in workbook.worksheets:
                sheet.reset_dimensions()  # Some programs state a wrong size, which would cut the table short.
            yield {sheet.title: partial(sheet.iter_rows, values_only=True) for sheet in workbook.worksheets}


@contextmanager
def _by_calamine(path: Path) -> Iterator[dict[str, Sheet]]:
    calamine = require("python_calamine", f"{path.suffix} workbooks")
    with path.open("rb") as file:
        workbook = calamine.CalamineWorkbook.from_filelike(file)

    def values(title: str) -> Any:
        return workbook.get_sheet_by_name(title).to_python(skip_empty_area=False)

    yield {title: partial(values, title) for title in workbook.sheet_names}


def _choose(sheets: dict[str, Sheet], wanted: str | int | None, notices: list[str]) -> str:
    titles = list(sheets)
    if wanted is not None:
        for keys in ([title.casefold() for title in titles], [str(i) for i in range(len(titles))]):
            if str(wanted).casefold() in keys and (isinstance(wanted, str) or keys[0] == "0"):
                return titles[keys.index(str(wanted).casefold())]
        raise OptionError(f"There is no sheet {wanted!r}. The workbook has {listing(titles)}.")
    tables = [title for title in titles if _holds_numbers(sheets[title])]
    if len(tables) > 1:
        raise DataError(f"Several sheets hold numbers ({listing(tables)}). Choose one with sheet={tables[0]!r}.")
    if tables and len(titles) > 1:
        notices.append(f"Read sheet {tables[0]!r}, the only one with a table of numbers.")
    return (tables or titles)[0]


def _holds_numbers(sheet: Sheet) -> bool:
    return sum(any(map(is_value, row.cells)) for row in islice(_rows(sheet), HEAD_ROWS)) > 2


def _rows(sheet: Sheet) -> Iterator[Row]:
    width = 1
    for line, values in enumerate(sheet(), start=1):
        width = max(width, len(values))
        yield Row(line, [_text(value) for value in values] + [""] * (width - len(values)))


def _text(value: Any) -> str:
    """A cell as text. Fractions get an exponent, so that no decimal mark can change their value."""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else f"{value:.16e}"
    if type(value) is datetime.date:  # calamine's midnight, which must be spelt like the other hours
        value = datetime.datetime.combine(value, datetime.time())
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat(timespec="microseconds")
    return "" if value is None else str(value).strip()
