"""MNE's Raw and Epochs as blocks."""

from typing import Any

import numpy as np

from bayesfrac.base.phrases import listing
from bayesfrac.errors import DataError
from bayesfrac.formats.annotations import (
    Note,
    add_trigger_events,
    apply_annotations,
    changes_samples,
    mark_samples,
    report_bad,
)
from bayesfrac.signals.block import Block, Event, check_size
from bayesfrac.signals.channels import Choice, pick, tidy_names
from bayesfrac.signals.filters import Filters
from bayesfrac.signals.unlabelled import to_float

_NOT_SIGNALS = ("stim", "syst", "chpi", "ias", "exci")


def is_mne(data: Any) -> bool:
    """Whether this is a Raw or Epochs, found without importing MNE."""
    return any(cls.__name__ in ("BaseRaw", "BaseEpochs") for cls in type(data).__mro__)


def from_mne(data: Any, choice: Choice, rows: slice | None = None, misc: bool = True) -> tuple[Block, list[int]]:
    """A block in MNE's own SI units, and the positions of its channels. `misc` keeps those of no known type."""
    notices: list[str] = []
    names, picked = _choose_channels(data, choice, misc, notices)
    if hasattr(data, "n_times"):
        block = _from_raw(data, picked, rows or slice(0, data.n_times))
    else:
        block = _from_epochs(data, picked)
    block.names = [names[i] for i in picked]
    block.units = [_si_unit(data, i) for i in picked]
    block.filters = Filters(data.info["highpass"], data.info["lowpass"])
    bad = [column for column, i in enumerate(picked) if data.ch_names[i] in data.info["bads"]]
    if bad:
        block.values[:, bad] = np.nan
        notices.append(f"Channels marked as bad are treated as missing: {listing([block.names[i] for i in bad])}.")
    if waiting := [projector["desc"] for projector in data.info["projs"] if not projector["active"]]:
        notices.append(
            f"The projector {listing(waiting, 4)} is not applied, and the data is used as it is. To apply it, call "
            "apply_proj() in MNE and pass or save the result."
        )
    block.notices[:0] = notices
    return block, picked


def _choose_channels(data: Any, choice: Choice, misc: bool, notices: list[str]) -> tuple[list[str], list[int]]:
    """All names, and the positions to read: by default, all but trigger and bad channels."""
    names = tidy_names(data.ch_names, notices)
    kinds = data.get_channel_types()
    signals = [i for i, kind in enumerate(kinds) if kind not in _NOT_SIGNALS]
    picked = pick(names, choice, signals)
    if picked is None:
        typed = signals if misc else [i for i in signals if kinds[i] != "misc"] or signals
        picked = [i for i in typed if data.ch_names[i] not in data.info["bads"]]
        left_out = [f"{name} ({'bad' if i in typed else kinds[i]})" for i, name in enumerate(names) if i not in picked]
        if not picked:
            raise DataError(f"No channel is left to use: {listing(left_out)}. Unmark those that hold signals.")
        if left_out:
            notices.append(f"Left out channels: {listing(left_out)}.")
    return names, picked


def _si_unit(data: Any, channel: int) -> str:
    from mne.io.constants import FIFF

    units = {FIFF.FIFF_UNIT_V: "V", FIFF.FIFF_UNIT_T: "T", FIFF.FIFF_UNIT_T_M: "T/m", FIFF.FIFF_UNIT_MOL: "mol"}
    return units.get(data.info["chs"][channel]["unit"], "")


def _notes(data: Any, picked: list[int], origin: float) -> list[Note]:
    """The annotations, in seconds from `origin`."""
    found = data.annotations
    if found is None:
        return []
    columns = {data.ch_names[i]: column for column, i in enumerate(picked)}
    notes: list[Note] = []
    for onset, duration, label, only in zip(
        found.onset, found.duration, found.description, found.ch_names, strict=True
    ):
        affected = [columns[name] for name in only if name in columns] if len(only) else None
        notes.append((Event(float(onset - origin), float(duration), str(label)), affected))
    return notes


def _from_raw(raw: Any, picked: list[int], rows: slice) -> Block:
    check_size(rows.stop - rows.start, len(picked))
    sfreq = float(raw.info["sfreq"])
    notes = _notes(raw, picked, raw.first_time)
    block = Block(
        raw.get_data(picks=picked, start=rows.start, stop=rows.stop, verbose="error").T,
        time=np.arange(rows.start, rows.stop) / sfreq,
        in_seconds=True,
        sfreq=sfreq,
        events=[event for event, _ in notes],
    )
    block.values = to_float(block.values)
    apply_annotations(block, notes)
    stimuli = [i for i, kind in enumerate(raw.get_channel_types()) if kind == "stim"]
    if stimuli:
        codes = raw.get_data(picks=stimuli, start=rows.start, stop=rows.stop, verbose="error").real
        add_trigger_events(block, {raw.ch_names[i]: line for i, line in zip(stimuli, codes, strict=True)})
    return block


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
    _annotate_epochs(block, epochs, _notes(epochs, picked, 0.0))
    return block


def _annotate_epochs(block: Block, epochs: Any, notes: list[Note]) -> None:
    """Epochs that were not rejected keep the annotations of their recording, on its time axis."""
    marking = [note for note in notes if changes_samples(note[0].label)]
    begins = np.array([event.onset for event, _ in marking])
    ends = begins + [event.duration for event, _ in marking]
    sfreq = epochs.info["sfreq"]
    zeros = epochs.events[:, 0] / getattr(epochs, "_raw_sfreq", sfreq)  # Events count samples before any decimation.
    boundaries: list[int] = []
    blanked = 0
    for span, zero in zip(block.spans, zeros, strict=True):
        time = zero + epochs.times
        near = [marking[i] for i in np.flatnonzero((begins <= time[-1] + 1 / sfreq) & (ends >= time[0]))]
        rows, count = mark_samples(block.values[span], time, sfreq, near)
        boundaries += [span.start + row for row in rows]
        blanked += count
    block.split_at(boundaries)
    report_bad(block, blanked, [event.label for event, _ in notes])
