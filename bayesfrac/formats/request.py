"""What a user asked of a file."""

import codecs
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from bayesfrac.errors import OptionError
from bayesfrac.signals.block import Block
from bayesfrac.signals.channels import Choice, Trained

ROLES = ("signal", "time", "trial", "channel", "marker", "ignore")
SECONDS_IN = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
TIME_FORMATS = (*SECONDS_IN, "years", "excel", "count")
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}
_AXES = (["channel", "time"], ["channel", "time", "trial"])


@dataclass(frozen=True)
class Request:
    """The arguments of `read`, checked."""

    path: Path
    channels: Choice = None
    start: int | None = None
    stop: int | None = None
    sfreq: float | None = None
    time_column: str | int | Sequence[str | int] | None = None
    encoding: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    sheet: str | int | None = None
    variable: str | None = None
    layout: str | None = None
    separator: str | None = None
    skip_lines: int | None = None
    header: bool | None = None
    names: str | Sequence[str] | None = None
    roles: str | Mapping[Any, str] | None = None
    missing: str | float | Sequence[str | float] | None = None
    time_format: str | None = None
    century: int | None = None
    reverse: bool | None = None
    join_gaps: bool | None = None
    keep_flat: bool | None = None

    def __post_init__(self) -> None:
        self._check_numbers()
        self._check_words()
        for name in ("header", "reverse", "join_gaps", "keep_flat"):
            if not isinstance(getattr(self, name), bool | np.bool_ | None):
                raise OptionError(f"{name} must be True or False, not {getattr(self, name)!r}.")
        for column, role in self.column_roles.items():
            if role not in ROLES:
                raise OptionError(f"{role!r} is not a role for column {column!r}. Give one of {', '.join(ROLES)}.")

    def _check_numbers(self) -> None:
        for name, value in (("start", self.start), ("stop", self.stop)):
            if value is not None and not _is_count(value):
                raise OptionError(f"{name}={value!r} is not a sample number. Give a whole number from 0, not seconds.")
        if self.stop is not None and self.stop <= (self.start or 0):
            raise OptionError(f"stop={self.stop} leaves no samples. It must be greater than start={self.start or 0}.")
        if self.sfreq is not None and not (isinstance(self.sfreq, Real) and 0 < float(self.sfreq) < np.inf):
            raise OptionError(f"sfreq={self.sfreq!r} is not a sampling rate. Give a positive number of Hz.")
        if self.skip_lines is not None and not _is_count(self.skip_lines):
            raise OptionError(f"skip_lines={self.skip_lines!r} is not a number of lines. Give a whole number from 0.")
        if self.century is not None and not (_is_count(self.century) and self.century in range(1000, 9900, 100)):
            raise OptionError(f"century={self.century!r} does not begin a century. Give a year such as 1900.")

    def _check_words(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise OptionError(f"decimal={self.decimal!r} is not a decimal mark. Give '.' or ','.")
        if self.axes is not None and self.axes != ["year", "month"] and sorted(self.axes) not in _AXES:
            raise OptionError(
                f"layout={self.layout!r} does not name the axes. Give their order, such as 'channel,time' or "
                "'trial,time,channel'."
            )
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise OptionError(f"separator={self.separator!r} is not a separator. Give one character, 'tab' or 'space'.")
        if self.time_format is not None and "%" not in str(self.time_format) and self.time_format not in TIME_FORMATS:
            raise OptionError(
                f"time_format={self.time_format!r} is unknown. Give a pattern such as '%Y%m', or one of "
                f"{', '.join(TIME_FORMATS)}."
            )
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise OptionError(f"encoding={self.encoding!r} is unknown. Give one such as 'cp1252' or 'gbk'.") from None

    @property
    def axes(self) -> list[str] | None:
        if self.layout is None:
            return None
        return [word.removesuffix("s") for word in re.findall("[a-z]+", str(self.layout).lower()) if word != "by"]

    @property
    def delimiter(self) -> str | None:
        return None if self.separator is None else _SEPARATORS.get(str(self.separator), str(self.separator))

    @property
    def column_names(self) -> list[str] | None:
        return None if self.names is None else _items(self.names)

    @property
    def missing_marks(self) -> list[str] | None:
        return None if self.missing is None else _items(self.missing)

    @property
    def column_roles(self) -> dict[Any, str]:
        """By a column's name or position."""
        if isinstance(self.roles, Mapping):
            return dict(self.roles)
        pairs = [item.rpartition("=") for item in _items(self.roles or [])]
        return {column.strip(): role.strip() for column, _, role in pairs}

    @property
    def expected_channels(self) -> int | None:
        return len(self.channels.names) if isinstance(self.channels, Trained) else None

    def rows(self, length: int) -> slice:
        """The samples to keep, out of `length`."""
        start = int(self.start or 0)
        stop = length if self.stop is None else int(self.stop)
        if stop > length or (start >= length > 0):
            name, value = ("start", start) if start >= length else ("stop", stop)
            raise OptionError(f"{name}={value} is beyond the end: the recording has {length} samples.")
        return slice(start, stop)

    def crop(self, block: Block) -> Block:
        """The samples to keep, out of a block that had to be read whole."""
        length = len(block.values)
        rows = self.rows(length)
        if rows == slice(0, length):
            return block
        kept = [i for i, span in enumerate(block.spans) if span.start < rows.stop and span.stop > rows.start]
        return replace(
            block,
            values=block.values[rows].copy(),
            time=(np.arange(length) if block.time is None else block.time)[rows].copy(),
            starts=[row - rows.start for row in block.starts if rows.start < row < rows.stop],
            labels=[block.labels[i] for i in kept] if block.labels else None,
        )


def _is_count(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 0


def _items(value: Any) -> list[str]:
    """A list, one value, or text with commas between the values."""
    if isinstance(value, str):
        value = value.split(",")
    return [str(item).strip() for item in (value if isinstance(value, Iterable) else [value])]
