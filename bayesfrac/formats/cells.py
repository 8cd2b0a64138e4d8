"""Numbers and dates from the text in a table's cells."""

import re
import warnings

import numpy as np
import pandas as pd

from bayesfrac.errors import DataError
from bayesfrac.signals.timeaxis import elapsed

MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "nat", "null", "none", "nil", "missing", "<na>", "#n/a", "#na"]
) | frozenset(["#nv", "#n/d", "\\n", "-", "--", "---", "\u2013", "\u2014", ".", "..", "?"])
_MONTH = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?"
)
_DATE = re.compile(
    r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}|\d{1,2}([-/.])\s?\d{1,2}\1\s?\d{2,4}|\d{4}[-/]\d\d$|\d\d?/\d{4}$|\d{4}-?Q[1-4]$|\d{8}T\d"
    rf"|([a-z]+,? )?(\d{{1,2}}\.?[- ]?({_MONTH})\.?[-, ]*\d|({_MONTH})\.?[- ]\d)",
    re.IGNORECASE,
)
_CLOCK = re.compile(r"\d{1,3}:\d\d(:\d\d)?([.,]\d+)?(\s?[ap]m)?$", re.IGNORECASE)


def is_moment(text: str) -> bool:
    """Whether text is written like a date or a time of day."""
    return bool(_DATE.match(text) or _CLOCK.match(text))


def clean(column: pd.Series) -> pd.Series:
    """Cells as trimmed text, with NaN for every spelling of "missing"."""
    text = column.astype(object).where(column.notna(), "").map(lambda cell: str(cell).strip()).astype(object)
    return text.where(~text.str.casefold().isin(MISSING))


def to_numbers(text: pd.Series) -> np.ndarray:
    """Cleaned cells as floats, correctly rounded; NaN where a cell is not a number."""
    try:
        return text.to_numpy(dtype=np.float64)
    except ValueError:
        return np.array([_number(cell) for cell in text], dtype=np.float64)


def _number(cell: str | float) -> float:
    try:
        return float(str(cell).replace("\u2212", "-"))
    except ValueError:
        return np.nan


def to_moments(text: pd.Series, name: str, dayfirst: bool | None = None) -> np.ndarray:
    """Cleaned cells as datetime64, or as seconds if they hold only a time of day."""
    if _CLOCK.match(text.dropna().iloc[0]):
        return _to_seconds(text, name)
    text = text.str.replace(r"(?<=:\d\d),(?=\d)", ".", regex=True)
    text = text.str.replace(r"^(\d{4})-?Q([1-4])$", lambda found: f"{found[1]}-{3 * int(found[2]) - 2:02d}", regex=True)
    text = text.str.replace(r"^([A-Za-z]{3})-(\d\d)$", r"01-\1-\2", regex=True)  # Jan-20, as spreadsheets write a month
    first = text.dropna().iloc[0]
    if not re.match(r"\d{1,2}[-/.]\s?\d{1,2}[-/.]", first):
        orders = [False]
    elif dayfirst is None:
        orders = [True] if re.match(r"\d+\.", first) else [False, True]
    else:
        orders = [dayfirst]
    readings = [_to_dates(text, order) for order in orders]
    unread = [np.isnat(dates) & text.notna().to_numpy() for dates in readings]
    complete = [dates for dates, failed in zip(readings, unread, strict=True) if not failed.any()]
    if not complete:
        row = max(int(failed.argmax()) for failed in unread)
        raise _not_a_moment(text, name, row)
    if len(complete) == 2 and not np.array_equal(complete[0], complete[1], equal_nan=True):
        roughness = [_roughness(dates) for dates in complete]
        if max(roughness) <= 3 * min(roughness):
            raise DataError(
                f"The dates in column {name!r}, such as {first!r}, can be read with the day or the month first. "
                "Read the file with dayfirst=True or dayfirst=False, or write dates as YYYY-MM-DD."
            )
        return complete[int(np.argmin(roughness))]
    return complete[0]


def _to_dates(text: pd.Series, dayfirst: bool) -> np.ndarray:
    """Dates in one order of day and month; NaT for those that do not fit it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        dates = pd.to_datetime(text, errors="coerce", dayfirst=dayfirst, utc=True)
        if (dates.isna() & text.notna()).any():
            dates = pd.to_datetime(text, errors="coerce", dayfirst=dayfirst, utc=True, format="mixed")
    leading = text.str.extract(r"^(\d{1,2})[-/.]\s?\d{1,2}[-/.]\s?\d")[0].astype(float)
    swapped = (leading > 12) if not dayfirst else (leading <= 12) & (dates.dt.month == leading) & (dates.dt.day > 12)
    return dates.where(~swapped).dt.tz_localize(None).to_numpy()


def _roughness(dates: np.ndarray) -> float:
    """How far the steps are from equal: 1 if they are."""
    steps = np.abs(np.diff(elapsed(dates[~np.isnat(dates)])))
    return float(steps.max() / np.median(steps[steps > 0])) if steps.any() else 1.0


def _to_seconds(text: pd.Series, name: str) -> np.ndarray:
    parts = text.str.lower().str.replace(",", ".").str.extract(r"^(\d+):(\d+(?:\.\d+)?)(?::([\d.]+))?\s?([ap]m)?$")
    unread = (parts[0].isna() & text.notna()).to_numpy()
    if unread.any():
        raise _not_a_moment(text, name, int(unread.argmax()))
    first, second, third = (parts[i].astype(float).to_numpy() for i in range(3))
    if np.isnan(third).all() and (text.str.contains("[.,]").any() or np.nanmax(first) > 24):
        seconds, period = 60 * first + second, 3600
    else:
        hours = np.where(parts[3].notna(), first % 12 + 12 * (parts[3] == "pm").to_numpy(dtype=float), first)
        seconds, period = 3600 * hours + 60 * second + np.nan_to_num(third), 86400
    wraps = np.diff(seconds, prepend=seconds[0]) < -period / 2
    return seconds + period * np.cumsum(wraps)


def _not_a_moment(text: pd.Series, name: str, row: int) -> DataError:
    where = f"{text.index.name or 'row'} {text.index[row]}"
    return DataError(f"Column {name!r} holds {text.iloc[row]!r} in {where}, which is not a date or time. Correct it.")
