"""Picking channels in a file where each has its own sampling rate."""

import re
from collections.abc import Sequence
from itertools import zip_longest

from bayesfrac.base.phrases import listing
from bayesfrac.errors import DataError
from bayesfrac.formats.tables.columns import roles
from bayesfrac.signals.channels import Choice, pick

_TRIGGER_TYPE = re.compile(r"(.*[ _])?(trig(gers?)?|trg|markers?|stim(ulus)?|events?|status)", re.IGNORECASE)


def channel_roles(names: list[str], types: Sequence[str] = ()) -> list[str | None]:
    """What each channel is for, by the type that the file states or else by its name. None for a signal."""
    named = [None if len(name) == 1 else role for name, role in zip(names, roles(names), strict=True)]
    return ["marker" if _TRIGGER_TYPE.fullmatch(kind or "") else role for role, kind in zip_longest(named, types)]


def pick_at_one_rate(
    names: list[str], rates: Sequence[float], choice: Choice, notices: list[str], types: Sequence[str] = ()
) -> list[int]:
    """The channels to read. They share one rate: by default the highest."""
    kinds = channel_roles(names, types)
    usable = [i for i, kind in enumerate(kinds) if kind is None]
    picked = pick(names, choice, usable)
    if picked is None:
        if not usable:
            raise DataError(f"No channel holds a signal: found {listing(names)}. Pick channels by name to use them.")
        fastest = max(rates[i] for i in usable)
        picked = [i for i in usable if rates[i] == fastest]
        if slow := [f"{names[i]} ({rates[i]:g} Hz)" for i in usable if i not in picked]:
            notices.append(
                f"Left out channels sampled more slowly than {fastest:g} Hz: {listing(slow)}. "
                "Pick them by name to read them at their own rate."
            )
        if others := [f"{name} ({kind})" for name, kind in zip(names, kinds, strict=True) if kind]:
            notices.append(f"Left out channels that are not signals: {listing(others)}.")
    if len({rates[i] for i in picked}) > 1:
        shown = listing([f"{names[i]} ({rates[i]:g} Hz)" for i in picked])
        raise DataError(f"These channels have different sampling rates: {shown}. Pick channels that share one rate.")
    return picked
