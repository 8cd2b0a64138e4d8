"""The subcommand `inspect`: how a file is read, and the options that change it."""

import textwrap
import warnings
from collections import Counter
from typing import TYPE_CHECKING, Any

import click

from bayesfrac.base.phrases import counted, listing
from bayesfrac.cli.advice import in_flags
from bayesfrac.cli.flags import flag_of
from bayesfrac.cli.reading_flags import READING
from bayesfrac.cli.running import Command
from bayesfrac.errors import DataNotice

if TYPE_CHECKING:
    import numpy as np

    from bayesfrac.data.recording import Recording
    from bayesfrac.signals.block import Block

_WIDTH = 110
_MARGIN = 12
_DURATIONS = {"day": 86400, "hour": 3600, "minute": 60, "second": 1}


@click.command(cls=Command)
@click.argument("path", metavar="FILE")
@READING
def inspect(path: str, **values: Any) -> None:
    """Show how FILE is read, and the options that change it.

    The options are those of `fit`, so try them here first.

    Example: bayesfrac inspect co2.txt
    """
    from bayesfrac.data.recording import as_recording
    from bayesfrac.data.trials import events
    from bayesfrac.formats.reading import read_block
    from bayesfrac.signals.labelled import to_dataarray

    block = read_block(path, **READING.given(values))
    data = to_dataarray(block)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataNotice)  # They are listed below.
        recording = as_recording(data)

    click.echo(block.source)
    for topic, text in _facts(block, recording, events(data)["label"].tolist()).items():
        _line(topic, text)
    click.echo("\nHow it was read")
    for topic, outcome, options in block.decisions:
        flags = ", ".join(flag_of(name) for name in options.split(", ") if name)
        _line(topic, f"{outcome}  [{flags}]" if flags else outcome)
    _line("any file", "every signal and sample unless picked  [--channels, --start, --stop]")
    if recording.notices:
        click.echo("\nNotices")
    for notice in recording.notices:
        _wrapped("  - ", in_flags(notice))


def _line(topic: str, text: str) -> None:
    _wrapped(f"  {topic}".ljust(_MARGIN), text)


def _wrapped(lead: str, text: str) -> None:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    wrapper = textwrap.TextWrapper(_WIDTH, lead, " " * len(lead), break_on_hyphens=False, break_long_words=False)
    click.echo(wrapper.fill(printable))


def _facts(block: "Block", recording: "Recording", labels: list[str]) -> dict[str, str]:
    lengths = [len(trial.values) for trial in recording.trials]
    filters = [f"{kind} {hertz:g} Hz" for kind, hertz in recording.filters._asdict().items() if hertz]
    return {
        "channels": f"{len(recording.channels)}: {listing(recording.channels, 80)}",
        "units": _units(block, recording),
        "samples": _samples(block, recording),
        "rate": _rate(recording),
        "span": _span(recording, block.in_seconds),
        "trials" if block.labels else "segments": f"{len(lengths)}, of {listing(lengths)} samples",
        "events": listing([f"{label} ({count})" for label, count in sorted(Counter(labels).items())], 20) or "none",
        "filters": ", ".join(filters) or "none stated",
    }


def _samples(block: "Block", recording: "Recording") -> str:
    import numpy as np

    used = sum(len(trial.values) for trial in recording.trials)
    missing = sum(int(np.isnan(trial.values).sum()) for trial in recording.trials)
    text = f"{used:,}" if used == len(block.values) else f"{used:,} of {len(block.values):,}"
    return f"{text}, with {counted(missing, 'value')} missing" if missing else text


def _units(block: "Block", recording: "Recording") -> str:
    if recording.units != "mixed":
        return recording.units or "none stated"
    channels: dict[str, list[str]] = {}
    for name, unit in zip(recording.channels, block.units or [], strict=True):
        channels.setdefault(unit or "none stated", []).append(name)
    return "; ".join(f"{unit} ({listing(names, 4)})" for unit, names in channels.items())


def _rate(recording: "Recording") -> str:
    from bayesfrac.signals.calendars import calendar_of

    if calendar := calendar_of(max((trial.time for trial in recording.trials), key=len)):
        return str(calendar)
    if not recording.sfreq:
        return "none stated"
    if recording.sfreq >= 1:
        return f"{recording.sfreq:g} Hz"
    step = 1 / recording.sfreq
    unit = next(unit for unit, seconds in _DURATIONS.items() if step > 0.999 * seconds)
    count = f"{step / _DURATIONS[unit]:.5g}"
    return f"every {unit}" if count == "1" else f"every {count} {unit}s"


def _span(recording: "Recording", in_seconds: bool) -> str:
    ends = (recording.trials[0].time[0], recording.trials[-1].time[-1])
    return " to ".join(map(_moment, ends)) + (" s" if in_seconds else "")


def _moment(time: "np.generic") -> str:
    import numpy as np

    if isinstance(time, np.datetime64):
        return str(np.datetime_as_string(time, unit="auto")).replace("T", " ")
    return f"{time:.13g}" if isinstance(time, np.floating) else str(time)
