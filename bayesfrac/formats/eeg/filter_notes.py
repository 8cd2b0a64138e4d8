"""Filter settings from the free text in which EDF and BrainVision headers keep them."""

import math
import re

from bayesfrac.signals.filters import Filters, narrowest

_VALUE = r"\s*[:=]?\s*(\d*[.,]?\d+(?:e[-+]?\d+)?)\s*([km]?hz|s(?:ec)?\b)?"
_KEYWORDS = ("hpf?|high[ -]?pass|tc", "lpf?|low[ -]?pass", "nf?|notch")
"""In the order of the fields of `Filters`."""


def from_prefiltering(text: str) -> Filters:
    """An EDF channel's prefiltering field, such as "HP:0.1Hz LP:75Hz N:50Hz"."""
    found = [re.search(rf"(?<![a-z])(?:{keyword}){_VALUE}", text.lower()) for keyword in _KEYWORDS]
    return Filters(*(to_hertz(*match.groups()) if match else None for match in found))


def to_hertz(number: str, unit: str | None) -> float | None:
    value = float(number.replace(",", "."))
    if value == 0:
        return None
    if unit in ("s", "sec"):  # a time constant
        return 1 / (2 * math.pi * value)
    return value * {"khz": 1e3, "mhz": 1e-3}.get(unit or "", 1)


def brainvision_notch(header: str) -> float | None:
    """The notch in the tables of hardware and software filters, whose other columns MNE reads."""
    found = []
    for table in re.split(r"^#(?=.*Notch \[Hz\])", header, flags=re.MULTILINE)[1:]:
        titles, *rows = re.split(r"\n\s*\n", table)[0].splitlines()
        column = len(re.findall(r"\s{2,}", titles.partition("Notch")[0]))
        for row in rows:
            cells = re.split(r"\s{2,}", row.strip())
            if len(cells) > column and cells[column] in ("50", "60"):
                found.append(Filters(notch=float(cells[column])))
    return narrowest(found).notch
