"""The form that every file and in-memory object takes before it is labelled or cut into trials."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bayesfrac.base import limits
from bayesfrac.errors import DataError, DataNotice, warn
from bayesfrac.signals.filters import NO_FILTERS, Filters


class Event(NamedTuple):
    """An annotation. The onset is a point on the data's time axis; a duration on a calendar axis is in seconds."""

    onset: float | np.datetime64
    duration: float
    label: str


class Decision(NamedTuple):
    """One thing that a reader settled, for `bayesfrac inspect` to show."""

    topic: str
    outcome: str
    option: str = ""
    """The keyword of `read` that changes it."""


@dataclass
class Block:
    """Samples by channels, with what is known about them. `values` may be a view of the caller's memory."""

    values: np.ndarray
    names: list[str] | None = None
    time: np.ndarray | None = None
    in_seconds: bool = False
    """Whether a numeric time axis counts seconds."""
    starts: Sequence[int] = ()
    """Rows after the first at which a new trial or segment begins."""
    labels: list[str] | None = None
    """One for each of the `len(starts) + 1` parts."""
    sfreq: float | None = None
    units: list[str] | None = None
    """One for each channel; empty where unknown."""
    filters: Filters = NO_FILTERS
    source: str | None = None
    events: list[Event] = field(default_factory=list)
    known: dict[str, np.ndarray] = field(default_factory=dict)
    padding: list[int] | None = None
    """Rows that were trimmed off each part earlier."""
    join_gaps: bool = False
    """Whether the rows follow each other whatever their times say."""
    keep_flat: bool = False
    """Whether stretches that look frozen or clipped are data."""
    rearranged: bool = False
    """Whether the rows are in another order than in the file."""
    decisions: list[Decision] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    """Still to be said."""
    said: list[str] = field(default_factory=list)

    @property
    def spans(self) -> list[slice]:
        edges = [0, *self.starts, len(self.values)]
        return [slice(edges[i], edges[i + 1]) for i in range(len(edges) - 1)]

    def split_at(self, rows: Iterable[int]) -> None:
        """Begin new parts at these rows too. A part that is cut in two gives its label to both."""
        starts = sorted({*self.starts, *rows} - {0, len(self.values)})
        if self.labels:
            self.labels = [self.labels[part] for part in np.searchsorted(self.starts, [0, *starts], side="right")]
        self.starts, self.padding = starts, None

    @property
    def unit(self) -> str | None:
        """The unit that all channels share, "mixed" if they differ, None if unknown."""
        distinct = set(self.units or [""])
        return "mixed" if len(distinct) > 1 else distinct.pop() or None


def announce(notices: Sequence[str]) -> None:
    for notice in dict.fromkeys(notices):
        warn(notice, DataNotice)


def changes(codes: np.ndarray) -> list[int]:
    """The positions at which a sequence takes a new value."""
    return (np.flatnonzero(codes[1:] != codes[:-1]) + 1).tolist()


def runs(flags: np.ndarray) -> np.ndarray:
    """(run, 2): where each run of True begins, and where it has ended."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def check_size(samples: int, channels: int) -> None:
    """Refuse an empty recording, or one beyond the stated limits."""
    if samples == 0 or channels == 0:
        raise DataError(f"The data is empty ({samples} samples of {channels} channels). Pass at least one of each.")
    if channels > limits.MAX_CHANNELS:
        raise DataError(f"{channels:,} channels is more than the limit of {limits.MAX_CHANNELS}. Pick fewer channels.")
    if samples > limits.MAX_SAMPLES:
        raise DataError(
            f"{samples:,} samples is more than the limit of {limits.MAX_SAMPLES:,}. Crop or downsample the data."
        )
    if samples * channels > limits.MAX_VALUES:
        raise DataError(
            f"{samples:,} samples of {channels} channels is more than the limit of {limits.MAX_VALUES:,} values. "
            "Pick fewer channels, or crop the data."
        )
