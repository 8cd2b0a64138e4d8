"""Unlabelled arrays as blocks."""

from typing import Any

import numpy as np

from bayesfrac.errors import DataError
from bayesfrac.signals.block import Block, check_size


def is_plain_list(data: Any, depth: int = 2) -> bool:
    """Whether this is a list of numbers, or of rows of numbers, rather than a list of trials."""
    if not isinstance(data, list | tuple):
        return False
    if not data or data[0] is None or isinstance(data[0], int | float | complex | np.number | np.bool_):
        return True
    return depth > 1 and is_plain_list(data[0], depth - 1)


def to_array(data: Any) -> np.ndarray:
    """View as an array. A masked array keeps its mask."""
    if isinstance(data, np.ma.MaskedArray):
        return data
    if not isinstance(data, list | tuple | range) and not hasattr(data, "__array__"):
        raise DataError(
            f"Cannot use a {type(data).__name__} as data. Pass an array (time, channel), a DataFrame, a DataArray, "
            "an MNE Raw or Epochs, a path, or a list of these."
        )
    try:
        return np.asarray(data)
    except ValueError as error:
        raise DataError(
            "The rows of the nested list differ in length. For trials of unequal length, pass a list of arrays."
        ) from error


def to_float(values: np.ndarray, names: list[str] | None = None) -> np.ndarray:
    """A (time, channel) array as float64, with NaN for masked values. It is copied only if it has to be."""
    if values.dtype.kind == "c":
        raise DataError("The data is complex. Pass its real part, its magnitude, or both parts as separate channels.")
    if values.dtype.kind in "mMV" and values.dtype.name != "bfloat16":
        raise DataError(f"The data holds {values.dtype} values, not numbers. Pass the signals alone, or a DataFrame.")
    if values.dtype.kind in "OSUT":
        return _from_objects(values, names)
    return np.ma.filled(values.astype(np.float64, copy=False), np.nan)


def _from_objects(values: np.ndarray, names: list[str] | None) -> np.ndarray:
    import pandas as pd

    result = np.full(values.shape, np.nan)
    present = ~(pd.isna(np.asarray(values)) | np.ma.getmaskarray(values))
    for row, column in np.argwhere(present):
        try:
            result[row, column] = float(values[row, column])
        except (TypeError, ValueError):
            raise DataError(
                f"Channel {names[column] if names else column} holds {str(values[row, column])!r} in row {row}, "
                "which is not a real number. Correct it, or use NaN for a missing value."
            ) from None
    return result


def check_orientation(rows: int, columns: int, expected: int | None, cure: str = "data.T") -> None:
    """Refuse an unlabelled array that seems to hold channels by time."""
    if columns > rows > 0 and columns != expected and expected in (None, rows):
        raise DataError(
            f"The data has {rows} rows and {columns} columns, so it looks like channels by time. "
            f"Time goes down the rows (time, channel): transpose it with {cure}."
        )


def from_array(data: Any, expected: int | None = None) -> Block:
    """An array (time,), (time, channel) or (trial, time, channel). `expected` is the channel count, if known."""
    array = to_array(data)
    if array.dtype.names and array.ndim == 1:
        raise DataError("The data is a structured array. Pass pandas.DataFrame(data) instead.")
    if not 1 <= array.ndim <= 3:
        raise DataError(f"The data has {array.ndim} dimensions. Pass (time, channel) or (trial, time, channel).")
    if array.ndim == 1:
        array = array[None, :] if len(array) == expected else array[:, None]
    *_, rows, columns = array.shape
    check_orientation(rows, columns, expected, "data.T" if array.ndim == 2 else "data.transpose(0, 2, 1)")
    total = rows * (len(array) if array.ndim == 3 else 1)
    check_size(total, columns)
    return Block(to_float(array.reshape(total, columns)), starts=range(rows, total, rows))
