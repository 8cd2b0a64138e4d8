"""Events from marker channels, and what annotations mean for the samples."""

import re

import numpy as np
import pandas as pd

from bayesfrac.formats import cells
from bayesfrac.signals.block import Block, Event, changes
from bayesfrac.signals.timeaxis import elapsed

MAX_EVENTS = 100_000
"""A marker channel that changes more often than this is noise."""
_BOUNDARY = re.compile(r"edge([ _].*)?|(bad[ _])?boundary|new segment.*", re.IGNORECASE)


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
        Event(time[edges[i]], (edges[i + 1] - edges[i]) * step, names[codes[edges[i]]])
        for i in range(len(edges) - 1)
        if codes[edges[i]] >= 0 and names[codes[edges[i]]] not in ("0", "False")
    ]


def apply_annotations(block: Block, affected: list[list[int] | None]) -> None:
    """Split a block at boundaries, and blank what is marked BAD (in the `affected` columns; None means all)."""
    assert block.time is not None and block.sfreq is not None
    starts, blanked = set(block.starts), np.zeros(len(block.values), dtype=bool)
    for (onset, duration, label), columns in zip(block.events, affected, strict=True):
        # EEGLAB puts a boundary halfway between two samples, so a half rounds up.
        edges = np.array([0, duration]) + onset - 0.49 / block.sfreq
        first, last = np.searchsorted(block.time, edges).tolist()
        if _BOUNDARY.fullmatch(label):
            starts.add(first)
        elif label.casefold().startswith("bad") and columns != []:
            block.values[first:last, slice(None) if columns is None else columns] = np.nan
            blanked[first:last] = True
    block.starts = sorted(starts - {0, len(block.values)})
    if block.starts:
        block.notices.append(f"The recording has {len(block.spans)} segments. No memory crosses the gaps between them.")
    if blanked.any():
        block.notices.append(f"{blanked.sum()} samples annotated as bad are treated as missing.")
