"""Rows of cells, from text or a spreadsheet, as a block."""

import re
from collections.abc import Iterator
from itertools import chain, islice, zip_longest

import numpy as np
import pandas as pd

from bayesfrac.base import limits
from bayesfrac.base.phrases import listing
from bayesfrac.errors import DataError, OptionError
from bayesfrac.formats.request import Request
from bayesfrac.formats.tables import numerals
from bayesfrac.formats.tables.columns import roles, seconds_per_unit
from bayesfrac.formats.tables.frames import from_frame
from bayesfrac.formats.tables.header import HEAD_ROWS, Header, Row, filled, find_header, is_comment, is_value
from bayesfrac.signals.block import Block

CHUNK_CELLS = 500_000
FOOTER_ROWS = 10
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average|median|std|sd|min|max):?", re.IGNORECASE)


def check_table_size(rows: int, columns: int) -> None:
    """A table is read whole, so the limits hold for all of it and not only for what is picked."""
    if rows > limits.MAX_SAMPLES or rows * columns > limits.MAX_VALUES:
        raise DataError(
            f"The table is larger than the limit of {limits.MAX_SAMPLES:,} rows or {limits.MAX_VALUES:,} cells. "
            "Split the file, or save fewer columns."
        )


def read_table(rows: Iterator[Row], request: Request, notices: list[str], aligned: bool = True) -> Block:
    """Read a table. Unless it is `aligned` by separators, there is no telling which cell a short row lacks."""
    if request.axes and "trial" in request.axes:
        raise OptionError("A table has two axes. Give layout='time,channel' or layout='channel,time'.")
    if request.axes == ["channel", "time"]:
        rows = _transposed(rows)
    head = list(islice(rows, HEAD_ROWS))
    _check_orientation(head, request)
    header = find_header(head, notices)
    body = _body(_without_footer(chain(head[header.first :], rows), header, notices), header, notices, aligned)
    frame = _to_frame(body, header, request.decimal, notices)
    names = list(frame.columns)
    timed = request.time_column is not None or "time" in roles([str(name) for name in names])
    time_column = 0 if not timed and _starts_with_ramp(frame) else request.time_column
    block = from_frame(
        _without_empty_rows(frame, timed or time_column is not None, notices),
        request.channels,
        time_column=time_column,
        dayfirst=request.dayfirst,
        sfreq=request.sfreq or header.sfreq,
        units=frame.attrs["units"],
    )
    block.notices[:0] = notices
    return request.crop(block)


def _transposed(rows: Iterator[Row]) -> Iterator[Row]:
    kept = []
    for row in rows:
        if filled(row.cells) > 1 and not is_comment(row.cells[0]):
            kept.append(row.cells)
            check_table_size(len(row.cells), len(kept))
    return (Row(i + 1, list(cells)) for i, cells in enumerate(zip_longest(*kept, fillvalue="")))


def _check_orientation(head: list[Row], request: Request) -> None:
    rows = [row.cells for row in head if filled(row.cells) > 1 and not is_comment(row.cells[0])]
    if request.axes or not rows:
        return
    width = filled(rows[0])
    unnamed = 2 * sum(map(is_value, rows[0][:100])) > min(width, 100)
    wide = width > (len(rows) if len(head) < HEAD_ROWS else 2 * limits.MAX_CHANNELS)
    if unnamed and wide and width != request.expected_channels:
        raise DataError(
            f"The table has {width} columns of numbers and fewer rows, so it looks like channels by time. "
            "Read it with layout='channel,time', or with layout='time,channel' if each row really is a sample."
        )


