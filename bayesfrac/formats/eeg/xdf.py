"""Lab Streaming Layer's XDF files, read by pyxdf."""

from typing import Any

import numpy as np

from bayesfrac.base.phrases import listing
from bayesfrac.errors import DataError, OptionError
from bayesfrac.formats.eeg.rates import pick_at_one_rate
from bayesfrac.formats.extras import require
from bayesfrac.formats.request import Request
from bayesfrac.formats.tables.columns import spell_unit
from bayesfrac.signals.block import Block, Decision, Event, check_size
from bayesfrac.signals.channels import are_positions, numbered, tidy_names
from bayesfrac.signals.timeaxis import follow_clock, steady_time

Stream = dict[str, Any]


def read(request: Request) -> Block:
    # pyxdf would smooth the timestamps across any loss that is shorter than a second.
    found, _ = require("pyxdf", "XDF files").load_xdf(request.path, dejitter_timestamps=False)
    found = [stream for stream in found if len(stream["time_stamps"])]
    streams = dict(zip(numbered([_field(stream["info"], "name") for stream in found]), found, strict=True))
    notices: list[str] = []
    name = _choose(streams, request.variable, notices)
    stream = streams[name]
    sfreq = _rate(stream)

    channels = _channels(stream)
    names = tidy_names([_field(channel, "label") for channel in channels], notices)
    picked = pick_at_one_rate(names, [sfreq] * len(names), request.channels, notices)
    check_size(len(stream["time_stamps"]), len(picked))
    names = [names[i] for i in picked]
    block = Block(
        np.asarray(stream["time_series"][:, picked], dtype=np.float64),
        names=None if are_positions(names) else names,
        in_seconds=True,
        sfreq=sfreq,
        units=[spell_unit(_field(channels[i], "unit")) for i in picked],
        decisions=[Decision("stream", name, "variable")],
        notices=notices,
    )
    stamps = stream["time_stamps"]
    follow_clock(block, stamps, in_seconds=True)
    block.time = steady_time(block, stamps - stamps[0], sfreq)
    for markers in streams.values():
        if not _is_signal(markers):
            block.events += _events(markers, block, stamps)
    return request.crop(block)


def _field(node: Any, name: str) -> Any:
    """The first child of that name in pyxdf's form of XML, or an empty string."""
    return ((node or {}).get(name) or [""])[0] or ""


def _rate(stream: Stream) -> float:
    return float(_field(stream["info"], "nominal_srate") or 0)


def _is_signal(stream: Stream) -> bool:
    return _rate(stream) > 0 and isinstance(stream["time_series"], np.ndarray)


def _channels(stream: Stream) -> list[Any]:
    count = stream["time_series"].shape[1]
    described = (_field(_field(stream["info"], "desc"), "channels") or {}).get("channel") or []
    return described if len(described) == count else [None] * count


def _choose(streams: dict[str, Stream], wanted: str | None, notices: list[str]) -> str:
    signals = [name for name, stream in streams.items() if _is_signal(stream)]
    if not signals:
        raise DataError("No stream holds numbers at a steady rate, or the file is damaged. Check the recording.")
    if wanted is not None:
        if wanted not in signals:
            raise OptionError(f"There is no stream of signals named {wanted!r}. The file has {listing(signals)}.")
        return wanted
    likely = [name for name in signals if _field(streams[name]["info"], "type").casefold() == "eeg"] or signals
    if len(likely) > 1:
        raise DataError(f"Several streams hold signals: {listing(signals)}. Choose one with variable={likely[0]!r}.")
    if others := [name for name in signals if name != likely[0]]:
        notices.append(f"Read stream {likely[0]!r}, and left out {listing(others)}.")
    return likely[0]


def _events(markers: Stream, block: Block, stamps: np.ndarray) -> list[Event]:
    """Markers, moved from the recorder's clock to the block's axis, from which that clock drifts."""
    assert block.time is not None
    drift = np.concatenate([_trend(block.time[span] - stamps[span]) for span in block.spans])
    onsets = markers["time_stamps"] + np.interp(markers["time_stamps"], block.time - drift, drift)
    labels = [" ".join(str(part).removesuffix(".0") for part in sample) for sample in markers["time_series"]]
    return [Event(float(onset), 0.0, label) for onset, label in zip(onsets, labels, strict=True)]


def _trend(values: np.ndarray) -> np.ndarray:
    rows = np.arange(len(values))
    return np.polyval(np.polyfit(rows, values, 1), rows) if len(values) > 2 else values
