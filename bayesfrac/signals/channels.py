"""Channel names: tidying them, and finding the ones that a user or a fit asks for."""

import difflib
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral

from bayesfrac.base.phrases import listing
from bayesfrac.errors import DataError, OptionError

_AROUND_SENSOR = re.compile(r"^(eeg|ecg|eog|erg|emg|meg|mcg|ep|resp|temp|sao2) +|-(ref|le|avg?)$")
"""The type that EDF+ puts before a sensor's name, and the common reference after it."""


@dataclass(frozen=True)
class Trained:
    """The channels that a fit was trained on. They are names, never indices or ranges."""

    names: tuple[str, ...]


Choice = str | int | slice | Iterable[str | int | slice | range] | Trained | None


def positions(count: int) -> list[str]:
    """The names of channels that have none."""
    return [str(i) for i in range(count)]


def are_positions(names: Sequence[str]) -> bool:
    return all(name == str(i) for i, name in enumerate(names))


def name_key(name: str) -> str:
    return name.strip().strip("'").rstrip(". ").casefold()


def numbered(names: Sequence[str]) -> list[str]:
    """Make names unique: each repeated one gets -1, -2, ..."""
    counts, taken = Counter(names), set(names)
    last: Counter[str] = Counter()
    result = []
    for name in names:
        unique = name
        while counts[name] > 1 and unique in taken:
            last[name] += 1
            unique = f"{name}-{last[name]}"
        taken.add(unique)
        result.append(unique)
    return result


def tidy_names(raw: Iterable[object], notices: list[str]) -> list[str]:
    """Unique strings without padding. A blank name becomes the channel's position."""
    texts = [name.decode(errors="replace") if isinstance(name, bytes) else str(name) for name in raw]
    names = [" ".join(text.replace("\0", " ").split()).rstrip(". ") or str(i) for i, text in enumerate(texts)]
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        notices.append(f"Numbered the channels that share a name: {listing(repeated)}.")
    return numbered(names)


def find(names: Sequence[str], wanted: str) -> int | None:
    """The position of a name, ignoring case and dot padding unless that is all that tells two channels apart.

    Failing that, "C3" finds "EEG C3" and "EEG C3-REF", as clinical files label it.
    """
    if wanted in names:
        return names.index(wanted)
    hits = [i for i, name in enumerate(names) if name_key(name) == name_key(wanted)]
    hits = hits or [i for i, name in enumerate(names) if _same_sensor(name_key(name), name_key(wanted))]
    if len(hits) > 1:
        raise DataError(f"Channel {wanted!r} could be any of {listing([names[i] for i in hits])}. Spell it exactly.")
    return hits[0] if hits else None


def _same_sensor(one: str, other: str) -> bool:
    return _AROUND_SENSOR.sub("", one) == other or _AROUND_SENSOR.sub("", other) == one


def match(names: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """The position of each wanted name."""
    found = [find(names, name) for name in wanted]
    missing = [name for name, index in zip(wanted, found, strict=True) if index is None]
    if missing:
        close = difflib.get_close_matches(missing[0], names, n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise DataError(f"The data has no channel named {listing(missing)}.{hint} It has {listing(names, 70)}.")
    return _once([index for index in found if index is not None], names)


def pick(names: Sequence[str], choice: Choice, signals: Sequence[int] | None = None) -> list[int] | None:
    """Positions in `names` of the chosen channels, or None where the source's default applies.

    Any channel can be picked by name. Indices and ranges count only `signals`.
    """
    if choice is None:
        return None
    signals = range(len(names)) if signals is None else signals
    if isinstance(choice, Trained):
        unnamed_fit = are_positions(choice.names) and not set(choice.names) <= set(names)
        return None if unnamed_fit or are_positions(names) else match(names, choice.names)
    items = list(choice) if isinstance(choice, Iterable) and not isinstance(choice, str | range) else [choice]
    picked = [index for item in items for index in _pick_item(names, item, signals)]
    if not picked:
        raise OptionError(f"channels={choice!r} picks nothing. The data has {len(signals)} channels.")
    return _once(picked, names)


def _pick_item(names: Sequence[str], item: object, signals: Sequence[int]) -> list[int]:
    if isinstance(item, str):
        return _pick_text(names, item, signals)
    if isinstance(item, slice) and isinstance(item.start or 0, Integral) and isinstance(item.stop or 0, Integral):
        if (item.stop or 0) > len(signals):
            raise _out_of_range(item.stop - 1, signals)
        if item.step == 0:
            raise OptionError("A range of channels cannot have a step of 0. Write it as START:STOP.")
        return list(signals[item])
    if isinstance(item, range):
        return [index for number in item for index in _pick_item(names, number, signals)]
    if isinstance(item, Integral) and not isinstance(item, bool):
        if not -len(signals) <= int(item) < len(signals):
            raise _out_of_range(int(item), signals)
        return [signals[int(item)]]
    raise OptionError(f"Cannot pick channels by {item!r}. Give names, 0-based indices or a range such as '0:12'.")


def _pick_text(names: Sequence[str], text: str, signals: Sequence[int]) -> list[int]:
    """A name, or what a command line gives: "3", "0:12", "C3,Cz"."""
    index = None if are_positions(names) else find(names, text)
    if index is not None:
        return [index]
    if "," in text:
        return [index for part in text.split(",") if part.strip() for index in _pick_text(names, part, signals)]
    if re.fullmatch(r"\s*-?\d+\s*", text):
        return _pick_item(names, int(text), signals)
    if re.fullmatch(r"(-?\d+)?(:(-?\d+)?){1,2}", text.replace(" ", "")):
        return _pick_item(names, slice(*(int(part) if part.strip() else None for part in text.split(":"))), signals)
    return match(names, [text.strip()])


def _out_of_range(index: int, signals: Sequence[int]) -> OptionError:
    return OptionError(f"There is no channel {index}: the {len(signals)} channels are 0 to {len(signals) - 1}.")


def _once(picked: list[int], names: Sequence[str]) -> list[int]:
    twice = [names[index] for index, count in Counter(picked).items() if count > 1]
    if twice:
        raise OptionError(f"Channel {listing(twice)} is picked more than once. Name each channel once.")
    return picked
