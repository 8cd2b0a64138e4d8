"""What a column's name says: its role in a table, and its unit."""

import re
from typing import Literal

Role = Literal["time", "index", "trial", "marker", "quality", "auxiliary"]

_TIME_UNITS = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["ms", "msec", "millis", "milliseconds"], 1e-3),
    **dict.fromkeys(["us", "μs", "micros", "microseconds"], 1e-6),
    **dict.fromkeys(["ns", "nanoseconds"], 1e-9),
    **dict.fromkeys(["min", "minutes"], 60.0),
    **dict.fromkeys(["h", "hours"], 3600.0),
}
_DATE_PARTS = {
    "year": "year|yr|yy|yyyy|jahr|ann[eé]e|a[nñ]o",
    "quarter": "quarter|qtr",
    "month": "month|monat|mois|mes",
    "week": "week|wk",
    "day of year": "doy|day of year|jday|julian day",
    "day": "day|tag|jour|d[ií]a",
    "hour": "hour|stunde",
    "minute": "minute",
    "second": "second",
}
_TIME = r"times?|time ?stamps?|date ?time|dates?|zeit|datum|temps|tiempo|fecha|t"
_QUALIFIER = "|".join([*_TIME_UNITS, "utc", "gmt", "local", "formatted", "unix", "iso", "in", "elapsed", r"\d+ ?hz"])
_PATTERNS: dict[Role, str] = {
    "time": rf"((unix|lsl|original|elapsed|system|device|sample|observation) )?({_TIME})( ({_QUALIFIER}))*"
    r"|seconds|secs?|millis(econds)?|elapsed|years?|jahr|months?|days?|weeks?|quarter|hour|minute|second"
    r"|(decimal|dec|fractional|frac) ?(date|year|time)|(date|year) ?(decimal|dec|frac|fraction)|yyyy ?mm( ?dd)?",
    "index": r"index|idx|unnamed 0|rows?|samples?|frame|counter|id|"
    r"(sample|row|frame|packet|package|eeg) ?(index|idx|number|num|no|nr|id|count|counter)",
    "trial": r"(trial|segment|epoch|run|session|subject)( ?(id|index|number|no))?",
    "marker": r"(events?|markers?|triggers?|trig|stim|stimulus|annotations?|labels?|class|condition)"
    r"( ?(channel|codes?|ids?|type|index|value|marker|\d+))*|status|sti ?\d+|elements",
    "quality": r"(?!air |water |sleep )(.* )?(quality|impedance)( .*)?|battery( level| percent)?|"
    r"(hsi|cq|eq) .+|head ?band ?on|rssi|interpolated",
    "auxiliary": r"not used( \d+)?",
}
_BESIDE_EEG = r"(accelerometer|gyro) [xyz]|(accel|digital|analog) channel \d+.*|aux (left|right)|right aux|other( \d+)?"
_IDENTIFIER = (
    r"(site|stations?|stn|sta|gauge|gage|sensor|device|series|location|country|region|participant|patient)"
    r"( ?(id|no|nr|num|number|code))?|.+ (id|code|cd|station number)|code|ticker|symbol|"
    r"lat(itude)?|lon(g|gitude)?|elevation|altitude"
)
_NUMBERED = r" ?(id|no|nr|n|num|number|code|idx|index|counter|name|var)?"
_PERSON = (
    r"(subj(ect)?|sub|sbj|participant|person|pp|ppn|ppt|patient|respondent|individual|user|client|child|student|"
    rf"volunteer|proband|vpn?|sujet|animal|mouse|rat|household|dyad|couple|id){_NUMBERED}|pidp|"
    r"(p|s|u|uu|hh|part|pat|pers|resp|case|record|study|unique|usubj|panel|family) ?(id|no|nr|num|number)"
)
_WAVE = rf"(wave|visit|round|period|time ?point|tp){_NUMBERED}"
_OCCASION = (
    r"((study|diary|esm|ema) ?)?(day|week|beep|prompt|ping|notification|occasion|assessment|survey|trial|session|block)"
    rf"{_NUMBERED}|{_WAVE}|(signal|alarm|measurement|moment|obs|observation) ?(id|no|nr|num|number|idx|index)"
)
_SAMPLE_LABEL = re.compile(
    r"(^|[^a-z])(t|tp|time|timepoint|d|day|w|wk|week|month|mo|y|yr|year|h|hr|hour|min|visit|wave)[-_. ]?\d"
    r"|\d ?(d|days?|h|hrs?|min|s|ms|wks?|weeks?|dpi|hpi)\b|^x(19|20)\d\d",
    re.IGNORECASE,
)
_KNOWN_UNIT = re.compile(
    r".*[/%°$€£¥‰^²³].*|([pnuµμmcdhkMGT]?([mgslLVAWJNTSKCFMΩt]|Wh|Pa|Hz|mol|bar|Ohm|eV|cal)-?\d?( |$))+"
    r"|(?i:deg ?[cfkt]?|degrees?|celsius|kelvin|rad|pp[mbt]v?|psu|ntu|cfs|cms|mgd|ft|feet|in|inch(es)?|mi|miles|"
    r"mph|kph|kts?|knots|lbs?|psi|atm|mb|mmhg|bpm|rpm|db[am]?|lux|lx|ph|pct|percent|counts?|units?|a\.?u\.?|"
    r"days?|years?|volts?|amps?|watts?|tonnes|tons|met(er|re)s|lit(er|re)s|"
    r"usd|eur|gbp|jpy|chf|cad|aud|cny|mn|bn|millions?|billions?)"
)
_UNIT = re.compile(r"[(\[]\s*([^()\[\]]{1,8}?)\s*[)\]]$")
_OTHER_UNITS = (
    r"[(\[].*[)\]]|[a-zA-Zµμ]+\d?/\w+\^?\d?|°.?|%|[kcmµμu]?(m|g|Hz|Pa)|hPa|bpm|mmHg|a\.u\.|"
    r"(?i:units?|days|volts|deg ?[cft]?)"
)
_VOLTS = {"uv": "uV", "μv": "uV", "microvolts": "uV", "microvolt": "uV", "mv": "mV", "nv": "nV", "v": "V"}


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", name.casefold()))


