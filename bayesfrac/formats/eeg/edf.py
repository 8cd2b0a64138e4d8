"""EDF, EDF+ and BDF. edfio keeps each channel at its own rate and in its own unit, which MNE does not."""

from collections.abc import Iterator, Sequence
from typing import Any

import edfio
import numpy as np
import pandas as pd

from bayesfrac.base.phrases import listing
from bayesfrac.errors import DataError
from bayesfrac.formats.annotations import apply_annotations, marker_events
from bayesfrac.formats.eeg.edf_records import Records, open_records
from bayesfrac.formats.eeg.filter_notes import from_prefiltering
from bayesfrac.formats.request import Request
from bayesfrac.formats.tables.columns import roles, spell_unit
from bayesfrac.signals.block import Block, check_size
from bayesfrac.signals.channels import pick, tidy_names
from bayesfrac.signals.filters import narrowest

CHUNK_BYTES = 2**24
TRIGGER_BITS = 0xFFFF
"""BioSemi keeps the amplifier's state in the bits above these."""


def read(request: Request) -> Block:
    records, notices = open_records(request.path), list[str]()
    if records.duration <= 0 or not (signals := _signals(records, 0, 1)):
        raise DataError("The file holds annotations but no signals. Open the recording that it belongs to.")
    names = tidy_names([signal.label for signal in signals], notices)
    picked = _choose(signals, names, request, notices)
    per_record = signals[picked[0]].samples_per_data_record
    sfreq = per_record / records.duration
    rows = request.rows(len(records.data) * per_record)
    check_size(rows.stop - rows.start, len(picked))

    triggers = [
        i
        for i, signal in enumerate(signals)
        if names[i].casefold() in ("status", "trigger") and signal.samples_per_data_record == per_record
    ]
    values = np.empty((rows.stop - rows.start, len(picked)))
    codes = np.empty((len(values), len(triggers)), dtype=np.int32)
    for chunk, source, target in _chunks(records, rows, per_record):
        for column, i in enumerate(picked):
            values[target, column] = chunk[i].data[source]
        for column, i in enumerate(triggers):
            codes[target, column] = chunk[i].digital[source] if records.is_bdf else np.round(chunk[i].data[source])

    onsets, events = records.timeline()
    time, starts = _time_axis(onsets, rows, per_record, sfreq)
    block = Block(
        values,
        names=[names[i] for i in picked],
        time=time,
        in_seconds=True,
        starts=starts,
        sfreq=sfreq,
        units=[_unit(signals[i]) for i in picked],
        filters=narrowest(from_prefiltering(signals[i].prefiltering) for i in picked),
        events=events,
        notices=notices,
    )
    apply_annotations(block, [None] * len(events))
    for trigger in codes.T:
        block.events += marker_events(pd.Series(trigger & TRIGGER_BITS), block)
    return block


def _signals(records: Records, first: int, last: int) -> Sequence[Any]:
    excerpt = records.excerpt(first, last)
    if records.is_bdf:
        return edfio.read_bdf(excerpt, header_encoding="latin-1").signals
    return edfio.read_edf(excerpt, header_encoding="latin-1").signals


def _chunks(records: Records, rows: slice, per_record: int) -> Iterator[tuple[Sequence[Any], slice, slice]]:
    """A few records' signals at a time, with the samples to take from them and where those go."""
    step, end = max(1, CHUNK_BYTES // records.data.shape[1]), -(-rows.stop // per_record)
    for first in range(rows.start // per_record, end, step):
        last, offset = min(first + step, end), first * per_record
        low, high = max(rows.start, offset), min(rows.stop, last * per_record)
        source, target = slice(low - offset, high - offset), slice(low - rows.start, high - rows.start)
        yield _signals(records, first, last), source, target


def _choose(signals: Sequence[Any], names: list[str], request: Request, notices: list[str]) -> list[int]:
    """The channels to read. They share one rate: by default the highest."""
    kinds = [
        None if role == "time" and len(name) == 1 else role for name, role in zip(names, roles(names), strict=True)
    ]
    usable = [i for i, kind in enumerate(kinds) if kind is None]
    rates = [signal.sampling_frequency for signal in signals]
    picked = pick(names, request.channels, usable)
    if picked is None:
        if not usable:
            raise DataError(f"No channel holds a signal: found {listing(names)}. Pick channels by name to use them.")
        fastest = max(rates[i] for i in usable)
        picked = [i for i in usable if rates[i] == fastest]
        if slow := [f"{names[i]} ({rates[i]:g} Hz)" for i in usable if i not in picked]:
            notices.append(
                f"Left out channels sampled more slowly than {fastest:g} Hz: {listing(slow)}. "
                "Pick them by name to read them at their own rate."
            )
        if others := [f"{name} ({kind})" for name, kind in zip(names, kinds, strict=True) if kind]:
            notices.append(f"Left out channels that are not signals: {listing(others)}.")
    if len({rates[i] for i in picked}) > 1:
        shown = listing([f"{names[i]} ({rates[i]:g} Hz)" for i in picked])
        raise DataError(f"These channels have different sampling rates: {shown}. Pick channels that share one rate.")
    for i in picked:
        if signals[i].physical_min == signals[i].physical_max or signals[i].digital_min == signals[i].digital_max:
            raise DataError(f"The header gives channel {names[i]} an empty range, so it has no scale. Leave it out.")
    return picked


def _unit(signal: Any) -> str:
    return spell_unit(signal.physical_dimension.replace("\xc2\xb5", "u"))  # A micro sign written as UTF-8


def _time_axis(onsets: np.ndarray, rows: slice, per_record: int, sfreq: float) -> tuple[np.ndarray, list[int]]:
    """Seconds from the start of the file, and the rows that follow a gap."""
    delay = onsets - np.arange(len(onsets)) * per_record / sfreq
    after_gap = np.flatnonzero(np.abs(np.diff(delay)) > 0.5 / sfreq) + 1
    samples, starts = np.arange(rows.start, rows.stop), after_gap * per_record
    delays = np.concatenate([[0.0], delay[after_gap]])
    time = samples / sfreq + delays[np.searchsorted(starts, samples, side="right")]
    return time, [int(row) - rows.start for row in starts if rows.start < row < rows.stop]
