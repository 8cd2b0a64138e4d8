"""Numbers and words that stand for a missing value in one file, such as -999."""

import re

import numpy as np
import pandas as pd

from bayesfrac.base.phrases import listing
from bayesfrac.formats.tables.numerals import parse

LEAST_VALUES = 10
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
    """Make a number of all nines missing where it lies far outside the rest of its column."""
    found: dict[float, list[str]] = {}
    for i, name in enumerate(frame.columns):
        column = frame.iloc[:, i]
        if column.dtype.kind == "f" and (code := _code(column.dropna().to_numpy())) is not None:
            frame.isetitem(i, column.mask(column == code))
            found.setdefault(code, []).append(str(name))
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
        if abs(extreme) < 9 or not is_nines(text):
            continue
        rest = values[values != extreme]
        ranges_away = 0.5 if extreme < 0 and nines > 2 else 2
        if len(rest) >= LEAST_VALUES and abs(rest - extreme).min() > ranges_away * np.ptp(rest) > 0:
            return float(extreme)
    return None
