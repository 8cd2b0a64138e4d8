"""Tables that have one row a channel."""

import re
from collections.abc import Iterator
from itertools import dropwhile, takewhile, zip_longest

from bayesfrac.base import limits
from bayesfrac.errors import DataError
from bayesfrac.formats.cells import MISSING
from bayesfrac.formats.request import Request
from bayesfrac.formats.tables.body import check_table_size
from bayesfrac.formats.tables.columns import labels_a_time, roles
from bayesfrac.formats.tables.date_spellings import is_moment
from bayesfrac.formats.tables.rows import HEAD_ROWS, Row, filled, is_comment, is_value

LEAST_SAMPLES = 20
_BY_ROWS = "Each row was read as a channel. If each is a sample, pass layout='time,channel'."
_ROW_LABEL = re.compile(r"\d|(s|sample|obs|row|scan|vol|volume|frame|tr|step)[-_. ]?\d", re.IGNORECASE)
_YEAR = re.compile(r"(1[6-9]\d\d|20\d\d|2100)( \[YR\d+\])?")
"""The World Bank's exports repeat it in brackets."""


def runs_across(head: list[Row], request: Request, notices: list[str]) -> bool:
    """Whether time runs along the rows. It does if few rows, each with a name, hold many numbers."""
    if request.axes:
        return request.axes == ["channel", "time"]
    rows = _below_notes([row.cells for row in head if _is_wide(row)])
    if not rows:
        return False
    if _first_date(rows) is not None:
        notices.append(_BY_ROWS)
        return True
    width = filled(rows[0])
    if width == request.expected_channels:
        return False
    if width <= (len(rows) if len(head) < HEAD_ROWS else 2 * limits.MAX_CHANNELS):
        _doubt_named_rows(rows, request)
        return False
    below = rows[1:] or rows
    labels = {tuple(takewhile(_is_label, cells)) for cells in below} - {()}
    if len(labels) == len(below) and width >= max(LEAST_SAMPLES, 2 * len(rows)) and all(map(_holds_values, below)):
        notices.append(_BY_ROWS)
        return True
    if _holds_values(rows[0]) and not any(is_value(cells[0]) for cells in below if not is_value(rows[0][0])):
        raise DataError(
            f"The table has {width} columns of numbers and fewer rows, so it looks like channels by time. "
            "Read it with layout='channel,time', or with layout='time,channel' if each row really is a sample."
        )
    _doubt_named_rows(rows, request)
    return False


def _doubt_named_rows(rows: list[list[str]], request: Request) -> None:
    """Ask if each row has a name of its own, such as a taxon's, and nothing shows that the rows are times."""
    top, *below = rows
    labels = [cells[0] for cells in below]
    if len(below) < 2 or len(set(labels)) < len(labels) or not all(map(_is_label, labels)):
        return
    if request.time_column is not None or request.roles or request.channels is not None:
        return
    rows_are_times = any(role in ("time", "trial") for role in roles(top)) or any(map(is_moment, below[0]))
    if rows_are_times or all(_ROW_LABEL.match(label) or labels_a_time(label) for label in labels):
        return
    timed = sum(labels_a_time(cell) or bool(_ROW_LABEL.match(cell)) for cell in top[1:])
    if (timed >= max(4, 0.8 * (len(top) - 1)) or len(top) > LEAST_SAMPLES) and all(map(_holds_values, below)):
        raise DataError(
            f"The rows have names such as {labels[0]!r}, and no column holds times. If each row is a channel, pass "
            "layout='channel,time'. If each is a sample, pass layout='time,channel'."
        )


def _first_date(rows: list[list[str]]) -> int | None:
    """Where the top row turns from names to dates, if it ends in many, and the rows below have labels and numbers."""
    top = rows[0][: filled(rows[0])]
    dates = list(takewhile(lambda cell: _YEAR.fullmatch(cell) or is_moment(cell), reversed(top)))
    start = len(top) - len(dates)
    if len(set(dates)) < LEAST_SAMPLES or len(rows) < 2 or any(map(is_value, top[:start])):
        return None
    first = rows[1]
    has_label = any(map(_is_label, first[:start])) and not is_moment(first[0])
    counts_samples = any(role in ("time", "index") for role in roles(top[:1])) and is_value(first[0])
    return start if has_label and not counts_samples and not any(map(is_moment, first[start:])) else None


def _is_wide(row: Row) -> bool:
    return filled(row.cells) > 1 and not is_comment(row.cells[0])


def _below_notes(rows: list[list[str]]) -> list[list[str]]:
    """Without the short notes, such as "Source, WDI", above a wide table."""
    if not rows or filled(rows[-1]) < LEAST_SAMPLES:
        return rows
    return list(dropwhile(lambda cells: filled(cells) <= 3 and _is_label(cells[0]), rows))


def _is_label(cell: str) -> bool:
    return cell.casefold() not in MISSING and not is_value(cell)


def _holds_values(cells: list[str]) -> bool:
    present = [cell for cell in cells[:100] if cell]
    return 2 * sum(map(is_value, present)) > len(present)


def transposed(rows: Iterator[Row]) -> Iterator[Row]:
    """The columns as rows, with the labels before the numbers as names."""
    kept = []
    for row in filter(_is_wide, rows):
        kept.append(row.cells)
        check_table_size(len(row.cells), len(kept))
    kept = _below_notes(kept)
    columns = [list(cells) for cells in zip_longest(*kept, fillvalue="")]
    while len(columns) > 2 and len(kept) > 2 and all(map(_is_label, columns[-1][1:])):
        columns.pop()  # Notes after the numbers, such as a taxon's lineage
    start = _first_date(kept) if kept else None
    if start is not None:
        for cells in columns[start:]:
            cells[0] = cells[0].partition(" [YR")[0]
        columns = [["time", *_names([cells[1:] for cells in columns[:start]])], *columns[start:]]
    elif texts := list(takewhile(lambda cells: not any(map(is_value, cells)), columns)):
        names = _names(texts)
        if len(kept) > 1 and _labels_samples(kept[0][len(texts) :]):
            names[0] = "index"
        columns = [names, *columns[len(texts) :]]
    return (Row(i + 1, cells) for i, cells in enumerate(columns))


def _names(labels: list[list[str]]) -> list[str]:
    """The first column of labels that tells the rows apart, or else the columns that vary, joined."""
    words = [cells for cells in labels if not any(map(is_value, cells))] or labels
    for cells in words:
        if len(set(cells)) == len(cells) and all(cells[1:]):
            return cells
    varying = [cells for cells in words if len(set(cells)) > 1] or words[:1]
    return [" ".join(filter(None, parts)) for parts in zip(*varying, strict=True)]


def _labels_samples(cells: list[str]) -> bool:
    """Whether a row holds words, as t0, t1, ... do, and so is no channel."""
    return any(cells) and not any(map(is_value, cells))
