"""Blocks to and from xarray."""

import json
from typing import Any

import numpy as np
import xarray as xr

from bayesfrac.errors import DataError
from bayesfrac.signals.block import Block, Event, changes, check_size
from bayesfrac.signals.channels import Trained, are_positions, numbered, pick, positions, tidy_names
from bayesfrac.signals.dates import plain_axis
from bayesfrac.signals.filters import Filters, in_effect
from bayesfrac.signals.timeaxis import follow_clock, round_rate, spacing
from bayesfrac.signals.unlabelled import check_orientation, to_float

DIMENSIONS = {
    "trial": ("trial", "trials", "epoch", "epochs"),
    "time": ("time", "times", "t", "sample", "samples", "step", "date", "year"),
    "channel": ("channel", "channels", "ch", "sensor", "variable", "input", "known"),
}


def to_dataarray(block: Block) -> xr.DataArray:
    """A (time, channel) array whose attributes are all plain numbers and strings, as netCDF needs."""
    rows, columns = block.values.shape
    time = np.arange(rows) if block.time is None else block.time
    coords: dict[str, Any] = {
        "time": ("time", time, {"units": "s"} if block.in_seconds else {}),
        "channel": block.names or positions(columns),
    }
    if block.starts:
        lengths = [span.stop - span.start for span in block.spans]
        parts = np.repeat(numbered(block.labels) if block.labels else np.arange(len(lengths)), lengths)
        coords["trial" if block.labels else "segment"] = ("time", parts)
    if block.unit == "mixed":
        coords["unit"] = ("channel", block.units)
    for i, (name, values) in enumerate(block.known.items()):
        coords[f"known_{i}"] = ("time", values, {"known_input": name})
    attrs = {
        "sfreq": block.sfreq,
        "units": block.unit,
        **in_effect(block.filters, block.sfreq)._asdict(),
        "join_gaps": int(block.join_gaps),
        "keep_flat": int(block.keep_flat),
        "source": block.source,
        "label": block.labels[0] if block.labels and not block.starts else None,
        "notices": "\n".join(dict.fromkeys(block.said + block.notices)),
        "events": encode_events(block.events) if block.events else None,
        "padding": json.dumps({"rows": rows, "trimmed": block.padding}) if any(block.padding or ()) else None,
    }
    attrs = {key: value for key, value in attrs.items() if value}
    return xr.DataArray(block.values, coords=coords, dims=("time", "channel"), attrs=attrs)


def encode_events(events: list[Event]) -> str:
    return json.dumps([[str(t) if isinstance(t, np.datetime64) else float(t), float(d), str(x)] for t, d, x in events])


def decode_events(data: xr.DataArray) -> list[Event]:
    rows = json.loads(data.attrs.get("events", "[]"))
    return [Event(np.datetime64(t) if isinstance(t, str) else t, d, label) for t, d, label in rows]


def from_xarray(data: xr.DataArray | xr.Dataset, trained: Trained | None = None) -> Block:
    if isinstance(data, xr.Dataset):
        if "x" not in data.data_vars:
            raise DataError(f"The Dataset has no variable 'x'. Pass one of its variables: {list(data.data_vars)}.")
        data = data["x"].assign_attrs({**data.attrs, **data["x"].attrs})
    data = _standard_dims(data, trained)
    notices: list[str] = []
    names = tidy_names(data["channel"].values, notices)
    picked = pick(names, trained)
    if picked is not None:
        data = data.isel(channel=picked)
        names = [names[i] for i in picked]
    count, rows, columns = data.shape
    check_size(count * rows, columns)
    block = Block(
        to_float(data.values.reshape(count * rows, columns), names),
        names=None if are_positions(names) else names,
        sfreq=_rate(data),
        units=_units(data),
        filters=_filters(data),
        source=data.attrs.get("source"),
        join_gaps=bool(data.attrs.get("join_gaps")),
        keep_flat=bool(data.attrs.get("keep_flat")),
        notices=notices,
        said=str(data.attrs.get("notices", "")).splitlines(),
    )
    for coord in data.coords.values():
        if "known_input" in coord.attrs and coord.dims == ("time",):
            block.known[coord.attrs["known_input"]] = np.tile(coord.values, count)
    _split(block, data)
    return block


