"""Events from marker channels, and what annotations mean for the samples."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from bayesfrac.base.phrases import listing
from bayesfrac.formats import cells
from bayesfrac.signals.block import Block, Event, changes
from bayesfrac.signals.timeaxis import elapsed

MAX_EVENTS = 100_000
"""A marker channel that changes more often than this is noise."""
_BOUNDARY = re.compile(r"edge(_.*| boundary)?|(bad[ _])?boundary|new segment(/.*)?", re.IGNORECASE)
_BAD = re.compile(r"(?i:bad)(?![A-Za-z])|BAD[a-z]|[Bb]ad[A-Z]")
"""The word "bad" at the start of a label, which "badge" is not."""
_COMBINED_TRIGGERS = ("STI101", "STI 101", "STI 014", "STI014")
"""Channels that hold the sum of the other trigger lines, in MNE's order of preference."""

Note = tuple[Event, Sequence[int] | None]
"""An annotation, and the columns that it is about. None means all."""


def marker_events(marks: pd.Series, block: Block) -> list[Event]:
    """One event for each run of a code other than zero."""
    codes, labels = pd.factorize(marks)
    edges = [0, *changes(codes), len(codes)]
    if len(edges) > MAX_EVENTS:
        return []
    names = cells.clean(pd.Series(labels)).fillna("0").str.removesuffix(".0").tolist()
    time = np.arange(len(codes)) / (block.sfreq or 1) if block.time is None else block.time
    clock = elapsed(time)
    step = float(np.median(np.diff(clock))) if len(clock) > 1 else 1.0
    return [
        Event(time[first], (end - first) * step, names[codes[first]])
        for first, end in pairwise(edges)
        if codes[first] >= 0 and names[codes[first]] not in ("0", "False")
    ]


def add_trigger_events(block: Block, triggers: Mapping[str, np.ndarray]) -> None:
    """The events of the channel that combines the trigger lines. Without one, each line's under its own name."""
    combined = next((name for name in _COMBINED_TRIGGERS if name in triggers and triggers[name].any()), None)
    lines = {name: marker_events(pd.Series(codes), block) for name, codes in triggers.items() if codes.any()}
    if combined or len(lines) == 1:
        block.events += lines.pop(combined or next(iter(lines)))
        if lines:
            block.notices.append(f"Events come from {combined}, and not from {listing(list(lines))}.")
        return
    for name, events in lines.items():
        block.events += [event._replace(label=f"{name}:{event.label}") for event in events]


def changes_samples(label: str) -> bool:
    return bool(_BOUNDARY.fullmatch(label) or _BAD.match(label))


def mark_samples(values: np.ndarray, time: np.ndarray, sfreq: float, notes: Sequence[Note]) -> tuple[list[int], int]:
    """Blank the values that are annotated as bad. Returns the rows of boundaries, and the number of rows blanked."""
    boundaries = []
    blanked = np.zeros(len(values), dtype=bool)
    for (onset, duration, label), columns in notes:
        # EEGLAB puts a boundary halfway between two samples, so a half rounds up.
        first, last = np.searchsorted(time, np.array([0, duration]) + onset - 0.49 / sfreq).tolist()
        if _BOUNDARY.fullmatch(label):
            boundaries.append(first)
        elif _BAD.match(label) and (columns is None or len(columns)):
            values[first:last, slice(None) if columns is None else columns] = np.nan
            blanked[first:last] = True
    return boundaries, int(blanked.sum())


def apply_annotations(block: Block, notes: Sequence[Note]) -> None:
    """Split a continuous block at boundaries, and blank what is annotated as bad."""
    assert block.time is not None and block.sfreq is not None
    boundaries, blanked = mark_samples(block.values, block.time, block.sfreq, notes)
    block.split_at(boundaries)
    if block.starts:
        block.notices.append(f"The recording has {len(block.spans)} segments. No memory crosses the gaps between them.")
    report_bad(block, blanked, [event.label for event, _ in notes])


def report_bad(block: Block, blanked: int, labels: Sequence[str]) -> None:
    if blanked:
        block.notices.append(f"{blanked} samples annotated as bad are treated as missing.")
    if near := sorted({label for label in labels if label.casefold().startswith("bad") and not _BAD.match(label)}):
        block.notices.append(f"The annotation {listing(near)} is an event. To mark bad data, begin it with BAD_.")
