"""PhysioNet's WFDB records, read by wfdb."""

from typing import Any

import numpy as np

from bayesfrac.errors import DataError
from bayesfrac.formats.eeg.rates import pick_at_one_rate
from bayesfrac.formats.extras import require
from bayesfrac.formats.request import Request
from bayesfrac.formats.tables.columns import spell_unit
from bayesfrac.signals.block import Block, Event, check_size
from bayesfrac.signals.channels import tidy_names


def read(request: Request) -> Block:
    wfdb = require("wfdb", "WFDB records")
    name = str(request.path.absolute().with_suffix(""))
    header = wfdb.rdheader(name, rd_segments=True)
    if not header.n_sig:
        raise DataError("The header names no signals, so it is not a recording. Open the record that has them.")
    layout = next(filter(None, getattr(header, "segments", [header])))
    notices: list[str] = []
    names = tidy_names([label or "" for label in layout.sig_name], notices)
    per_frame = [count or 1 for count in layout.samps_per_frame]
    picked = pick_at_one_rate(names, [header.fs * count for count in per_frame], request.channels, notices)
    count = per_frame[picked[0]]

    # A header need not state the length, and then the record is read whole.
    rows = request.rows(header.sig_len * count) if header.sig_len else slice(0, None)
    check_size(rows.stop - rows.start if rows.stop else 1, len(picked))
    parts = list(filter(None, getattr(header, "segments", [header])))
    holds_differences = any("8" in part.fmt for part in parts)  # They add up from the first sample.
    first = 0 if holds_differences else rows.start // count
    last = rows.stop and -(-rows.stop // count)
    record = wfdb.rdrecord(name, first, last, channels=picked, smooth_frames=False, m2s=False)
    values = _samples(record, [layout.sig_name[i] for i in picked], count)
    values = values[rows.start - first * count : rows.stop and rows.stop - first * count]
    sfreq = float(header.fs * count)
    block = Block(
        values,
        names=[names[i] for i in picked],
        time=(rows.start + np.arange(len(values))) / sfreq,
        in_seconds=True,
        sfreq=sfreq,
        units=[_unit(parts, layout.sig_name[i], i) for i in picked],
        notices=notices,
    )
    if request.path.with_suffix(".atr").is_file():
        block.events = _events(wfdb.rdann(name, "atr"), header.fs)
    return block if header.sig_len else request.crop(block)


def _samples(record: Any, labels: list[str], per_frame: int) -> np.ndarray:
    """(time, channel). What a segment lacks is missing: wfdb cannot join segments of one layout across a gap."""
    if not hasattr(record, "segments"):
        return np.column_stack(record.e_p_signal)
    parts = []
    for segment, length in zip(record.segments, record.seg_len, strict=True):
        values = np.full((length * per_frame, len(labels)), np.nan)
        for i, signal in enumerate(segment.e_p_signal if segment and length else []):
            values[:, i if record.layout == "fixed" else labels.index(segment.sig_name[i])] = signal
        parts.append(values)
    return np.concatenate(parts)


def _unit(parts: list[Any], label: str, position: int) -> str:
    if len(parts) == 1:
        return spell_unit(parts[0].units[position] or "")
    units = {part.units[part.sig_name.index(label)] for part in parts if part.sig_len and label in part.sig_name}
    if len(units) > 1:
        raise DataError(f"Channel {label} changes its unit between segments. Open the segments one by one.")
    return spell_unit(next(iter(units), None) or "")


def _events(annotations: Any, frame_rate: float) -> list[Event]:
    """The reference annotations: beats by their symbols, and changes of rhythm by their notes."""
    rows = zip(annotations.sample, annotations.symbol, annotations.aux_note, strict=True)
    rate = annotations.fs or frame_rate
    return [Event(float(sample / rate), 0.0, note.strip("\0 ") or symbol) for sample, symbol, note in rows]