def _standard_dims(data: xr.DataArray, trained: Trained | None) -> xr.DataArray:
    """Name and order the dimensions (epoch, time, channel). Those with unknown names are taken in that order."""
    if not 1 <= data.ndim <= 3:
        raise DataError(f"The data has dimensions {data.dims}. Pass (time, channel) or (trial, time, channel).")
    roles = {role: dim for role, known in DIMENSIONS.items() for dim in data.dims if str(dim).lower() in known}
    others = [dim for dim in data.dims if dim not in roles.values()]
    if not roles and data.ndim > 1 and not set(others) & set(data.coords):
        check_orientation(data.shape[-2], data.shape[-1], len(trained.names) if trained else None)
    free = [role for role in ("trial", "time", "channel")[data.ndim < 3 :] if role not in roles]
    roles.update(zip(free, others, strict=False))
    if "time" not in roles and data.ndim > 1:
        raise DataError(f"The data has dimensions {data.dims}, and none is time. Rename one to 'time'.")
    for role, name in (("trial", "epoch"), ("time", "time"), ("channel", "channel")):
        if role not in roles:
            data = (data.drop_vars(name) if name in data.coords and data[name].ndim else data).expand_dims(name)
        elif roles[role] != name:
            data = data.drop_vars(name, errors="ignore").rename({roles[role]: name})
    return data.transpose("epoch", "time", "channel")


def _split(block: Block, data: xr.DataArray) -> None:
    """Set the block's time axis, and where its trials and segments begin."""
    count, rows, _ = data.shape
    along_time = [data[name].values for name in ("trial", "segment") if name in data.coords and data[name].ndim == 1]
    inner = sorted({0, *(row for codes in along_time for row in changes(codes))})
    block.starts = [epoch * rows + row for epoch in range(count) for row in inner][1:]
    if count > 1:
        block.labels = [str(label) for label in data["epoch"].values for _ in inner]
    elif "trial" in data.coords:
        block.labels = [str(label) for label in np.broadcast_to(data["trial"].values, rows)[inner]]
    elif "label" in data.attrs:
        block.labels = [str(data.attrs["label"])] * len(inner)
    padding = json.loads(data.attrs.get("padding", "{}"))
    if padding.get("rows") == rows and len(padding["trimmed"]) == len(block.spans):
        block.padding = padding["trimmed"]
    if "time" not in data.coords:
        return
    time = plain_axis(data["time"].to_index())
    block.time = np.tile(time, count)
    block.in_seconds = data["time"].attrs.get("units") in ("s", "sec", "seconds")
    if time.dtype.kind in "fiumM" and not ("trial" in data.coords and data["trial"].ndim):
        follow_clock(block, block.time, in_seconds=block.in_seconds)
        block.notices = [notice for notice in block.notices if notice not in block.said]
        step = spacing(time[block.spans[0]]).step if block.in_seconds else None
        if step and block.sfreq and step * block.sfreq > 1.5:  # Taking every k-th sample leaves the attribute stale.
            block.sfreq = round_rate(1 / step)


def _rate(data: xr.DataArray) -> float | None:
    rate = data.attrs.get("sfreq")
    if rate is not None and not isinstance(rate, int | float | np.number):
        raise DataError(f"The attribute sfreq is {rate!r}. Set it to the sampling rate in Hz, as a number.")
    return float(rate) if rate is not None and 0 < float(rate) < np.inf else None


def _filters(data: xr.DataArray) -> Filters:
    stated = [data.attrs.get(name) for name in Filters._fields]
    return Filters(*(float(hertz) if isinstance(hertz, int | float | np.number) else None for hertz in stated))


def _units(data: xr.DataArray) -> list[str]:
    units = data["unit"].values if "unit" in data.coords else data.attrs.get("units") or ""
    return [str(unit) for unit in np.broadcast_to(units, data.sizes["channel"])]
