"""A recording's events, and cutting it into trials at them."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrac.base.phrases import listing
from bayesfrac.data.sources import to_blocks
from bayesfrac.errors import DataError, OptionError
from bayesfrac.signals.block import Event, announce
from bayesfrac.signals.labelled import decode_events, to_dataarray
from bayesfrac.signals.timeaxis import elapsed


def events(data: Any) -> pd.DataFrame:
    """The annotations and markers that touch the data, with columns `onset`, `duration` and `label`.

    `data` is what `read` returned (or a slice of it), a path, a DataFrame or an MNE Raw. Onsets are points on its time
    axis: seconds from the start of the file for a recording.
    """
    found = _events(_labelled(data))
    frame = pd.DataFrame(found, columns=list(Event._fields))
    return frame if found else frame.astype({"onset": float, "duration": float, "label": str})


def cut_trials(
    data: Any,
    labels: str | int | Iterable[str | int] | None = None,
    *,
    offset: float = 0,
    duration: float | None = None,
) -> list[xr.DataArray]:
    """One DataArray for each event with one of these labels, in order of time. Its `label` attribute says which.

    Args:
        data: As for `events`.
        labels: One label, several, or text such as "T1,T2". Case is ignored. The default is every event.
        offset: Where a trial begins, relative to its event, in the unit of the time axis (seconds for a recording).
        duration: The length of every trial. The default is to end where the event ends.
    """
    if not (isinstance(offset, Real) and np.isfinite(float(offset))):
        raise OptionError(f"offset={offset!r} is not a time. Give a number of seconds.")
    if duration is not None and not (isinstance(duration, Real) and 0 < float(duration) < np.inf):
        raise OptionError(f"duration={duration!r} is not a length of time. Give a positive number of seconds.")
    array = _labelled(data)
    chosen = _with_labels(_events(array), labels)
    time = array["time"].values
    clock = elapsed(time)
    if (np.diff(clock) < 0).any():
        raise DataError("Time runs backwards in the data, so an onset could mean several samples. Cut each part alone.")
    step = _step(clock)
    trials, incomplete = [], 0
    for event in chosen:
        begin = _since(event.onset, time) + offset
        end = begin + duration if duration else begin - offset + event.duration
        if duration is None and min(event.duration, end - begin) < 1.5 * step:
            raise OptionError(f"Event {event.label!r} lasts one sample or less. Give the trials' length as duration=.")
        first, last = np.searchsorted(clock, np.array([begin, end]) - 0.499 * step)
        incomplete += begin < -step / 2 or end > clock[-1] + 1.5 * step
        if last > first:
            trials.append(array.isel(time=slice(first, last)).copy().assign_attrs(label=event.label))
    if not trials:
        raise OptionError("No trial overlaps the data. Check offset and duration, which are not counted in samples.")
    if incomplete:
        announce([f"{incomplete} of the {len(chosen)} trials reach beyond the data, and were cut short or left out."])
    return trials


def _labelled(data: Any) -> xr.DataArray:
    if isinstance(data, xr.DataArray):
        if "time" not in data.dims or ("events" in data.attrs and "time" not in data.coords):
            raise DataError("The data has no time axis to place events on. Pass what read returned, or a slice of it.")
        return data
    if isinstance(data, list | tuple):
        raise OptionError("Events belong to one recording. Pass the recordings one at a time.")
    (block,) = to_blocks([data], None)
    announce(block.notices)
    return to_dataarray(block)


def _step(clock: np.ndarray) -> float:
    return float(np.median(np.diff(clock))) if len(clock) > 1 else 0.0


def _since(onset: Any, time: np.ndarray) -> float:
    return float((onset - time[0]) / np.timedelta64(1, "s") if time.dtype.kind == "M" else onset - time[0])


def _events(data: xr.DataArray) -> list[Event]:
    found, time = decode_events(data), data["time"].values
    if not found or not len(time):
        return []
    clock = elapsed(time)
    low, high = clock.min() - _step(clock) / 2, clock.max() + _step(clock) / 2
    onsets = [_since(event.onset, time) for event in found]
    return sorted(
        event
        for event, onset in zip(found, onsets, strict=True)
        if onset <= high and (onset >= low or onset + event.duration > low + _step(clock))
    )


def _with_labels(found: list[Event], labels: str | int | Iterable[str | int] | None) -> list[Event]:
    present = sorted({event.label for event in found})
    if not present:
        raise DataError("The data has no events to cut at. Slice it by time instead, and pass the pieces as a list.")
    if labels is None:
        return found
    if isinstance(labels, str):
        labels = [labels] if labels in present else labels.split(",")
    wanted: set[str] = set()
    for label in map(str, labels if isinstance(labels, Iterable) else [labels]):
        hits = [label] if label in present else [x for x in present if _key(label) in (_key(x), _key(x.split("/")[-1]))]
        if not hits:
            raise OptionError(f"No event is labelled {label!r}. The data has {listing(present, 30)}.")
        wanted.update(hits)
    return [event for event in found if event.label in wanted]


def _key(label: str) -> str:
    """BrainVision pads its labels with spaces, as in "Stimulus/S  1"."""
    return "".join(label.split()).casefold()