def _without_footer(rows: Iterator[Row], header: Header, notices: list[str]) -> Iterator[Row]:
    """Leave out comments, and the totals, notes and empty rows below the last sample."""
    held: list[Row] = []
    commented: list[int] = []
    for row in rows:
        if row.cells and is_comment(row.cells[0]):
            commented += [row.line] * any(map(is_value, row.cells[1:]))
            continue
        if _could_be_footer(row.cells, header.width):
            held.append(row)
            check_table_size(len(held), header.width)
        else:
            yield from held
            held.clear()
            yield row
    if commented:
        notices.append(f"Skipped line {listing(commented, 5)}, which holds numbers but begins like a comment.")
    text = [row.line for row in held if any(row.cells)]
    if len(text) > FOOTER_ROWS:
        yield from held
    elif text:
        notices.append(f"Skipped the totals or notes below the table (line {listing(text)}).")
    elif bare := [row for row in held if row.cells]:
        notices.append(f"Skipped {len(bare)} empty rows below the table.")


def _could_be_footer(cells: list[str], width: int) -> bool:
    if not any(cells):
        return True
    if width == 1 or not cells[0][:1].isalpha():
        return False
    return bool(_SUMMARY.fullmatch(cells[0])) or (filled(cells) == 1 and numerals.parse(cells[0], ".") is None)


def _body(rows: Iterator[Row], header: Header, notices: list[str], aligned: bool) -> Iterator[Row]:
    """The rows of data, all of the table's width."""
    width, blank, short = header.width, [], []
    trailing = next((i for i, role in enumerate(reversed(roles(header.names or []))) if role is None), 0)
    for line, cells in rows:
        if not cells:
            blank.append(line)
            continue
        if len(cells) != width:
            if filled(cells) > width or (not aligned and len(cells) < width):
                raise DataError(
                    f"Line {line} has {filled(cells)} cells, but the table has {width} columns. Look for a missing "
                    "name or value, or for decimal commas in a file that is also separated by commas."
                )
            if len(cells) < width - trailing and any(cells):
                short.append(line)
            cells = cells[:width] + [""] * (width - len(cells))
        yield Row(line, cells)
    if short:
        notices.append(f"Line {listing(short, 5)} ends early. The cells that it lacks are treated as missing.")
    if blank and width == 1:
        notices.append(f"Skipped blank line {listing(blank, 5)}. Write NaN there if it stands for a missing sample.")


def _to_frame(rows: Iterator[Row], header: Header, decimal: str | None, notices: list[str]) -> pd.DataFrame:
    """Numbers where the cells hold them, indexed by line. Columns with neither a name nor a value are dropped."""
    lines: list[np.ndarray] = []
    chunks: list[list[np.ndarray]] = []
    while chunk := list(islice(rows, CHUNK_CELLS // header.width + 1)):
        lines.append(np.array([row.line for row in chunk]))
        check_table_size(sum(map(len, lines)), header.width)
        decimal = decimal or numerals.find_decimal((cell for row in chunk for cell in row.cells), notices)
        columns = zip(*(row.cells for row in chunk), strict=True)
        chunks.append([numerals.convert(cells, decimal or ".", lines[-1]) for cells in columns])
    if not chunks:
        raise DataError("Found no rows of numbers. Check that the file is a table with one row a sample.")
    arrays = [np.concatenate(parts) for parts in zip(*chunks, strict=True)]
    names = header.names or [""] * header.width
    units = (header.units + [""] * header.width)[: header.width]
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


def _starts_with_ramp(frame: pd.DataFrame) -> bool:
    """Whether the first column alone rises in equal steps, as times and counters do and signals do not."""

    def is_ramp(column: pd.Series) -> bool:
        if column.dtype.kind != "f" or column.count() < 5:
            return False
        steps = np.diff(column.dropna().to_numpy())
        return bool((steps > 0).all() and np.mean(np.abs(steps / np.median(steps) - 1) < 0.01) > 0.9)

    if frame.shape[1] < 2 or roles([str(frame.columns[0])]) != [None]:
        return False
    return is_ramp(frame.iloc[:, 0]) and not all(is_ramp(frame.iloc[:, i]) for i in range(1, frame.shape[1]))
