"""The rows of a table below its header: which of them are samples."""

import re
from collections.abc import Iterator

from bayesfrac.base import limits
from bayesfrac.base.phrases import listing
from bayesfrac.errors import DataError
from bayesfrac.formats.cells import MISSING
from bayesfrac.formats.tables import numerals
from bayesfrac.formats.tables.columns import roles
from bayesfrac.formats.tables.header import Header
from bayesfrac.formats.tables.missing_codes import is_nines
from bayesfrac.formats.tables.rows import Row, filled, is_comment, is_value

FOOTER_ROWS = 40
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average|median|std|sd|min|max):?", re.IGNORECASE)


def fits_limits(rows: int, columns: int) -> bool:
    return rows <= limits.MAX_SAMPLES and rows * columns <= limits.MAX_VALUES


def check_table_size(rows: int, columns: int) -> None:
    """A table is read whole, so the limits hold for all of it and not only for what is picked."""
    if not fits_limits(rows, columns):
        raise DataError(
            f"The table is larger than the limit of {limits.MAX_SAMPLES:,} rows or {limits.MAX_VALUES:,} cells. "
            "Split the file, or save fewer columns."
        )


def sample_rows(rows: Iterator[Row], header: Header, notices: list[str], aligned: bool) -> Iterator[Row]:
    """Unless the table is `aligned` by separators, there is no telling which cell a short row lacks."""
    return _of_full_width(_without_footer(rows, header, notices), header, notices, aligned)


def _without_footer(rows: Iterator[Row], header: Header, notices: list[str]) -> Iterator[Row]:
    """Leave out comments, and the totals, notes and empty rows below the last sample."""
    held: list[Row] = []
    commented: list[int] = []
    begins_with_value = False
    for row in rows:
        if row.cells and is_comment(row.cells[0]):
            header.remarks.append(row)
            if any(map(is_value, row.cells[1:])):
                commented.append(row.line)
            continue
        if held and row.cells == header.written and any(filled(above.cells) for above in held):
            notices.append(f"Left out a second table. To read that one instead, pass skip_lines={row.line - 1}.")
            held.clear()
            break
        if could_be_footer(row.cells, header.width) or (begins_with_value and _is_prose(row.cells)):
            held.append(row)
            check_table_size(len(held), header.width)
        else:
            yield from held
            held.clear()
            begins_with_value = begins_with_value or is_value(row.cells[0])
            yield row
    if commented:
        notices.append(f"Skipped line {listing(commented, 5)}, which holds numbers but begins like a comment.")
    text = [row.line for row in held if any(row.cells)]
    if len(text) > FOOTER_ROWS:
        yield from held
    elif text:
        header.remarks += held
        notices.append(f"Skipped the totals or notes below the table (line {listing(text)}).")
    elif bare := [row for row in held if row.cells]:
        notices.append(f"Skipped {len(bare)} empty rows below the table.")


def could_be_footer(cells: list[str], width: int) -> bool:
    if not any(cells):
        return True
    if width > 2 and len(cells) == 1 and (is_nines(cells[0]) or cells[0].startswith("-")):
        return True  # The file's code for a missing value.
    if width > 1 and len(cells) != width and _is_mostly_words(cells):
        return True
    if width > 2 * len(cells) and _is_word(cells[0]):
        return True
    if width == 1 or not cells[0][:1].isalpha():
        return False
    return bool(_SUMMARY.fullmatch(cells[0])) or (filled(cells) == 1 and numerals.parse(cells[0], ".") is None)


def _is_prose(cells: list[str]) -> bool:
    return len(cells) > 1 and _is_word(cells[0]) and _is_mostly_words(cells)


def _is_mostly_words(cells: list[str]) -> bool:
    return 2 * sum(map(_is_word, cells)) > len(cells)


def _is_word(cell: str) -> bool:
    return cell.casefold() not in MISSING and not is_value(cell)


def _of_full_width(rows: Iterator[Row], header: Header, notices: list[str], aligned: bool) -> Iterator[Row]:
    """The rows of data, all of the table's width."""
    width = header.width
    blank: list[int] = []
    short: list[int] = []
    remarked: list[int] = []
    any_fitted = False
    trailing = next((i for i, role in enumerate(reversed(roles(header.names or []))) if role is None), 0)
    for line, cells, _ in rows:
        if not cells:
            blank.append(line)
            continue
        if not aligned and len(cells) > width and _ends_in_remark(cells, width):
            remarked.append(line)
            cells = cells[:width]
        if len(cells) != width:
            if filled(cells) > width or (not aligned and len(cells) < width):
                raise _misfit(line, filled(cells), width, any_fitted)
            if len(cells) < width - trailing and any(cells):
                short.append(line)
            cells = cells[:width] + [""] * (width - len(cells))
        any_fitted = True
        yield Row(line, cells)
    if remarked:
        notices.append(f"Skipped the words at the end of line {listing(remarked, 5)}.")
    if short:
        notices.append(f"Line {listing(short, 5)} ends early. The cells that it lacks are treated as missing.")
    if blank and width == 1:
        notices.append(f"Skipped blank line {listing(blank, 5)}. Write NaN there if it stands for a missing sample.")


def _misfit(line: int, count: int, width: int, others_fit: bool) -> DataError:
    finding = f"Line {line} has {count} cells, but the table has {width} columns."
    if others_fit:
        return DataError(f"{finding} Correct it: write NaN for a missing value, and keep neighbouring values apart.")
    return DataError(
        f"{finding} Look for a missing name or value, or for decimal commas in a file that is also separated by "
        "commas. If the names above the table do not fit its columns, pass header=False, or give them as names."
    )


def _ends_in_remark(cells: list[str], width: int) -> bool:
    """Whether a full row of values is followed by words, such as "Provisional"."""
    holds_words = [bool(re.search(r"[^\W\d]{2}", cell)) and numerals.parse(cell, ".") is None for cell in cells]
    return holds_words[width] and not any(holds_words[1:width])
