"""The sidecars of a recording in a BIDS dataset: channels, events and filters.

They are laid over what the recording's own reader returns. MNE-BIDS would read an EDF file through MNE, which
resamples slow channels and joins gaps.
"""

import json
import re
from itertools import chain, repeat
from pathlib import Path
from typing import Any

import numpy as np

from bayesfrac.base.phrases import listing
from bayesfrac.errors import DataError
from bayesfrac.formats.annotations import Note, apply_annotations
from bayesfrac.formats.eeg.filter_notes import to_hertz
from bayesfrac.formats.request import Request
from bayesfrac.formats.tables.numerals import parse
from bayesfrac.signals.block import Block, Decision, Event, changes
from bayesfrac.signals.channels import Choice, Trained, are_positions, name_key
from bayesfrac.signals.filters import Filters, narrowest

_NAME = re.compile(r"(sub-[^_]+(?:_[^_]+-[^_]+)*)_(eeg|ieeg|meg|nirs|emg)\.[.\w]+")
_NOT_SIGNALS = ("TRIG", "SYSCLOCK", "MISC", "OTHER")
_FILTER_WORDS = (r"high.?pass|\bhpf?\b", r"low.?pass|\blpf?\b|anti.?alias", "notch")
"""In the order of the fields of `Filters`."""
_CELL = re.compile(r'(?:"((?:[^"]|"")*)"|([^\t]*))\t')

Entry = dict[str, str]


def is_recording(path: Path) -> bool:
    return bool(_NAME.fullmatch(path.name))


def good_channels(path: Path) -> set[str]:
    """Those whose status in the sidecar overrules a bad mark in the file."""
    rows = [row for sidecar in _sidecars(path, "channels.tsv")[:1] for row in _table(sidecar, "name")]
    return {name_key(row["name"]) for row in rows if row.get("status", "").strip().lower() == "good"}


def apply_sidecars(block: Block, request: Request) -> None:
    path = request.path
    used = []
    for channels in _sidecars(path, "channels.tsv")[:1]:
        _apply_channels(block, _table(channels, "name"), request.channels)
        used.append(channels)
    for events in _sidecars(path, "events.tsv")[:1] if block.labels is None else []:
        _apply_events(block, _table(events, "onset"))
        used.append(events)
    settings: dict[str, Any] = {}
    for sidecar in reversed(_sidecars(path, f"{path.name.rpartition('_')[2].partition('.')[0]}.json")):
        settings |= _settings(sidecar)
        used.append(sidecar)
    if str(settings.get("RecordingType")).lower() == "epoched" and block.labels is None:
        _cut_epochs(block, settings.get("EpochLength"), request)
    stated = [_described_filters(settings.get(key)) for key in ("HardwareFilters", "SoftwareFilters")]
    block.filters = narrowest([block.filters, *stated])
    if used:
        block.decisions.append(Decision("sidecars", listing([sidecar.name for sidecar in used])))


def _sidecars(path: Path, ending: str) -> list[Path]:
    """Nearest first. By the inheritance principle, one in a folder above applies if its entities are the file's."""
    entities = set(path.name.split("_")[:-1])
    folders = list(path.absolute().parents)[:4]
    root = next((i for i, folder in enumerate(folders) if (folder / "dataset_description.json").is_file()), 0)
    found = []
    for folder in folders[: root + 1]:
        near = [file for file in folder.glob(f"*{ending}") if file.name.split("_")[-1] == ending]
        fitting = [file for file in near if set(file.name.split("_")[:-1]) <= entities]
        found += sorted(fitting, key=lambda file: -len(file.name))
    return found


def _table(path: Path, needed: str) -> list[Entry]:
    """One entry a line. A quotation mark is text, unless two of them enclose a whole cell."""
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    lines = [_cells(line) for line in text.split("\n") if line.strip()]
    if not lines:
        return []
    names = [name.strip() for name in lines[0]]
    if needed not in names:
        raise DataError(f"Its sidecar {path.name} has no column {needed!r}. Correct or remove it.")
    return [dict(zip(names, chain(cells, repeat("")), strict=False)) for cells in lines[1:]]


def _cells(line: str) -> list[str]:
    return [plain or quoted.replace('""', '"') for quoted, plain in _CELL.findall(line + "\t")]


def _settings(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError) as error:
        raise DataError(f"Its sidecar {path.name} is not valid JSON ({error}). Correct or remove it.") from error


def _apply_channels(block: Block, table: list[Entry], choice: Choice) -> None:
    names = block.names or []
    described = {name_key(row["name"]): row for row in table}
    rows = [described.get(name_key(name), {}) for name in names]
    if unknown := [name for name, row in zip(names, rows, strict=True) if not row]:
        block.notices.append(f"The sidecar of channels does not list {listing(unknown)}.")
    bad = [i for i, row in enumerate(rows) if row.get("status", "").strip().lower() == "bad"]
    if _is_default(choice):
        typed = {i: row["type"].lower() for i, row in enumerate(rows) if row.get("type", "").upper() in _NOT_SIGNALS}
        left_out = (typed if len(typed) < len(rows) else {}) | dict.fromkeys(bad, "bad")
        _leave_out(block, left_out)
        rows = [row for i, row in enumerate(rows) if i not in left_out]
    elif bad:
        block.values[:, bad] = np.nan
        block.notices.append(f"Channels marked as bad are treated as missing: {listing([names[i] for i in bad])}.")
    block.filters = narrowest([block.filters, *map(_channel_filters, rows)])


