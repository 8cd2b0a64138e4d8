"""MNE's Raw and Epochs as blocks."""

from typing import Any

import numpy as np
import pandas as pd

from bayesfrac.base.phrases import listing
from bayesfrac.errors import DataError
from bayesfrac.formats.annotations import apply_annotations, marker_events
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
    block.names, block.units = [names[i] for i in picked], [_si_unit(data, i) for i in picked]
    block.filters = Filters(data.info["highpass"], data.info["lowpass"])
    bad = [column for column, i in enumerate(picked) if data.ch_names[i] in data.info["bads"]]
    if bad:
        block.values[:, bad] = np.nan
        notices.append(f"Channels marked as bad are treated as missing: {listing([block.names[i] for i in bad])}.")
    block.notices[:0] = notices
    return block, picked


def _choose_channels(data: Any, choice: Choice, misc: bool, notices: list[str]) -> tuple[list[str], list[int]]:
    """All names, and the positions to read: by default, all but trigger and bad channels."""
    names, kinds = tidy_names(data.ch_names, notices), data.get_channel_types()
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


def _raw_events(raw: Any) -> list[Event]:
    """The annotations, in seconds from the first sample."""
    notes = raw.annotations
    rows = zip(notes.onset - raw.first_time, notes.duration, notes.description, strict=True)
    return [Event(float(onset), float(duration), str(label)) for onset, duration, label in rows]


def _from_raw(raw: Any, picked: list[int], rows: slice) -> Block:
    check_size(rows.stop - rows.start, len(picked))
    sfreq = float(raw.info["sfreq"])
    block = Block(
        raw.get_data(picks=picked, start=rows.start, stop=rows.stop, verbose="error").T,
        time=np.arange(rows.start, rows.stop) / sfreq,
        in_seconds=True,
        sfreq=sfreq,
        events=_raw_events(raw),
    )
    block.values = to_float(block.values)
    columns = {raw.ch_names[i]: column for column, i in enumerate(picked)}
    affected = [
        [columns[name] for name in only if name in columns] if only else None for only in raw.annotations.ch_names
    ]
    apply_annotations(block, affected)
    for i, kind in enumerate(raw.get_channel_types()):
        if kind == "stim":
            codes = raw.get_data(picks=[i], start=rows.start, stop=rows.stop, verbose="error")[0]
            block.events += marker_events(pd.Series(codes.real), block)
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
    return block
