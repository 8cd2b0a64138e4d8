"""What a user asked of a file."""

import codecs
import re
from dataclasses import dataclass, replace
from numbers import Integral, Real
from pathlib import Path

import numpy as np

from bayesfrac.errors import OptionError
from bayesfrac.signals.block import Block
from bayesfrac.signals.channels import Choice, Trained


@dataclass(frozen=True)
class Request:
    """The arguments of `read`, checked."""

    path: Path
    channels: Choice = None
    start: int | None = None
    stop: int | None = None
    sfreq: float | None = None
    time_column: str | int | None = None
    encoding: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    sheet: str | int | None = None
    variable: str | None = None
    layout: str | None = None

    def __post_init__(self) -> None:
        for name, value in (("start", self.start), ("stop", self.stop)):
            if value is not None and (not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 0):
                raise OptionError(f"{name}={value!r} is not a sample number. Give a whole number from 0, not seconds.")
        if self.stop is not None and self.stop <= (self.start or 0):
            raise OptionError(f"stop={self.stop} leaves no samples. It must be greater than start={self.start or 0}.")
        if self.sfreq is not None and not (isinstance(self.sfreq, Real) and 0 < float(self.sfreq) < np.inf):
            raise OptionError(f"sfreq={self.sfreq!r} is not a sampling rate. Give a positive number of Hz.")
        if self.decimal not in (None, ".", ","):
            raise OptionError(f"decimal={self.decimal!r} is not a decimal mark. Give '.' or ','.")
        if self.axes is not None and sorted(self.axes) not in (["channel", "time"], ["channel", "time", "trial"]):
            raise OptionError(
                f"layout={self.layout!r} does not name the axes. Give their order, such as 'channel,time' or "
                "'trial,time,channel'."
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
    def expected_channels(self) -> int | None:
        return len(self.channels.names) if isinstance(self.channels, Trained) else None

    def rows(self, length: int) -> slice:
        """The samples to keep, out of `length`."""
        start, stop = int(self.start or 0), length if self.stop is None else int(self.stop)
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
