"""Lab Streaming Layer's XDF files, read by pyxdf."""

import logging
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np

from bayesfrac.base.phrases import listing
from bayesfrac.errors import DataError, OptionError
from bayesfrac.formats.annotations import add_trigger_events
from bayesfrac.formats.eeg.rates import channel_roles, pick_at_one_rate
from bayesfrac.formats.extras import require
from bayesfrac.formats.request import Request
from bayesfrac.formats.tables.columns import spell_unit
from bayesfrac.signals.block import Block, Decision, Event, check_size
from bayesfrac.signals.channels import are_positions, numbered, tidy_names
from bayesfrac.signals.timeaxis import follow_clock, round_rate, spacing, steady_time

Stream = dict[str, Any]
RATE_TOLERANCE = 0.01
"""An amplifier's clock is never further than this from its nominal rate."""


def read(request: Request) -> Block:
    notices: list[str] = []
    found = [stream for stream in _load(request.path, notices) if len(stream["time_stamps"])]
    streams = dict(zip(numbered([_field(stream["info"], "name") for stream in found]), found, strict=True))
    name = _choose(streams, request.variable, notices)
    stream = streams[name]

    channels = _channels(stream)
    names = tidy_names([_field(channel, "label") for channel in channels], notices)
    types = [_field(channel, "type") for channel in channels]
    picked = pick_at_one_rate(names, [_rate(stream)] * len(names), request.channels, notices, types)
    triggers = {names[i]: i for i, role in enumerate(channel_roles(names, types)) if role == "marker"}
    check_size(len(stream["time_stamps"]), len(picked))
    names = [names[i] for i in picked]
    block = Block(
        np.asarray(stream["time_series"][:, picked], dtype=np.float64),
        names=None if are_positions(names) else names,
        in_seconds=True,
        sfreq=_true_rate(stream, notices),
        units=[spell_unit(_field(channels[i], "unit")) for i in picked],
        decisions=[Decision("stream", name, "variable")],
        notices=notices,
    )
    stamps = stream["time_stamps"]
    follow_clock(block, stamps, in_seconds=True)
    assert block.sfreq is not None
    block.time = steady_time(block, stamps - stamps[0], block.sfreq)
    add_trigger_events(block, {name: np.nan_to_num(stream["time_series"][:, i]) for name, i in triggers.items()})
    for markers in streams.values():
        if not _is_signal(markers):
            block.events += _events(markers, block, stamps)
    return request.crop(block)


def _load(path: Path, notices: list[str]) -> list[Stream]:
    """With the stamps as they are: pyxdf would smooth them across any loss that is shorter than a second."""
    pyxdf = require("pyxdf", "XDF files")
    errors = BufferingHandler(capacity=10**6)  # pyxdf skips what it cannot parse, and only logs it.
    errors.setLevel(logging.ERROR)
    logging.getLogger("pyxdf").addHandler(errors)
    try:
        streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    finally:
        logging.getLogger("pyxdf").removeHandler(errors)
    closed = ["footer" in stream for stream in streams]
    from_recorder = any(closed) or any(len(stream.get("clock_times", ())) for stream in streams)
    if errors.buffer:
        notices.append("The file is cut short or damaged. The samples that are whole were read.")
    elif from_recorder and not all(closed):
        notices.append("A stream lacks the footer that is written when a recording stops. Its end may be missing.")
    return streams


def _true_rate(stream: Stream, notices: list[str]) -> float:
    """The nominal rate, unless the stamps contradict it."""
    nominal, found = _rate(stream), spacing(stream["time_stamps"], in_seconds=True)
    if not found.step or abs(found.step * nominal - 1) <= RATE_TOLERANCE + 3 * (found.error or 0):
        return nominal
    measured = round_rate(1 / found.step, found.error or 0)
    notices.append(f"The header says {nominal:g} Hz, but the time stamps say {measured:g} Hz, which is used.")
    return measured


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
        raise DataError("No stream holds numbers at a steady rate. Check the recording.")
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
