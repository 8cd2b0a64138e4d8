"""For many fits to pieces of one data set: what is settled once for all of them, and said once."""

import re
from collections.abc import Sequence

from bayesfrac.base.phrases import counted
from bayesfrac.data.band import in_hertz, left_by_filters
from bayesfrac.data.recording import Recording
from bayesfrac.signals.block import announce

_WORDS_AT_EACH_END = 3


def announce_once(notices_by_fit: Sequence[Sequence[str]], noun: str) -> None:
    """Notices that begin and end alike differ only in their figures or channels, and the first stands for the rest."""
    alike: dict[tuple[str, ...], list[str]] = {}
    for notices in notices_by_fit:
        for kind, notice in {_kind(notice): notice for notice in notices}.items():
            alike.setdefault(kind, []).append(notice)
    for found in alike.values():
        such = "" if len(set(found)) == 1 else ", with differing details"
        announce([f"In {len(found):,} of {counted(len(notices_by_fit), noun)}{such}: {found[0]}"])


def common_band(recording: Recording) -> list[list[float]] | None:
    """`band="auto"`, settled on all the data. Each piece alone would find edges of its own."""
    passband = left_by_filters(recording)
    if passband is None:
        announce(['band="auto" found no filter in the settings or the spectrum, so all frequencies are fitted.'])
        return None
    return in_hertz(passband, recording.sfreq)


def is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def _kind(notice: str) -> tuple[str, ...]:
    words = re.findall(r"[^\W\d]+", notice)
    return (*words[:_WORDS_AT_EACH_END], *words[-_WORDS_AT_EACH_END:])
