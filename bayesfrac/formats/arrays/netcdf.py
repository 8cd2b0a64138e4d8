"""netCDF files, read by xarray. Variables over time alone make a table, and other dimensions give channels."""

import math
import re
from collections.abc import Hashable
from dataclasses import fields, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrac.base import limits
from bayesfrac.base.phrases import counted, listing
from bayesfrac.errors import DataError, OptionError
from bayesfrac.formats.extras import require
from bayesfrac.formats.request import Request
from bayesfrac.formats.tables import missing_codes
from bayesfrac.formats.tables.columns import names_person, roles, spell_unit
from bayesfrac.formats.tables.typed import read_frame
from bayesfrac.signals.block import Block, Decision
from bayesfrac.signals.channels import pick, tidy_names
from bayesfrac.signals.dates import as_loaded, date_decoder, plain_axis
from bayesfrac.signals.labelled import DIMENSIONS, decode_events, from_xarray

_FOR_ARRAYS = ("path", "channels", "start", "stop", "keep_flat", "variable", "time_column", "missing", "join_gaps")
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_POINTERS = ("bounds", "climatology", "ancillary_variables")
"""Attributes that name the variables which describe another."""


def read(request: Request) -> Block:
    with request.path.open("rb") as file:
        engine = "scipy" if file.read(3) == b"CDF" else "h5netcdf"
    with xr.open_dataset(request.path, engine=engine, decode_times=False, decode_timedelta=False) as stored:
        if str(stored.attrs.get("format")).startswith("bayesfrac-"):
            raise DataError("This is a result that bayesfrac saved, not a recording. Open it with bayesfrac.load.")
        dataset = stored.assign({name: _dates(one) for name, one in stored.variables.items() if _holds_dates(one)})
        time = _time_variable(dataset, request.time_column)
        notices: list[str] = []
        signals = _choose(dataset, time, request.variable, notices)
        if sum(signal.size for signal in signals) > limits.MAX_VALUES:
            raise DataError(f"The variables hold more than {limits.MAX_VALUES:,} values. Pick a part in xarray.")
        as_block = _as_table if signals[0].ndim == 1 else _as_array
        block = as_block(dataset, signals, time, request)
    block.notices[:0] = notices
    block.decisions.insert(0, Decision("variable", listing([signal.name for signal in signals]), "variable"))
    return block


def _holds_dates(variable: xr.Variable) -> bool:
    return variable.ndim == 1 and " since " in str(variable.attrs.get("units"))


def _dates(variable: xr.Variable) -> xr.Variable:
    """By the CF conventions. Months and years have no fixed length, so xarray refuses them, though files use them."""
    units = variable.attrs["units"]
    if found := re.match(r"(month|year)s? since (\d+)-(\d+)", units):
        months = np.floor(variable.values * (12 if found[1] == "year" else 1) + 0.25).astype(np.int64)
        months += 12 * (int(found[2]) - 1970) + int(found[3]) - 1
        return xr.Variable(variable.dims, months.astype("datetime64[M]").astype("datetime64[s]"))
    calendar = str(variable.attrs.get("calendar", "standard")).lower()
    if calendar not in _REAL_CALENDARS:
        require("cftime", f"dates in the calendar {calendar!r}")
    dates = plain_axis(date_decoder().decode(variable.to_base_variable()).to_index())
    if dates.dtype.kind != "M" or (calendar not in _REAL_CALENDARS and _skips_leap_days(dates)):
        return xr.Variable(variable.dims, variable.values)  # A model's days are counted.
    return xr.Variable(variable.dims, as_loaded(dates))


def _skips_leap_days(dates: np.ndarray) -> bool:
    steps = np.diff(dates) / np.timedelta64(1, "D")
    return bool(len(steps) and np.median(steps) < 27 and np.ptp(steps) >= 1)