def _is_default(choice: Choice) -> bool:
    """Whether no channel is asked for: a fit without names asks for none."""
    return choice is None or (isinstance(choice, Trained) and are_positions(choice.names))


def _leave_out(block: Block, reasons: dict[int, str]) -> None:
    if not reasons:
        return
    names = block.names or []
    shown = listing([f"{names[i]} ({reason})" for i, reason in sorted(reasons.items())])
    kept = [i for i in range(len(names)) if i not in reasons]
    if not kept:
        raise DataError(f"No channel is left to use: {shown}. Unmark those that hold signals in the sidecar.")
    block.values = block.values[:, kept]
    block.names = [names[i] for i in kept]
    block.units = block.units and [block.units[i] for i in kept]
    block.notices.append(f"Left out channels: {shown}.")


def _hertz(value: Any, key: str = "") -> float | None:
    """The first number in a value such as 50, "[60, 120]" or "1 kHz". Its key may hold the unit."""
    found = re.search(r"(\d*\.?\d+(?:e[-+]?\d+)?)\s*([km]?hz|s(?:ec)?\b)?", str(value).lower())
    return to_hertz(found[1], found[2] or ("khz" if "khz" in key.lower() else None)) if found else None


def _channel_filters(row: Entry) -> Filters:
    low, high, notch = (_hertz(row.get(column)) for column in ("low_cutoff", "high_cutoff", "notch"))
    swapped = low and high and low > high  # Datasets differ on which of the two belongs to the high-pass filter.
    return Filters(high, low, notch) if swapped else Filters(low, high, notch)


def _described_filters(described: Any) -> Filters:
    """From entries such as {"Highpass": {"CutoffFrequency": 0.1}}, whose keys BIDS leaves free."""
    found = []
    for title, parameters in described.items() if isinstance(described, dict) else ():
        for key, value in parameters.items() if isinstance(parameters, dict) else [("Hz", parameters)]:
            if re.search("cut.?off|freq|hz", key, re.IGNORECASE) and not re.search(
                "width|roll|trans|sampl", key.lower()
            ):
                text = key if any(re.search(words, key, re.IGNORECASE) for words in _FILTER_WORDS) else title
                kinds = [re.search(words, text, re.IGNORECASE) for words in _FILTER_WORDS]
                found.append(Filters(*(_hertz(value, key) if kind else None for kind in kinds)))
    return narrowest(found)


def _seconds(cell: str) -> float:
    seconds = parse(cell.strip(), ".")
    if seconds is None:
        raise DataError(f"Its sidecar of events holds {cell!r} where seconds belong. Write a number or n/a.")
    return seconds


def _apply_events(block: Block, table: list[Entry]) -> None:
    """The sidecar's events take the place of the file's own at the same moments."""
    assert block.sfreq is not None
    notes: list[Note] = []
    for row in table:
        onset = _seconds(row["onset"])
        duration = _seconds(row.get("duration", "0"))
        label = next((row[key] for key in ("trial_type", "value") if row.get(key, "") not in ("", "n/a")), "event")
        if np.isfinite(onset):
            notes.append((Event(float(onset), float(np.nan_to_num(duration)), label), _columns(block, row)))
    events = [event for event, _ in notes]
    onsets = np.array([event.onset for event in events])
    own = [event for event in block.events if not (abs(onsets - event.onset) <= 1 / block.sfreq).any()]
    applied = set(block.events)
    block.events = sorted(own + events)
    apply_annotations(block, [note for note in notes if note[0] not in applied])


def _columns(block: Block, event: Entry) -> list[int] | None:
    """The channels that an event is about. None means all."""
    text = next((event[key] for key in ("channel", "channels", "ch_names") if key in event), "").strip()
    if text.lower() in ("", "n/a", "all", "[]"):
        return None
    names = [name_key(name) for name in block.names or []]
    items = [name_key(item.strip(' "')) for item in re.split("[,;|]", text.strip("[]()"))]
    wanted = {word for item in items for word in ([item] if item in names else item.split())}
    return [i for i, name in enumerate(names) if name in wanted]


def _cut_epochs(block: Block, seconds: Any, request: Request) -> None:
    """Epochs that lie end to end in a format for continuous data."""
    assert block.sfreq is not None
    if not isinstance(seconds, int | float) or not 1 <= seconds * block.sfreq < np.inf:
        if not block.starts:
            block.notices.append("The sidecar says that the data is in epochs, but gives no EpochLength to cut it by.")
        return
    samples = (request.start or 0) + np.arange(len(block.values))
    length, total = round(seconds * block.sfreq), samples[-1] + 1
    if request.stop is None and total % length and not total % (length + 1):
        length += 1  # Some writers measure from an epoch's first sample to its last.
    block.split_at(changes(samples // length))
    block.labels = [str(samples[span.start] // length) for span in block.spans]
    block.notices.append(f"The sidecar says that the data is in epochs of {seconds:g} s. Each is a trial.")
