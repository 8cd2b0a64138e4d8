"""MNE's Raw and Epochs as blocks."""

import re
from typing import Any

import numpy as np

from bayesfrac.data.arrays import to_float
from bayesfrac.data.block import Block, Event, check_size, listing
from bayesfrac.data.channels import Choice, Trained, pick, tidy_names

_BOUNDARY = re.compile(r"edge.*|(bad[ _])?boundary|new segment.*", re.IGNORECASE)
_NOT_SIGNALS = ("stim", "syst", "chpi", "ias", "exci")


def is_mne(data: Any) -> bool:
    """Whether this is a Raw or Epochs, found without importing MNE."""
    return any(cls.__name__ in ("BaseRaw", "BaseEpochs") for cls in type(data).__mro__)


def from_mne(data: Any, trained: Trained | None = None) -> Block:
    """In MNE's own SI units."""
    notices: list[str] = []
    names, picked = choose_channels(data, trained, notices)
    if hasattr(data, "n_times"):
        block = from_raw(data, picked, slice(0, data.n_times))
    else:
        block = _from_epochs(data, picked)
    block.names, block.units = [names[i] for i in picked], [si_unit(data, i) for i in picked]
    bad = [column for column, i in enumerate(picked) if data.ch_names[i] in data.info["bads"]]
    if bad:
        block.values[:, bad] = np.nan
        notices.append(f"Channels marked as bad are treated as missing: {listing([block.names[i] for i in bad])}.")
    block.notices[:0] = notices
    return block


def choose_channels(data: Any, choice: Choice, notices: list[str]) -> tuple[list[str], list[int]]:
    """All names, and the positions to read: by default, all but trigger and bad channels."""
    names = tidy_names(data.ch_names, notices)
    signals = [i for i, kind in enumerate(data.get_channel_types()) if kind not in _NOT_SIGNALS]
    picked = pick(names, choice, signals)
    if picked is None:
        picked = [i for i in signals if data.ch_names[i] not in data.info["bads"]]
        left_out = [
            f"{name} ({'bad' if i in signals else 'trigger'})" for i, name in enumerate(names) if i not in picked
        ]
        if left_out:
            notices.append(f"Left out channels: {listing(left_out)}.")
    return names, picked


def si_unit(data: Any, channel: int) -> str:
    from mne.io.constants import FIFF

    units = {FIFF.FIFF_UNIT_V: "V", FIFF.FIFF_UNIT_T: "T", FIFF.FIFF_UNIT_T_M: "T/m", FIFF.FIFF_UNIT_MOL: "mol"}
    return units.get(data.info["chs"][channel]["unit"], "")


def raw_events(raw: Any) -> list[Event]:
    """The annotations, in seconds from the first sample."""
    notes = raw.annotations
    rows = zip(notes.onset - raw.first_time, notes.duration, notes.description, strict=True)
    return [Event(float(onset), float(duration), str(label)) for onset, duration, label in rows]


def from_raw(raw: Any, picked: list[int], rows: slice) -> Block:
    check_size(rows.stop - rows.start, len(picked))
    sfreq = float(raw.info["sfreq"])
    block = Block(
        raw.get_data(picks=picked, start=rows.start, stop=rows.stop, verbose="error").T,
        time=np.arange(rows.start, rows.stop) / sfreq,
        in_seconds=True,
        sfreq=sfreq,
        events=raw_events(raw),
    )
    block.values = to_float(block.values)
    columns = {raw.ch_names[i]: column for column, i in enumerate(picked)}
    affected = [
        [columns[name] for name in only if name in columns] if only else None for only in raw.annotations.ch_names
    ]
    apply_annotations(block, affected)
    return block


def apply_annotations(block: Block, affected: list[list[int] | None]) -> None:
    """Split a block at boundaries, and blank what is marked BAD (in the `affected` columns; None means all)."""
    assert block.time is not None and block.sfreq is not None
    starts, blanked = set(block.starts), np.zeros(len(block.values), dtype=bool)
    for (onset, duration, label), columns in zip(block.events, affected, strict=True):
        # EEGLAB puts a boundary halfway between two samples, so a half rounds up.
        first, last = np.searchsorted(block.time, np.array([onset, onset + duration]) - 0.49 / block.sfreq)
        if _BOUNDARY.fullmatch(label):
            starts.add(int(first))
        elif label.casefold().startswith("bad") and columns != []:
            block.values[first:last, slice(None) if columns is None else columns] = np.nan
            blanked[first:last] = True
    block.starts = sorted(starts - {0, len(block.values)})
    if block.starts:
        block.notices.append(f"The recording has {len(block.spans)} segments. No memory crosses the gaps between them.")
    if blanked.any():
        block.notices.append(f"{blanked.sum()} samples annotated as bad are treated as missing.")


def _from_epochs(epochs: Any, picked: list[int]) -> Block:
    rows = len(epochs.times)
    check_size(len(epochs.events) * rows, len(picked))
    if not epochs.preload:
        epochs = epochs.copy()  # Loading drops rejected epochs in place.
    values = epochs.get_data(picks=picked, verbose="error")
    check_size(len(values) * rows, len(picked))
    conditions = {code: name for name, code in epochs.event_id.items()}
    block = Block(
        values.transpose(0, 2, 1).reshape(-1, len(picked)).copy(),
        time=np.tile(epochs.times, len(values)),
        in_seconds=True,
        starts=range(rows, len(values) * rows, rows),
        labels=[str(conditions.get(code, code)) for code in epochs.events[:, 2]],
        sfreq=float(epochs.info["sfreq"]),
    )
    block.values = to_float(block.values)
    return block