def _time_variable(dataset: xr.Dataset, told: object) -> xr.DataArray:
    """The longest run of dates, or else whatever is named like time."""
    names = [name for name in {**dataset.sizes, **dataset.variables} if dataset[name].ndim == 1]
    if told is not None:
        if told not in names:
            raise OptionError(f"time_column names {told!r}, which is no axis. The file has {listing(names)}.")
        return dataset[told]
    dated = [name for name in names if dataset[name].dtype.kind == "M"]
    named = [name for name in names if _is_named_time(name) or dataset[name].attrs.get("axis") == "T"]
    found = dated or named or (names[:1] if len(dataset.sizes) == 1 else [])
    if not names:
        raise DataError("The file has no variables outside its groups. Open a group in xarray, and fit that.")
    if not found:
        longest = max(dataset.sizes, key=lambda name: dataset.sizes[name])
        raise DataError(
            f"None of {listing(list(dataset.sizes))} is known as time. Name it, as time_column={longest!r}."
        )
    return dataset[max(found, key=lambda name: (dataset[name].size, name in dataset.dims))]


def _is_named_time(name: Hashable) -> bool:
    return str(name).lower() in DIMENSIONS["time"] or roles([str(name)]) == ["time"]


def _choose(dataset: xr.Dataset, time: xr.DataArray, wanted: str | None, notices: list[str]) -> list[xr.DataArray]:
    """The variables that change with time, but for bounds and flags. They must share their dimensions."""
    varying = {
        str(name): one.squeeze([dim for dim in one.dims if one.sizes[dim] == 1 and dim not in time.dims])
        for name, one in dataset.data_vars.items()
        if time.dims[0] in one.dims and one.dtype.kind in "fiub" and name != time.name
    }
    helpers = " ".join(str(one.attrs.get(key, "")) for one in dataset.variables.values() for key in _POINTERS).split()
    usual = [name for name, one in varying.items() if name not in helpers and "flag_meanings" not in one.attrs]
    chosen = usual if wanted is None else [name.strip() for name in wanted.split(",")]
    if unknown := [name for name in chosen if name not in varying]:
        raise OptionError(f"No variable {unknown[0]!r} has numbers over time. The file has {listing(list(varying))}.")
    if not chosen:
        raise DataError(f"No variable has numbers along {time.name!r}. If time is another axis, give time_column.")
    if len({frozenset(varying[name].dims) for name in chosen}) > 1:
        shown = listing([f"{name} {varying[name].dims}" for name in chosen])
        largest = max(chosen, key=lambda name: varying[name].size)
        raise DataError(f"The variables have different dimensions: {shown}. Choose with variable={largest!r}.")
    if wanted is None and (others := [name for name in dataset.data_vars if name not in [*chosen, time.name]]):
        notices.append(f"Left out variables that are not signals over time: {listing(others)}.")
    return [varying[name] for name in chosen]


def _unit(signal: xr.DataArray) -> str:
    return spell_unit(str(signal.attrs.get("units", "")))


def _as_table(dataset: xr.Dataset, signals: list[xr.DataArray], time: xr.DataArray, request: Request) -> Block:
    """Labels along time come too, since they may tell the series of a long table apart."""
    along = [dataset[name] for name, one in dataset.variables.items() if one.dims == time.dims and name != time.name]
    columns: dict[str, Any] = {str(one.name): _texts(one) for one in along if one.dtype.kind in "OSU"}
    units = [""] * len(columns) + [_unit(signal) for signal in signals]
    columns |= {str(signal.name): signal.values for signal in signals}
    if time.name not in dataset.variables:
        return read_frame(pd.DataFrame(columns), replace(request, time_column=None), units)
    name = f"{time.name} ({_unit(time)})" if _unit(time) else str(time.name)
    frame = pd.DataFrame({name: time.values, **columns})
    return read_frame(frame, replace(request, time_column=name), ["", *units])


