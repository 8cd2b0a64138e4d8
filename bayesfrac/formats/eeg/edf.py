"""EDF, EDF+ and BDF. edfio keeps each channel at its own rate and in its own unit, which MNE does not."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import edfio
import numpy as np

from bayesfrac.errors import DataError
from bayesfrac.formats.annotations import Note, add_trigger_events, apply_annotations
from bayesfrac.formats.eeg.edf_records import Records, open_records
from bayesfrac.formats.eeg.filter_notes import from_prefiltering
from bayesfrac.formats.eeg.rates import pick_at_one_rate
from bayesfrac.formats.request import Request
from bayesfrac.formats.tables.columns import spell_unit
from bayesfrac.signals.block import Block, Event, check_size, runs
from bayesfrac.signals.channels import tidy_names
from bayesfrac.signals.filters import narrowest

CHUNK_BYTES = 2**24
TRIGGER_BITS = 0xFFFF
"""BioSemi keeps the amplifier's state in the bits above these."""
NEW_EPOCH = 1 << 16
CMS_IN_RANGE = 1 << 20
_TRIGGER = re.compile(r"status|trig(ger)?|stim|sti ?\d+", re.IGNORECASE)


def read(request: Request) -> Block:
    records = open_records(request.path)
    notices: list[str] = []
    if records.duration <= 0 or not (signals := _signals(records, 0, 1)):
        raise DataError("The file holds annotations but no signals. Open the recording that it belongs to.")
    names = tidy_names([signal.label for signal in signals], notices)
    picked = _choose(signals, names, request, notices)
    per_record = signals[picked[0]].samples_per_data_record
    sfreq = per_record / records.duration
    rows = request.rows(len(records.data) * per_record)
    check_size(rows.stop - rows.start, len(picked))

    triggers = [i for i, name in enumerate(names) if _TRIGGER.fullmatch(name)]
    triggers = [i for i in triggers if signals[i].samples_per_data_record == per_record]
    values = np.empty((rows.stop - rows.start, len(picked)))
    codes = {names[i]: np.empty(len(values), dtype=np.int32) for i in triggers}
    for chunk, source, target in _chunks(records, rows, per_record):
        for column, i in enumerate(picked):
            values[target, column] = chunk[i].data[source]
        for i in triggers:
            codes[names[i]][target] = _codes(chunk[i], records.is_bdf)[source]

    onsets, events = records.timeline()
    notes = _notes(events, [signal.label for signal in signals], picked)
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
        events=[event for event, _ in notes],
        notices=notices,
    )
    if records.is_bdf and "Status" in codes:
        _follow_status(block, codes["Status"])
    apply_annotations(block, notes)
    add_trigger_events(block, {name: trigger & TRIGGER_BITS for name, trigger in codes.items()})
    return block


def _signals(records: Records, first: int, last: int) -> Sequence[Any]:
    excerpt = records.excerpt(first, last)
    if records.is_bdf:
        return edfio.read_bdf(excerpt, header_encoding="latin-1").signals
    return edfio.read_edf(excerpt, header_encoding="latin-1").signals


def _chunks(records: Records, rows: slice, per_record: int) -> Iterator[tuple[Sequence[Any], slice, slice]]:
    """A few records' signals at a time, with the samples to take from them and where those go."""
    step = max(1, CHUNK_BYTES // records.data.shape[1])
    end = math.ceil(rows.stop / per_record)
    for first in range(rows.start // per_record, end, step):
        last = min(first + step, end)
        offset = first * per_record
        low = max(rows.start, offset)
        high = min(rows.stop, last * per_record)
        source = slice(low - offset, high - offset)
        target = slice(low - rows.start, high - rows.start)
        yield _signals(records, first, last), source, target


def _choose(signals: Sequence[Any], names: list[str], request: Request, notices: list[str]) -> list[int]:
    picked = pick_at_one_rate(names, [signal.sampling_frequency for signal in signals], request.channels, notices)
    for i in picked:
        if signals[i].physical_min == signals[i].physical_max or signals[i].digital_min == signals[i].digital_max:
            raise DataError(f"The header gives channel {names[i]} an empty range, so it has no scale. Leave it out.")
    return picked


def _codes(signal: Any, is_bdf: bool) -> np.ndarray:
    """BioSemi's codes are the stored bits, whatever the header's scale is."""
    return signal.digital if is_bdf and signal.label.casefold() in ("status", "trigger") else np.round(signal.data)


def _notes(events: list[Event], labels: list[str], picked: list[int]) -> list[Note]:
    """MNE writes an annotation of some channels once for each, as "label@@channel"."""
    notes: list[Note] = []
    partial: dict[Event, list[int]] = {}
    for event in events:
        label, _, channel = event.label.partition("@@")
        if channel not in labels:
            notes.append((event, None))
            continue
        columns = partial.setdefault(event._replace(label=label), [])
        columns += [column for column, i in enumerate(picked) if labels[i] == channel]
    return sorted([*notes, *partial.items()], key=lambda note: note[0])


def _follow_status(block: Block, status: np.ndarray) -> None:
    """Split where BioSemi's recorder was paused, and blank where its common-mode loop had lost hold."""
    block.split_at((runs(status & NEW_EPOCH > 0)[:, 0]).tolist())
    lost = status & CMS_IN_RANGE == 0
    if lost.any() and not lost.all():  # Other makers' files never set the bit.
        block.values[lost] = np.nan
        block.notices.append(f"{lost.sum()} samples with the CMS electrode out of range are treated as missing.")


def _unit(signal: Any) -> str:
    return spell_unit(signal.physical_dimension.replace("\xc2\xb5", "u"))  # A micro sign written as UTF-8


def _time_axis(onsets: np.ndarray, rows: slice, per_record: int, sfreq: float) -> tuple[np.ndarray, list[int]]:
    """Seconds from the start of the file, and the rows that follow a gap."""
    delay = onsets - np.arange(len(onsets)) * per_record / sfreq
    after_gap = np.flatnonzero(np.abs(np.diff(delay)) > 0.5 / sfreq) + 1
    samples = np.arange(rows.start, rows.stop)
    starts = after_gap * per_record
    delays = np.concatenate([[0.0], delay[after_gap]])
    time = samples / sfreq + delays[np.searchsorted(starts, samples, side="right")]
    return time, [int(row) - rows.start for row in starts if rows.start < row < rows.stop]