def roles(names: list[str]) -> list[Role | None]:
    """Each column's role by its name; None for a signal. Other sensors are auxiliary only on a Muse or OpenBCI."""
    words = [_words(name) for name in names]
    device = any(word.endswith("tp9") or word.startswith("exg channel") for word in words)
    return ["auxiliary" if device and re.fullmatch(_BESIDE_EEG, word) else _role(word) for word in words]


def _role(words: str) -> Role | None:
    return next((role for role, pattern in _PATTERNS.items() if re.fullmatch(pattern, words)), None)


def date_part(name: str) -> str | None:
    """The part of a date that a column is named for."""
    words = _words(name)
    return next((part for part, pattern in _DATE_PARTS.items() if re.fullmatch(pattern, words)), None)


def may_identify(name: str) -> bool:
    """Whether a column is named like something that tells where the data is from, such as a station's number."""
    return bool(re.fullmatch(_IDENTIFIER, _words(name)))


def names_person(name: str) -> bool:
    """Whether a column is named like one that tells people, or other members of a panel, apart."""
    return bool(re.fullmatch(_PERSON, _words(name)))


def names_occasion(name: str) -> bool:
    """Whether a column is named like a count of days, waves or prompts."""
    return bool(re.fullmatch(_OCCASION, _words(name)))


def names_wave(name: str) -> bool:
    """Whether a column is named like a count of the occasions on which all the people of a panel are seen."""
    return bool(re.fullmatch(_WAVE, _words(name)))


def labels_a_time(text: str) -> bool:
    """Whether a label is like "day 3", "m1-D0" or "12h"."""
    return bool(_SAMPLE_LABEL.search(text))


def counts_backwards(name: str) -> bool:
    """Whether a time is named like an age before the present."""
    return bool(re.search(r"\b(age|(cal|yr|ka)?bp|b2k|ago)\b", _words(name)))


def is_for_remarks(name: str) -> bool:
    return bool(re.search(r"\b(comments?|(foot)?notes?|remarks?|flags?)\b", _words(name)))


def rated_signal(name: str) -> str | None:
    """The name of the signal whose quality a column may hold: F3 for QF3 or F3_flag."""
    found = re.fullmatch(r"(?:c?q|qc|qn|flag)[-_. ]?(.+)|(.+?)[-_. ](?:q|qc|qa|qf|cd|flags?)", name, re.IGNORECASE)
    return (found[1] or found[2]) if found else None


def seconds_per_unit(name: str) -> float | None:
    """The unit of a numeric time column, if its name gives one."""
    return next((_TIME_UNITS[word] for word in _words(name).split() if word in _TIME_UNITS), None)


def unit_in(name: str) -> str:
    """The unit in a name such as "C3 (uV)". Other words in brackets, as in "Virgin Islands (U.S.)", are none."""
    found = _UNIT.search(name)
    if not found or re.search(r"\d\d|^\d", found[1]):
        return ""
    is_known = _KNOWN_UNIT.fullmatch(found[1]) or found[1].casefold() in (*_VOLTS, *_TIME_UNITS)
    return spell_unit(found[1]) if is_known else ""


def spell_unit(unit: str) -> str:
    """One spelling for each unit of voltage, and "u" for micro."""
    unit = unit.strip()
    return "" if unit.casefold() == "n/a" else _VOLTS.get(unit.casefold(), re.sub("[µμ]", "u", unit))


def is_unit(text: str) -> bool:
    """Whether a cell below a column's name looks like a unit."""
    return (text != "v" and text.casefold() in (*_VOLTS, *_TIME_UNITS)) or bool(re.fullmatch(_OTHER_UNITS, text))
