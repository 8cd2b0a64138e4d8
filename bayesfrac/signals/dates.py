"""Any time index as a plain NumPy array, and the way such an array comes back from a netCDF file."""

import datetime
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrac.signals.calendars import DAY

_NANOSECOND_YEARS = (np.datetime64("1678-01-01"), np.datetime64("2262-01-01"))


def plain_axis(index: pd.Index) -> np.ndarray:
    """Numbers, dates without a zone, durations or text. A period becomes its first moment."""
    if isinstance(index, pd.MultiIndex):
        return np.array([" ".join(map(str, levels)) for levels in index])
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(np.asarray(index))
    if isinstance(index.dtype, pd.ArrowDtype):
        index = pd.Index(without_arrow(index.to_series()))
    if index.dtype == object:
        index = _from_objects(index)
    if isinstance(index, pd.IntervalIndex):
        index = index.left
    if isinstance(index, pd.PeriodIndex):
        return _first_moments(index)
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        return without_zone(index.tz_localize(None).to_numpy(), index.tz_convert(None).to_numpy())
    values = index.to_numpy()
    return values.astype(str) if values.dtype.kind in "OS" else values


def without_arrow(column: pd.Series) -> pd.Series:
    """A column that Arrow holds, in NumPy's or pandas's own type."""
    if not isinstance(column.dtype, pd.ArrowDtype):
        return column
    import pyarrow

    return pyarrow.array(column).to_pandas(date_as_object=False).set_axis(column.index)


def without_zone(local: np.ndarray, universal: np.ndarray) -> np.ndarray:
    """Local dates for samples a day or more apart. UTC for faster ones, where summer time would be a gap."""
    steps = np.abs(np.diff(local[~np.isnat(local)]))
    return local if len(steps) and np.median(steps / DAY) > 0.9 else universal


def _first_moments(periods: pd.PeriodIndex) -> np.ndarray:
    try:
        return periods.to_timestamp().to_numpy()
    except pd.errors.OutOfBoundsDatetime:  # pandas 2 goes by way of nanoseconds
        return periods.asfreq("us", how="start").asi8.view("datetime64[us]")


def _from_objects(index: pd.Index) -> pd.Index:
    """Python's and cftime's dates as pandas's. Those of a model's calendar, such as 30 February, stay as they are."""
    items = index.tolist()
    if not items or not all(isinstance(item, datetime.date) or hasattr(item, "calendar") for item in items):
        return pd.Index(items, tupleize_cols=False)
    try:
        local = np.array([_without_offset(item) for item in items], "datetime64[us]")
    except ValueError:
        return index
    return pd.Index(without_zone(local, local - np.array([_offset(item) for item in items], "timedelta64[us]")))


def _without_offset(date: Any) -> str:
    return (date.replace(tzinfo=None) if getattr(date, "tzinfo", None) else date).isoformat()


def _offset(date: Any) -> datetime.timedelta:
    return date.utcoffset() if getattr(date, "tzinfo", None) else datetime.timedelta()


def date_decoder() -> Any:
    """For xarray's `decode_times`. Its default is nanoseconds, which cannot hold dates outside 1678 to 2261."""
    return xr.coders.CFDatetimeCoder(time_unit="s")


def as_loaded(time: np.ndarray) -> np.ndarray:
    """An axis that `date_decoder` decoded. Dates come in nanoseconds wherever those can hold them."""
    if time.dtype.kind != "M":
        return time
    earliest, latest = _NANOSECOND_YEARS
    days = time.astype("datetime64[D]")
    return time if ((days < earliest) | (days >= latest)).any() else time.astype("datetime64[ns]")
