"""Numbers and words that stand for a missing value in one file, such as -999."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesfrac.base.phrases import listing
from bayesfrac.formats.tables.numerals import parse

LEAST_VALUES = 10
_FILLS = (-32768, -32767, -8888, -7777)
_HUGE = 1e20
"""Climate models and netCDF fill holes with 1e20, 1e30 or 9.97e36."""
_NINES = re.compile(r"-?9+(\.9+)?")
_ABOUT_MISSING = re.compile(
    r"missing|miss_?val|no[ _-]?(data|value|obs)|not (available|measured|recorded)|unavailable|fill[ _-]?value|undef|"
    r"invalid|bad[ _-]?(value|flag|data)|absent|\b(na|n/a|nan|null|gaps?|dummy)\b|fehl|l[uü]e?cke|manquant|lacune|"
    r"faltante|sin dato|mancant|ontbre",
    re.IGNORECASE,
)
_ABOUT_CODES = re.compile(
    r"cod(e|ing)|indicat|denot|mark|flag|represent|signif|mean|stands? for|shown|given|set to|fill|nodata|_value|"
    r"missing value\b|missing ?=|\d (is|for)\b|\d ?= ?[a-z]|(?P<digit>[1-9])(?P=digit){3}",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"(?<![\w.])[-+\u2212]?\d+(?:\.\d+|,0+\b|,9+\b)?(?:[eE][-+]?\d+)?(?![\w%]|[-/.:]\d| %)")


def blank(frame: pd.DataFrame, marks: list[str] | None, notices: list[str], remarks: Sequence[str] = ()) -> None:
    """Make cells missing: those with the user's `marks`, or else with a code that is declared or evident."""
    if marks is None:
        _blank_declared(frame, _declared(remarks), notices)
        _blank_codes(frame, notices)
    else:
        _blank_marks(frame, marks)


def _declared(remarks: Sequence[str]) -> list[float]:
    """The codes that the lines around a table name, the furthest from 0 first. "Missing days: 12" names none."""
    codes = set()
    for line in remarks:
        if _ABOUT_MISSING.search(line) or parse(line.strip(), ".") is not None:
            numbers = (float(text.replace(",", ".").replace("\u2212", "-")) for text in _NUMBER.findall(line))
            is_said = _ABOUT_MISSING.search(line)
            codes |= {x for x in numbers if _is_usual_code(x) or (is_said and (x < 0 or _ABOUT_CODES.search(line)))}
    return sorted(codes, key=abs, reverse=True)


def _blank_declared(frame: pd.DataFrame, codes: list[float], notices: list[str]) -> None:
    """Where a code could as well be a measurement, because it lies among the column's values, it is only named."""
    for code in codes:
        blanked, doubted = [], []
        for i, name in enumerate(frame.columns):
            column = frame.iloc[:, i]
            if column.dtype.kind != "f" or not (column == code).any() or _is_count(column):
                continue
            if code in (column.min(), column.max()) or (code < 0 and _is_usual_code(code)):
                frame.isetitem(i, column.mask(column == code))
                blanked.append(str(name))
            else:
                doubted.append(str(name))
        said = f"The file says that {code:.10g} marks a missing value"
        if blanked:
            notices.append(f"{said}, and it does in column {listing(blanked)}. To keep it, pass missing='none'.")
        if doubted:
            notices.append(
                f"{said}, but it lies among the values of column {listing(doubted)}, and was kept there. To blank "
                f"it, pass missing='{code:.10g}'."
            )


def _is_count(column: pd.Series) -> bool:
    return column.is_monotonic_increasing and column.is_unique


def _is_usual_code(number: float) -> bool:
    return number in _FILLS or _HUGE <= abs(number) < np.inf or (abs(number) >= 9 and is_nines(f"{number:.10g}"))


def is_nines(text: str) -> bool:
    return text.count("9") > 1 and bool(_NINES.fullmatch(text))


def _blank_marks(frame: pd.DataFrame, marks: list[str]) -> None:
    numbers = [number for mark in marks if (number := parse(mark, ".")) is not None]
    for i in range(frame.shape[1]):
        column = frame.iloc[:, i]
        if (marked := column.isin(numbers if column.dtype.kind == "f" else [*marks, *numbers])).any():
            frame.isetitem(i, column.mask(marked).infer_objects())


def _blank_codes(frame: pd.DataFrame, notices: list[str]) -> None:
    """Make a number of all nines, or another usual code, missing where it lies far outside the rest of its column."""
    found: dict[float, list[str]] = {}
    doubted: dict[float, list[str]] = {}
    for i, name in enumerate(frame.columns):
        column = frame.iloc[:, i]
        if column.dtype.kind != "f":
            continue
        values = column.dropna().to_numpy()
        while (code := _code(values)) is not None:
            values = values[values != code]
            column = column.mask(column == code)
            frame.isetitem(i, column)
            found.setdefault(code, []).append(str(name))
        if _has_doubtful_floor(values):
            doubted.setdefault(values.min(), []).append(str(name))
    for code, names in doubted.items():
        notices.append(
            f"{code:.10g} recurs far below the other values of column {listing(names)}. If it marks a missing value, "
            f"pass missing='{code:.10g}'."
        )
    for code, names in found.items():
        notices.append(
            f"{code:.10g} lies far from the other values of column {listing(names)}, and was read as missing. "
            "If it is a value, pass missing='none'."
        )


def _code(values: np.ndarray) -> float | None:
    if len(values) <= LEAST_VALUES:
        return None
    for extreme in (values.min(), values.max()):
        rest = values[values != extreme]
        if not _is_usual_code(extreme) or len(rest) < LEAST_VALUES or not np.ptp(rest):
            continue
        ranges_away = 0.5 if extreme < 0 and f"{extreme:.10g}".count("9") > 2 else 2
        if extreme < 0 <= rest.min() or abs(rest - extreme).min() > ranges_away * np.ptp(rest):
            return float(extreme)
    return None


def _has_doubtful_floor(values: np.ndarray) -> bool:
    """Whether a negative whole number recurs, with nothing near it."""
    low = values.min(initial=0)
    rest = values[values != low]
    if not (-np.inf < low < 0 and low == round(low)) or len(values) - len(rest) < 3 or len(rest) < LEAST_VALUES:
        return False
    apart = rest.min() - low > 0.5 * np.ptp(rest) or _is_usual_code(low) or rest.min() >= 0
    return bool(apart and len(np.unique(rest)) >= LEAST_VALUES)
