"""Periods that are written as text, such as 2001Q1 or 1999/00, and times of day."""

import re

import numpy as np
import pandas as pd

from bayesfrac.errors import DataError
from bayesfrac.formats.tables.axis import DATES, Axis
from bayesfrac.formats.tables.date_arithmetic import from_weeks
from bayesfrac.formats.tables.date_spellings import PERIODS

_LEAST_SERIES = 12


def read_periods(text: pd.Series, name: str) -> Axis | None:
    first = text.iloc[0]
    if _are_seasons(text):
        return Axis(text.str[:4].to_numpy(np.int64), f"the first year of seasons such as {first}")
    for pattern, form in PERIODS.items():
        if re.fullmatch(pattern, first, re.IGNORECASE) and text.str.fullmatch(pattern, case=False).all():
            return Axis(_to_periods(text, pattern, name), f"{form} such as {first}")
    return None


def _are_seasons(text: pd.Series) -> bool:
    """Whether each cell is a year and the next, as winters and fiscal years are written."""
    pattern = r"\d{4}[-/]\d\d"
    if len(text) < 2 or not re.fullmatch(pattern, text.iloc[0]) or not text.str.fullmatch(pattern).all():
        return False
    return bool(((text.str[:4].astype(int) + 1) % 100 == text.str[5:].astype(int)).all())


def _to_periods(text: pd.Series, pattern: str, name: str) -> np.ndarray:
    """The first day of each month, quarter, half-year or week."""
    fields = text.str.extract(pattern, flags=re.IGNORECASE).astype(int)
    years = fields.pop("year").to_numpy()
    (kind,) = fields.columns
    counts = fields[kind].to_numpy()
    wrong = (counts < 1) | (counts > (53 if kind == "week" else 12))
    if wrong.any():
        raise not_a_moment(text, name, int(wrong.argmax()))
    if kind == "week":
        return np.asarray(from_weeks(years, counts), DATES)
    months = (counts - 1) * {"month": 1, "quarter": 3, "half": 6}[kind]
    return ((years - 1970) * 12 + months).astype("datetime64[M]").astype(DATES)


def to_seconds(text: pd.Series, name: str) -> np.ndarray:
    parts = text.str.lower().str.replace(",", ".").str.extract(r"^(\d+):(\d+(?:\.\d+)?)(?::([\d.]+))?\s?([ap]m)?$")
    if parts[0].hasnans:
        raise not_a_moment(text, name, int(parts[0].isna().argmax()))
    first, second, third = (parts[i].astype(float).to_numpy() for i in range(3))
    if np.isnan(third).all() and (text.str.contains("[.,]").any() or first.max() > 24):
        seconds, period = 60 * first + second, 3600
    else:
        hours = np.where(parts[3].notna(), first % 12 + 12 * (parts[3] == "pm").to_numpy(dtype=float), first)
        seconds, period = 3600 * hours + 60 * second + np.nan_to_num(third), 86400
    wraps = np.diff(seconds, prepend=seconds[0]) < -period / 2
    return seconds + period * np.cumsum(wraps)


def not_a_moment(text: pd.Series, name: str, row: int, fault: str = "is not a date or time") -> DataError:
    where = f"{text.index.name or 'row'} {text.index[row]}"
    message = f"Column {name!r} holds {text.iloc[row]!r} in {where}, which {fault}. "
    message += "Correct it, or give the dates' pattern as time_format."
    if text.index.name == "line" and (start := _last_series(text)):
        message += f" To read only the rows from {text.iloc[start]!r} on, pass skip_lines={text.index[start] - 1}."
    return DataError(message)


def _last_series(text: pd.Series) -> int:
    """Where the dates change their spelling for good, as when months follow years. 0 if they do not."""
    shapes = text.str.replace(r"\d+", "9", regex=True).str.replace(r"[^\W\d]+", "a", regex=True)
    like_last = (shapes == shapes.iloc[-1]).to_numpy()
    start = int(like_last.argmax())
    return start if like_last[start:].all() and like_last.sum() >= _LEAST_SERIES else 0
