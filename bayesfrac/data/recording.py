"""The one place where any input becomes validated trials."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesfrac.base.labels import TIME, TRIAL
from bayesfrac.base.phrases import listing
from bayesfrac.data.known import attach_known
from bayesfrac.data.padding import count_padding
from bayesfrac.data.screening import Screen
from bayesfrac.data.sources import flatten, to_blocks
from bayesfrac.errors import DataError
from bayesfrac.signals.block import Block, announce
from bayesfrac.signals.channels import Trained, are_positions, numbered, positions
from bayesfrac.signals.filters import NO_FILTERS, Filters, in_effect, narrowest
from bayesfrac.signals.future import can_join
from bayesfrac.signals.labelled import to_dataarray


@dataclass(frozen=True)
class Trial:
    """An unbroken stretch of samples. No memory crosses from one trial to the next."""

    values: np.ndarray
    """(T, n) float64; NaN means missing."""
    time: np.ndarray
    """(T,) the data's own time axis, else 0..T-1."""
    label: str
    """Unique within the recording."""
    known: np.ndarray
    """(T, k) finite known inputs."""
    padding: int = 0
    """All-zero rows that were trimmed off the end."""


@dataclass(frozen=True)
class Recording:
    """Trials that share their channels, sampling rate and units."""

    trials: tuple[Trial, ...]
    channels: tuple[str, ...]
    named: bool
    """Whether the input carried real channel names."""
    known_names: tuple[str, ...]
    sfreq: float | None
    units: str | None
    source: str | None
    notices: tuple[str, ...]
    filters: Filters = NO_FILTERS

    def to_xarray(self) -> xr.DataArray:
        """The trials joined along time, with a `trial` coordinate if there are several. `as_recording` undoes it."""
        known = np.concatenate([trial.known for trial in self.trials])
        block = Block(
            np.concatenate([trial.values for trial in self.trials]),
            names=list(self.channels),
            time=_joined_time(self.trials),
            starts=np.cumsum([len(trial.values) for trial in self.trials])[:-1].tolist(),
            labels=[trial.label for trial in self.trials],
            sfreq=self.sfreq,
            units=[self.units or ""] * len(self.channels),
            filters=self.filters,
            source=self.source,
            known=dict(zip(self.known_names, known.T, strict=True)),
            padding=[trial.padding for trial in self.trials],
            said=list(self.notices),
        )
        return to_dataarray(block)


def as_recording(data: Any, known_inputs: Any = None, *, channels: Iterable[str] | None = None) -> Recording:
    """Validate any supported input and cut it into trials. The input is never changed.

    Args:
        data: An array (time, channel), (time,) or (trial, time, channel); a Series, DataFrame, DataArray or a
            Dataset with variable `x`; an MNE Raw or Epochs; a path; a Recording; or a list of these.
        known_inputs: One row for each sample of `data`, or a list with one such table for each trial.
        channels: The names that a fit was trained on. Named data is matched to them by name, other data by position.
    """
    trained = None if channels is None else Trained(tuple(str(name) for name in channels))
    items = [_as_settled(item) if isinstance(item, Recording) else item for item in flatten(data)]
    blocks = to_blocks(items, trained)
    if known_inputs is not None:
        attach_known(blocks, known_inputs)
    known_names = list(blocks[0].known)
    if any(set(block.known) != set(known_names) for block in blocks):
        raise DataError("Only some of the trials carry the known inputs. Pass known_inputs for all of them.")

    found = next((block.names for block in blocks if block.names), None)
    names = list(trained.names) if trained else found or positions(blocks[0].values.shape[1])
    parts = [trial for block in blocks for trial in _cut(block, known_names, trim=trained is None)]
    labels = numbered([trial.label or str(i) for i, trial in enumerate(parts)])
    trials = tuple(replace(trial, label=label) for trial, label in zip(parts, labels, strict=True))
    for trial in trials:
        where = f" of trial {trial.label}" if len(trials) > 1 else ""
        _check_finite(trial, names, known_names, where)

    notices = [notice for block in blocks for notice in block.notices]
    announce(notices)
    sources = list(dict.fromkeys(block.source for block in blocks if block.source))
    sfreq = next((block.sfreq for block in blocks if block.sfreq), None)
    return Recording(
        trials=trials,
        channels=tuple(names),
        named=found is not None and not are_positions(names),
        known_names=tuple(known_names),
        sfreq=sfreq,
        units=next((block.unit for block in blocks if block.unit), None),
        source=listing(sources, 3) or None,
        notices=tuple(dict.fromkeys([notice for block in blocks for notice in block.said] + notices)),
        filters=in_effect(narrowest(block.filters for block in blocks), sfreq),
    )


def time_coords(recording: Recording) -> dict[str, Any]:
    """Coordinates for trials laid end to end: their times and, if there are several, each row's trial."""
    trials = recording.trials
    coords: dict[str, Any] = {TIME: _joined_time(trials)}
    if len(trials) > 1:
        coords[TRIAL] = (TIME, np.repeat([trial.label for trial in trials], [len(trial.values) for trial in trials]))
    return coords


def _as_settled(recording: Recording) -> xr.DataArray:
    """A recording has been screened and cut at its gaps already, or its reader was told not to."""
    return recording.to_xarray().assign_attrs(keep_flat=1, join_gaps=1)


def _joined_time(trials: tuple[Trial, ...]) -> np.ndarray:
    """The trials' times, or their sample numbers if only some have dates."""
    times = [trial.time for trial in trials]
    return np.concatenate(times if can_join(times) else [np.arange(len(time)) for time in times])


def _cut(block: Block, known_names: list[str], trim: bool) -> Iterator[Trial]:
    """A block's parts without their padding. A part that has no label of its own gets an empty one.

    Frozen and clipped values become missing. With `trim`, a part's frozen ends are cut off instead.
    """
    screen = Screen(block)
    for i, span in enumerate(block.spans):
        padding = count_padding(block.values[span])
        if padding:
            where = f" of {block.source}" if block.source else ""
            block.notices.append(f"Trimmed {padding} samples of padding (zero on every channel) off the end{where}.")
        rows = slice(span.start, span.stop - padding)
        values = np.array(block.values[rows], dtype=np.float64, order="C")
        measured = screen.blank(values, rows)
        kept = measured if trim else slice(0, len(values))
        known = np.empty((len(values), len(known_names)))
        for column, name in enumerate(known_names):
            known[:, column] = block.known[name][rows]
        time = np.arange(len(values)) if block.time is None else block.time[rows].copy()
        padding += block.padding[i] if block.padding else 0
        yield Trial(
            values=values[kept],
            time=time[kept],
            label=block.labels[i] if block.labels else "",
            known=known[kept],
            padding=padding if kept.stop == len(values) else 0,
        )
    block.notices += screen.notices()


def _check_finite(trial: Trial, names: list[str], known_names: list[str], where: str) -> None:
    if np.isinf(trial.values).any():
        row, column = np.argwhere(np.isinf(trial.values))[0]
        raise DataError(
            f"Channel {names[column]} is infinite in row {row}{where}. "
            "Replace infinities with NaN to treat them as missing."
        )
    if not np.isfinite(trial.known).all():
        row, column = np.argwhere(~np.isfinite(trial.known))[0]
        raise DataError(
            f"Known input {known_names[column]} is {trial.known[row, column]} in row {row}{where}. "
            "Known inputs cannot be missing or infinite: fill in the value."
        )
