"""Rows of cells, from text or a spreadsheet, as a block."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, dropwhile, islice, repeat

import numpy as np
import pandas as pd

from bayesfrac.base.phrases import listing
from bayesfrac.errors import DataError, OptionError
from bayesfrac.formats.request import Request
from bayesfrac.formats.tables import missing_codes, numerals
from bayesfrac.formats.tables.body import check_table_size, sample_rows
from bayesfrac.formats.tables.columns import roles, seconds_per_unit
from bayesfrac.formats.tables.date_spellings import is_moment
from bayesfrac.formats.tables.evidence import starts_with_clock
from bayesfrac.formats.tables.frames import to_block
from bayesfrac.formats.tables.header import Header, find_header
from bayesfrac.formats.tables.numerals import without_suffixes
from bayesfrac.formats.tables.orientation import runs_across, transposed
from bayesfrac.formats.tables.rows import HEAD_ROWS, Row
from bayesfrac.signals.block import Block, Decision

CHUNK_CELLS = 500_000


def read_table(
    rows: Iterator[Row],
    request: Request,
    notices: list[str],
    aligned: bool = True,
    check_length: Callable[[int, int], None] | None = None,
) -> Block:
    """Read a table, whose cells may be `aligned` by separators.

    `check_length` gets the line of the first sample and the width, and may refuse the table before it is parsed.
    """
    if request.axes and "trial" in request.axes:
        raise OptionError("A table has two axes. Give layout='time,channel' or layout='channel,time'.")
    rows = dropwhile(lambda row: row.line <= (request.skip_lines or 0), rows)
    head = list(islice(rows, HEAD_ROWS))
    across = runs_across(head, request, notices)
    if across:
        rows = transposed(chain(head, rows))
        head = list(islice(rows, HEAD_ROWS))
    header = find_header(head, request, notices)
    if check_length and not across:
        check_length(head[header.first].line, header.width)
    body = sample_rows(chain(head[header.first :], rows), header, notices, aligned)
    frame = _to_frame(body, header, request.decimal, notices)
    units = frame.attrs.pop("units")
    missing_codes.blank(frame, request.missing_marks, notices, [" ".join(row.cells) for row in header.remarks])

    frame = _without_empty_rows(frame, _is_timed(frame, request), notices)
    block = to_block(frame, replace(request, sfreq=request.sfreq or header.sfreq), units)
    block.notices[:0] = notices
    block.decisions[:0] = _decisions(header, head[header.first].line, across)
    return request.crop(block)


def _decisions(header: Header, first_line: int, across: bool) -> list[Decision]:
    place = "column" if across else "line"
    if header.line:
        names = f"in {place} {header.line}"
    else:
        names = "as told" if header.names else "none: the columns are numbered from 0"
    return [
        Decision("layout", "one row a channel" if across else "one row a sample", "layout"),
        Decision("names", names, "header, names"),
        Decision("samples", f"from {place} {first_line}", "skip_lines"),
    ]


def _is_timed(frame: pd.DataFrame, request: Request) -> bool:
    named = "time" in roles([str(name) for name in frame.columns])
    dated = any(isinstance(cell, str) and is_moment(cell) for cell in frame.iloc[len(frame) // 2])
    return named or dated or request.time_column is not None or starts_with_clock(frame)


def _to_frame(rows: Iterator[Row], header: Header, decimal: str | None, notices: list[str]) -> pd.DataFrame:
    """Numbers where the cells hold them, indexed by line. Columns with neither a name nor a value are dropped."""
    lines: list[np.ndarray] = []
    chunks: list[list[np.ndarray]] = []
    while chunk := list(islice(rows, CHUNK_CELLS // header.width + 1)):
        lines.append(np.array([row.line for row in chunk]))
        check_table_size(sum(map(len, lines)), header.width)
        decimal = decimal or numerals.find_decimal([row.cells for row in chunk], notices)
        columns = zip(*(row.cells for row in chunk), strict=True)
        chunks.append([numerals.convert(cells, decimal or ".", lines[-1]) for cells in columns])
    if not chunks:
        raise DataError("Found no rows of numbers. Check that the file is a table with one row a sample.")
    stripped = [without_suffixes(np.concatenate(parts), decimal, notices) for parts in zip(*chunks, strict=True)]
    arrays = [array for array, _ in stripped]
    names = header.names or [""] * header.width
    stated = chain(header.units, repeat(""))
    units = [sign or unit for (_, sign), unit in zip(stripped, stated, strict=False)]
    names = [_with_time_unit(name, unit) for name, unit in zip(names, units, strict=True)]
    present = [not pd.isna(array).all() for array in arrays]
    margin = present.index(True) if any(present) else 0
    kept = [i for i, name in enumerate(names) if present[i] or (name if header.names else i > margin)]
    frame = pd.DataFrame({i: arrays[i] for i in kept}, copy=False)
    frame.index = pd.Index(np.concatenate(lines), name="line")
    frame.columns = pd.Index([names[i] for i in kept] if header.names else range(len(kept)))
    frame.attrs["units"] = [units[i] for i in kept]
    return frame


def _with_time_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if seconds_per_unit(unit) and roles([name]) == ["time"] else name


def _without_empty_rows(frame: pd.DataFrame, timed: bool, notices: list[str]) -> pd.DataFrame:
    """A row with nothing in it is a missing sample, unless a time column shows that it is no sample at all."""
    empty = frame.isna().all(axis=1)
    if timed:
        return frame[~empty] if empty.any() else frame
    if empty.any():
        notices.append(f"Line {listing(frame.index[empty].tolist(), 5)} has no values, and is a missing sample.")
    return frame