def _as_array(dataset: xr.Dataset, signals: list[xr.DataArray], time: xr.DataArray, request: Request) -> Block:
    for option in fields(request):
        if option.name not in (*_FOR_ARRAYS, "sfreq") and getattr(request, option.name) is not None:
            raise OptionError(f"The option {option.name} does not apply to variables with several dimensions.")
    notices: list[str] = []
    data = _side_by_side(dataset, signals, time, notices)
    picked = pick(data["channel"].values.tolist(), request.channels)
    if picked is None:
        picked = np.flatnonzero(data.notnull().any(["epoch", "time"]).values).tolist()
        if empty := data.sizes["channel"] - len(picked):
            notices.append(f"Left out {counted(empty, 'channel')} without any value.")
    data = data.isel(channel=picked)
    if data["time"].to_index()[::-1].is_monotonic_increasing:
        data = data.isel(time=slice(None, None, -1))
    data.attrs |= {name: getattr(request, name) for name in ("sfreq", "join_gaps") if getattr(request, name)}
    block = from_xarray(data)
    frame = pd.DataFrame(block.values, columns=block.names)
    missing_codes.blank(frame, request.missing_marks, notices)
    block.values = frame.to_numpy(copy=True)
    block.events = decode_events(data) if str(data.attrs.get("events")).startswith("[[") else []
    block.notices[:0] = notices
    return request.crop(block)


def _side_by_side(
    dataset: xr.Dataset, signals: list[xr.DataArray], time: xr.DataArray, notices: list[str]
) -> xr.DataArray:
    """(epoch, time, channel), with a channel for each variable and each place along its other dimensions."""
    first = signals[0]
    others = [dim for dim in first.dims if dim != time.dims[0]]
    trials = [dim for dim in others if _counts_trials(dim)][:1]
    places = [dim for dim in others if dim not in trials]
    shape = (math.prod(first.sizes[dim] for dim in trials), time.size, -1)
    values = [signal.transpose(*trials, *time.dims, *places).values.reshape(shape) for signal in signals]
    prefixes = [[str(signal.name)] if len(signals) > 1 or not places else [] for signal in signals]
    labels = list(product(*(_labels(dataset, dim) for dim in places)))
    names = [" ".join([*prefix, *label]) for prefix in prefixes for label in labels]
    coords: dict[str, Any] = {
        "time": ("time", time.values, time.attrs),
        "channel": tidy_names(names, notices),
        "unit": ("channel", _units(signals, len(labels))),
        **{name: ("time", first[name].values) for name in ("trial", "segment") if _runs_along(first, name, time)},
    }
    if trials:
        coords["epoch"] = _labels(dataset, trials[0])
    return xr.DataArray(np.concatenate(values, axis=2), coords, ("epoch", "time", "channel"), attrs=dict(first.attrs))


def _counts_trials(dim: Hashable) -> bool:
    name = str(dim).lower()
    return name in (*DIMENSIONS["trial"], "member", "realization") or roles([name]) == ["trial"] or names_person(name)


def _runs_along(signal: xr.DataArray, name: str, time: xr.DataArray) -> bool:
    return name in signal.coords and signal[name].dims == time.dims


def _units(signals: list[xr.DataArray], places: int) -> np.ndarray:
    if len(signals) == 1 and "unit" in signals[0].coords and signals[0]["unit"].size == places:
        return signals[0]["unit"].values.ravel()
    return np.repeat([_unit(signal) for signal in signals], places)


def _labels(dataset: xr.Dataset, dim: Hashable) -> list[str]:
    """The dimension's coordinate, or else the names that a variable gives its places."""
    along = [dataset[name] for name, one in dataset.variables.items() if one.dims == (dim,)]
    naming = [one for one in along if "cf_role" in one.attrs or one.dtype.kind in "OSU"]
    return _texts(dataset[dim] if dim in dataset.variables or not naming else naming[0])


def _texts(labels: xr.DataArray) -> list[str]:
    if labels.dtype.kind == "f":
        return [f"{label:.7g}" for label in labels.values]
    return [
        label.decode(errors="replace").strip() if isinstance(label, bytes) else str(label) for label in labels.values
    ]
