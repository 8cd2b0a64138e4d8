"""The top of a table: where the numbers begin, and what the lines above them say."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

from bayesfrac.base.phrases import listing
from bayesfrac.errors import DataError, OptionError
from bayesfrac.formats.request import Request
from bayesfrac.formats.tables.columns import date_part, roles, spell_unit
from bayesfrac.formats.tables.first_sample import (
    counts_columns,
    first_data_row,
    is_units,
    joined_levels,
    levels_of_names,
    names_over_notes,
    numeric_columns,
)
from bayesfrac.formats.tables.numerals import parse
from bayesfrac.formats.tables.preamble import is_setting, names_in_comments, openbci_columns, stated_rate
from bayesfrac.formats.tables.rows import Row, filled, is_comment, is_value

_FORMAT = re.compile(r"\d+[sdn]")
"""A cell in the row below the names of an RDB file."""
_LEAST_LABELS = 12


@dataclass
class Header:
    first: int
    """The position of the first row of data among the rows."""
    width: int
    names: list[str] | None = None
    line: int | None = None
    """Where the names are."""
    written: list[str] | None = None
    """The cells of that line."""
    units: list[str] = field(default_factory=list)
    sfreq: float | None = None
    remarks: list[Row] = field(default_factory=list)
    """The lines that are neither names nor samples. Those among and below the samples are added as they are met."""

    def name_from(self, row: Row, names: list[str] | None = None) -> None:
        self.names = names or row.cells
        self.line = row.line
        self.written = row.cells


def find_header(head: list[Row], request: Request, notices: list[str]) -> Header:
    given = request.column_names
    if request.header:
        header = _first_line_as_names(head)
    else:
        header = _infer(head, notices if given is None else [], wants_names=request.header is None)
    if given is not None:
        if len(given) != header.width:
            raise OptionError(f"names has {len(given)} names, but the table has {header.width} columns. Give one each.")
        header.names, header.line = given, None
    elif header.names is not None:
        _fit_names(header, _content(head[header.first :]))
    preamble = "\n".join(" ".join(row.cells) for row in head[: header.first])
    header.remarks = [row for row in head[: header.first] if row.line != header.line]
    header.sfreq = stated_rate(preamble)
    if device := openbci_columns(preamble, header.width):
        header.names = header.names or device.names
        header.units = device.units
    return header


def _holds_content(row: Row) -> bool:
    return any(row.cells) and not is_comment(row.cells[0])


def _content(rows: list[Row]) -> list[list[str]]:
    return [row.cells for row in rows if _holds_content(row)]


def _no_numbers() -> DataError:
    return DataError("Found no rows of numbers. Check that the file is a table with one row a sample.")


def _first_line_as_names(head: list[Row]) -> Header:
    """The first line that is no comment, whatever it holds."""
    places = [i for i, row in enumerate(head) if _holds_content(row)]
    if len(places) < 2:
        raise _no_numbers()
    header = Header(places[1], max(map(filled, _content(head[places[1] :]))))
    header.name_from(head[places[0]])
    return header


def _infer(head: list[Row], notices: list[str], wants_names: bool) -> Header:
    places = [i for i, row in enumerate(head) if _holds_content(row)]
    rows = _content(head)
    body = [cells for cells in rows if any(map(is_value, cells))]
    if not body:
        raise _no_numbers()
    body = body[len(body) // 2 :][-30:]
    usual_width = Counter(map(len, reversed(body))).most_common(1)[0][0]
    first = first_data_row(rows, numeric_columns(body, usual_width), usual_width)
    if wants_names and (stack := names_over_notes(rows, first)):
        header = Header(places[stack.first_sample], max(map(filled, rows[stack.first_sample :])))
        _take_stack(header, [head[i] for i in places[: stack.first_sample]], stack.names, notices)
        return header

    named = first > 0 and _can_name(rows[first - 1], filled(rows[first]))
    if wants_names and not named and counts_columns(rows[first], rows[first + 1 :]):
        notices.append(
            f"Line {head[places[first]].line} numbers the columns, and was not read as a sample. If it is one, pass "
            "header=False."
        )
        first += 1
    above = places[:first]
    if named and first + 1 < len(rows) and all(re.fullmatch("-+", cell) for cell in rows[first]):
        notices.append(f"Skipped the dashes below the names (line {head[places[first]].line}).")
        first += 1
    header = Header(places[first], max(map(filled, rows[first:])))
    if wants_names:
        _take_names(header, head, above, notices)
    if above:
        notices.append(f"Skipped the text above the table (line {listing([head[i].line for i in above], 5)}).")
    elif header.names is None and wants_names:
        _doubt_first_row(head[header.first], rows[first + 1 :])
    return header


def _take_stack(header: Header, above: list[Row], names: int, notices: list[str]) -> None:
    header.name_from(above[names])
    units = next((row for row in above[names + 1 :] if is_units(row.cells)), None)
    if units:
        notices.append(f"Line {units.line} was read as the units of the columns.")
        header.units = [spell_unit(cell.strip("()[]")) for cell in units.cells]
    skipped = [row.line for row in above if row not in (above[names], units)]
    if skipped:
        notices.append(f"Skipped the text above the table (line {listing(skipped, 5)}).")


def _take_names(header: Header, head: list[Row], above: list[int], notices: list[str]) -> None:
    """Take the names and units off the end of `above`, the places of the rows of text over the data."""
    if len(above) > 1 and above[-1] == above[-2] + 1 and _can_name(head[above[-2]].cells, header.width):
        last = head[above[-1]]
        if all(_FORMAT.fullmatch(cell) for cell in last.cells):
            above.pop()
        elif is_units(last.cells):
            notices.append(f"Line {last.line} was read as the units of the columns.")
            above.pop()
            if not last.text or len(last.cells) == header.width:  # With spaces, nothing shows which are left out.
                header.units = [spell_unit(cell.strip("()[]")) for cell in last.cells]
    if levels := levels_of_names(head, above, header.width):
        header.name_from(levels[0], joined_levels(levels))
        del above[-len(levels) :]
    elif above and _can_name(head[above[-1]].cells, header.width):
        row = head[above.pop()]
        header.name_from(row, _names_of_several_words(row, header.width))
    elif found := names_in_comments(head[: header.first], head[header.first], header.width, notices):
        header.name_from(found.row, found.names)
        header.units = found.units
    while header.names is not None and header.first > 1 and _is_bare(head[header.first - 1].cells):
        header.first -= 1


def _names_of_several_words(row: Row, width: int) -> list[str] | None:
    """Where single spaces give too many names, wider ones may give one for each column."""
    names = re.split(r"\s{2,}|\t", row.text.strip())
    return [name.strip('"') for name in names] if len(row.cells) > len(names) == width > 1 else None


def _doubt_first_row(first: Row, below: list[list[str]]) -> None:
    """Rising whole numbers over columns of fractions may be names, such as those of gauges or regions."""
    if len(first.cells) < 3 or len(below) < 10 or not all(cell.isdecimal() for cell in first.cells):
        return
    numbers = [int(cell) for cell in first.cells]
    if numbers == sorted(set(numbers)) and not any(all(cell.isdecimal() for cell in cells) for cells in below):
        raise DataError(
            f"Line {first.line} holds whole numbers, unlike the lines below. If they are the names of the columns, "
            "pass header=True. If they are a sample, pass header=False."
        )


def _is_bare(cells: list[str]) -> bool:
    return bool(cells) and not any(cells)


def _can_name(cells: list[str], width: int) -> bool:
    """Whether a row could hold the names of the columns, rather than a title or a setting."""
    is_span = 2 * len(cells) < width and all(map(is_value, cells))  # such as the first year and the last
    return not is_setting(cells) and not is_span and (filled(cells) > 1 or width == 1)


def _fit_names(header: Header, body: list[list[str]]) -> None:
    """Give every column a name. The one that R and pandas leave out belongs to the row labels."""
    names = header.names or []
    one_short = len(names) == header.width - 1 and all(filled(cells) >= len(names) for cells in body)
    if one_short and _are_row_labels([cells[0] for cells in body], names[0]):
        names = ["", *names]
    header.width = max(filled(names), min(header.width, len(names)))
    header.names = ["index" if i == 0 and not name else name for i, name in enumerate(names[: header.width])]


def _are_row_labels(cells: list[str], first_name: str) -> bool:
    """Words, or the numbers of rows. Those of a subset begin anywhere, as the years under a name for them do."""
    if cells == [str(i + 1) for i in range(len(cells))] or all(parse(cell, ".") is None for cell in cells):
        return True
    if len(cells) < _LEAST_LABELS or not all(map(str.isdecimal, cells)) or any(roles([first_name])):
        return False
    return not date_part(first_name) and all(int(low) < int(high) for low, high in pairwise(cells))
