"""Known inputs (stimuli, regressors), lined up with the samples of a recording."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrac.base import limits
from bayesfrac.base.labels import TIME
from bayesfrac.base.phrases import listing
from bayesfrac.errors import DataError
from bayesfrac.formats.tables.table_columns import split_columns
from bayesfrac.signals.block import Block, check_size
from bayesfrac.signals.channels import are_positions, match, name_key, positions
from bayesfrac.signals.dates import plain_axis
from bayesfrac.signals.labelled import from_xarray
from bayesfrac.signals.unlabelled import is_plain_list, to_array, to_float


def attach_known(blocks: list[Block], known: Any) -> None:
    """Give each block its rows of `known`: one table for all samples, or a list with one for each block or trial."""
    lengths = [len(block.values) for block in blocks]
    trials = [span.stop - span.start for block in blocks for span in block.spans]
    if getattr(known, "ndim", 0) == 3 and not isinstance(known, xr.DataArray):
        known = list(known)
    one_row_a_trial = is_plain_list(known) and len(known) == len(trials) != sum(trials) and np.ndim(known[0]) == 1
    if not isinstance(known, list | tuple) or (is_plain_list(known) and not one_row_a_trial):
        known, expected = [known], [sum(lengths)]
    elif len(known) in (len(lengths), len(trials)):
        expected = lengths if len(known) == len(lengths) else trials
    else:
        raise DataError(f"known_inputs is a list of {len(known)}, but there are {len(trials)} trials. Give one each.")
    known = [_by_date(item, time) for item, time in zip(known, _times(blocks, expected), strict=True)]
    tables = [_table(item, rows) for item, rows in zip(known, expected, strict=True)]
    names = tables[0][0]
    values = np.concatenate([_in_order(names, *table) for table in tables])
    for block, rows in zip(blocks, np.split(values, np.cumsum(lengths)[:-1]), strict=True):
        block.known = dict(zip(names, rows.T, strict=True))


def _times(blocks: list[Block], lengths: list[int]) -> Sequence[np.ndarray | None]:
    """The data's dates in parts of these lengths, if it has dates."""
    times = [block.time for block in blocks if block.time is not None and block.time.dtype.kind == "M"]
    if len(times) < len(blocks):
        return [None] * len(lengths)
    return np.split(np.concatenate(times), np.cumsum(lengths)[:-1])


def _by_date(known: Any, time: np.ndarray | None) -> Any:
    """The rows for the data's dates. A table without dates goes by position, as does a panel's, whose dates repeat."""
    if time is None or not isinstance(known, pd.Series | pd.DataFrame | xr.DataArray):
        return known
    index = known.indexes.get(TIME) if isinstance(known, xr.DataArray) else known.index
    dates = None if index is None else plain_axis(index)
    if dates is None or dates.dtype.kind != "M" or not pd.Index(dates).is_unique:
        return known
    rows = pd.Index(dates).get_indexer(pd.Index(time))
    if (rows < 0).any():
        raise DataError(
            f"known_inputs has no row for {(rows < 0).sum():,} of the data's dates, the first of them "
            f"{pd.Timestamp(time[rows < 0][0])}. Give those rows, or pass its values to go by position."
        )
    return known.isel({TIME: rows}) if isinstance(known, xr.DataArray) else known.iloc[rows]


def _table(known: Any, rows: int | None) -> tuple[list[str], np.ndarray]:
    if isinstance(known, pd.Series | pd.DataFrame):
        _check_shape(len(known), known.shape[1] if known.ndim == 2 else 1, rows)
        columns = [column for column in split_columns(pd.DataFrame(known), []) if column.role not in ("time", "index")]
        if not columns:
            raise DataError("known_inputs has only time or index columns. To use one as a regressor, pass its values.")
        return [column.name for column in columns], np.column_stack([column.numbers() for column in columns])
    if isinstance(known, xr.DataArray):
        block = from_xarray(known)
        _check_shape(len(block.values), block.values.shape[1], rows)
        return block.names or positions(block.values.shape[1]), block.values
    array = to_array(known)
    if array.ndim not in (1, 2):
        raise DataError(f"known_inputs has shape {array.shape}. Pass an array (time, input).")
    if array.ndim == 1:
        array = array[None, :] if rows == 1 else array[:, None]
    _check_shape(len(array), array.shape[1], rows)
    return positions(array.shape[1]), to_float(array)


def _check_shape(rows: int, columns: int, expected: int | None) -> None:
    if expected is not None and rows != expected:
        cure = "Transpose it to (time, input)." if columns == expected else "Give one row for each sample."
        raise DataError(f"known_inputs has {rows} rows, but the data has {expected} samples. {cure}")
    if columns > limits.MAX_INPUTS:
        raise DataError(f"{columns} known inputs is more than the limit of {limits.MAX_INPUTS}. Use fewer.")
    check_size(rows, max(columns, 1))


def _in_order(wanted: list[str], names: list[str], values: np.ndarray) -> np.ndarray:
    if len(names) != len(wanted):
        raise DataError(f"The trials have different known inputs ({listing(wanted)}; {listing(names)}). Give the same.")
    return values if are_positions(names) or are_positions(wanted) else values[:, match(names, wanted)]


def known_order(wanted: Sequence[str], given: Sequence[str]) -> list[int]:
    """Where each of a fit's known inputs is among those given: by name, or by position if either side has no names."""
    if sorted(map(name_key, wanted)) == sorted(map(name_key, given)):
        return match(given, wanted)
    if not any(all(name.isdecimal() for name in names) for names in (wanted, given)):
        raise DataError(
            f"The fit's known inputs are {listing(wanted)}, but these are {listing(given)}. "
            "Give the same names, or an array without names in the fit's order."
        )
    return list(range(len(given)))


def in_fitted_order(known: Any, wanted: Sequence[str]) -> Any:
    """A table of known inputs as an array with its columns in a fit's order. What has no names is left as it is."""
    if not isinstance(known, pd.Series | pd.DataFrame | xr.DataArray) or known.ndim not in (1, 2) or not known.size:
        return known
    if isinstance(known, pd.DataFrame) and sorted(map(str, known.columns)) == sorted(wanted):
        return known.rename(columns=str)[list(wanted)]
    names, values = _table(known, None)
    return values[:, known_order(wanted, names)]
