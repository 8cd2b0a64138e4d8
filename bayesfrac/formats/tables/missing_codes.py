"""Numbers and words that stand for a missing value in one file, such as -999."""

import re

import numpy as np
import pandas as pd

from bayesfrac.base.phrases import listing
from bayesfrac.formats.tables.numerals import parse

LEAST_VALUES = 10
_FILLS = (-32768, -32767, -8888, -7777)
_HUGE = 1e20
"""Climate models and netCDF fill holes with 1e20, 1e30 or 9.97e36."""
_NINES = re.compile(r"-?9+(\.9+)?")


def blank(frame: pd.DataFrame, marks: list[str] | None, notices: list[str]) -> None:
    """Make cells missing: those with the user's `marks`, or if there are none, those with an evident code."""
    if marks is None:
        _blank_codes(frame, notices)
    else:
        _blank_marks(frame, marks)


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
        text = f"{extreme:.10g}"
        nines = text.count("9")
        is_fill = extreme in _FILLS or _HUGE <= abs(extreme) < np.inf
        if not is_fill and (abs(extreme) < 9 or not is_nines(text)):
            continue
        rest = values[values != extreme]
        ranges_away = 0.5 if extreme < 0 and nines > 2 else 2
        if len(rest) >= LEAST_VALUES and abs(rest - extreme).min() > ranges_away * np.ptp(rest) > 0:
            return float(extreme)
    return None


def _has_doubtful_floor(values: np.ndarray) -> bool:
    """Whether a negative whole number recurs, with nothing near it."""
    low = values.min(initial=0)
    rest = values[values != low]
    if not (-np.inf < low < 0 and low == round(low)) or len(values) - len(rest) < 3 or len(rest) < LEAST_VALUES:
        return False
    return bool(rest.min() - low > 0.5 * np.ptp(rest) and len(np.unique(rest)) >= LEAST_VALUES)
