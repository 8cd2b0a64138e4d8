"""What the lines above a table say about the recording."""

import re
from typing import NamedTuple

_RATE = re.compile(
    r"\b(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|sfreq|srate|fs)\s*(?:[(\[](k?hz)[)\]])?"
    r"[\s:=]*(\d+(?:[.,]\d+)?)\s*(k?hz)?",
    re.IGNORECASE,
)


class OpenBCI(NamedTuple):
    names: list[str]
    units: list[str]


def is_setting(cells: list[str]) -> bool:
    return bool(_RATE.fullmatch(" ".join(cells).strip()) or re.fullmatch(r"sep=.?", cells[0]))


def stated_rate(text: str) -> float | None:
    found = _RATE.search(text)
    if not found:
        return None
    in_kilohertz = (found[1] or found[3] or "").lower() == "khz"
    return float(found[2].replace(",", ".")) * (1000 if in_kilohertz else 1) or None


def openbci_columns(text: str, width: int) -> OpenBCI | None:
    """The columns of OpenBCI's export, whose older versions name none."""
    found = re.search(r"OpenBCI.*Number of channels = (\d+)", text, re.DOTALL)
    if not found or (count := int(found[1])) >= width:
        return None
    extra = [f"Other {i}" for i in range(width - count - 1)]
    if extra and "Timestamp" in text:
        extra[-1] = "Timestamp"
    return OpenBCI(["Sample Index", *(f"EXG Channel {i}" for i in range(count)), *extra], ["", *["uV"] * count])
