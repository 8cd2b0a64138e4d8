"""`given=` and `do=`: a user's values for the future, matched to a forecast's steps and channels.

They are taken as they are. None of the screening that recordings get applies, so a flat path is no frozen sensor.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrac.base import checks
from bayesfrac.base.labels import CHANNEL, STEP, TIME
from bayesfrac.base.phrases import counted, listing
from bayesfrac.errors import OptionError
from bayesfrac.results.record import Record
from bayesfrac.signals.calendars import DAY
from bayesfrac.signals.channels import are_positions, find, match
from bayesfrac.signals.dates import plain_axis

_ROW_LABELS = (STEP, TIME, "date")


class Scenario(NamedTuple):
    """Both are (step, channel), with NaN where the future is free."""

    given: np.ndarray
    do: np.ndarray

    @property
    def is_free(self) -> bool:
        return bool(np.isnan(self).all())


def make_scenario(fit: Record, given: Any, do: Any, steps: int, times: np.ndarray | None) -> Scenario:
    """`times` are those of the forecast's steps, if they are known."""
    scenario = Scenario(_table(fit, "given", given, steps, times), _table(fit, "do", do, steps, times))
    names = np.array(fit.recording.channels)
    is_given, is_set = ~np.isnan(scenario)
    check_modelled(fit, "do", np.flatnonzero(is_set.any(0)))
    if (both := (is_given & is_set).any(0)).any():
        raise OptionError(f"given and do both hold {listing(names[both].tolist())} at one step. Keep it in only one.")
    for fixed in np.unique(is_given | is_set, axis=0):
        if fixed[_left_out(fit)].any() and _are_dependent(fit, fixed):
            raise OptionError(
                f"given fixes {listing(names[fixed].tolist())} at one step, but in the training data one of them is "
                "flat or follows from the others. Leave that one out."
            )
    return scenario


def channel_positions(fit: Record, argument: str, labels: Sequence[Any]) -> list[int]:
    """Where the labelled channels are among the recording's. A whole number that is no channel's name is a position."""
    channels = fit.recording.channels
    names = []
    for label in labels:
        name = str(label)
        if find(channels, name) is None:
            if name in fit.recording.known_names:
                raise OptionError(f"{argument} takes channels, and {name} is a known input. Put it in known_inputs.")
            if name in fit.nodes:
                raise OptionError(f"{argument} takes channels, and {name} is a latent node, whose scale is arbitrary.")
            if isinstance(label, int | np.integer) and 0 <= label < len(channels):
                name = channels[label]
        names.append(name)
    return match(channels, names)


def check_modelled(fit: Record, argument: str, positions: Any) -> None:
    if len(left_out := np.intersect1d(positions, _left_out(fit))):
        names = listing([fit.recording.channels[index] for index in left_out])
        raise OptionError(
            f"{argument} cannot act on {names}, which is flat or follows from other channels, and so has no equation. "
            f"Choose among {listing(fit.channels)}."
        )


def _left_out(fit: Record) -> np.ndarray:
    return np.setdiff1d(np.arange(len(fit.recording.channels)), fit.basis.kept)


def _are_dependent(fit: Record, channels: np.ndarray) -> bool:
    """Whatever their units are, and though the relations between channels were estimated from rounded values."""
    rows = fit.basis.readout[channels] * np.sqrt(np.diag(fit.params.sigma1))
    size = np.linalg.norm(rows, axis=1, keepdims=True)
    return bool(np.linalg.matrix_rank(rows / np.where(size > 0, size, 1), tol=1e-3) < len(rows))


def _table(fit: Record, argument: str, value: Any, steps: int, times: np.ndarray | None) -> np.ndarray:
    table = np.full((steps, len(fit.recording.channels)), np.nan)
    if value is None:
        return table
    columns = _columns(fit, argument, value)
    positions = channel_positions(fit, argument, [label for label, _ in columns])
    for position, (label, column) in zip(positions, columns, strict=True):
        table[:, position] = _path(f"{argument}[{label!r}]", column, steps, times)
    return table


def _columns(fit: Record, argument: str, value: Any) -> list[tuple[Any, Any]]:
    """Each channel's label, with its values."""
    channels = fit.recording.channels
    if isinstance(value, xr.DataArray) and value.ndim <= 2 and CHANNEL in value.coords:
        value = value if CHANNEL in value.dims else value.expand_dims(CHANNEL)
        return [(label, value.isel({CHANNEL: index})) for index, label in enumerate(value[CHANNEL].values.tolist())]
    if isinstance(value, pd.Series):
        value = value.to_dict() if value.name is None or value.index.isin(channels).all() else value.to_frame()
    if isinstance(value, pd.DataFrame):
        return list(_indexed(value, channels).items())
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, np.ndarray) and value.shape[1:] == (len(channels),):
        return list(zip(channels, value.T, strict=True))
    raise OptionError(
        f"{argument} must be a dict or a table by channel, such as {{{channels[0]!r}: [1.0, 1.5]}}, "
        f"or an array (step, channel) of all {counted(len(channels), 'channel')}."
    )


def _indexed(frame: pd.DataFrame, channels: Sequence[str]) -> pd.DataFrame:
    """The table with its column of steps or times as the index."""
    labels = [
        name
        for name, dtype in frame.dtypes.items()
        if name not in channels
        and (str(name).lower() in _ROW_LABELS or dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype))
    ]
    return frame.set_index(labels[0]).drop(columns=labels[1:]) if labels else frame


def _path(name: str, column: Any, steps: int, times: np.ndarray | None) -> np.ndarray:
    """(step,) from one number for all steps, one for each, or values labelled by step or time."""
    if isinstance(column, xr.DataArray) and column.ndim == 1:
        column = column.to_series()
    if isinstance(column, Mapping):
        column = pd.Series(column)
    values = _numbers(name, column)
    if values.ndim == 0:
        return np.full(steps, values)
    if isinstance(column, pd.Series) and not _only_counts(column.index):
        path = np.full(steps, np.nan)
        path[_rows(name, column.index, steps, times)] = values
        return path
    if values.shape != (steps,):
        found = counted(len(values), "value") if values.ndim == 1 else f"shape {values.shape}"
        raise OptionError(f"{name} has {found}, for {counted(steps, 'step')}. Give one a step, with NaN where free.")
    return values


def _numbers(name: str, column: Any) -> np.ndarray:
    cells = np.asarray(column, dtype=object)
    free = pd.isna(cells)
    if np.isin(cells[np.logical_not(free)], [np.inf, -np.inf]).any():
        raise OptionError(f"{name} holds infinity. Give finite values, with NaN where free.")
    return np.where(free, np.nan, checks.finite_array(name, np.where(free, 0.0, cells).tolist()))


def _only_counts(index: pd.Index) -> bool:
    """Whether it is the 0, 1, 2, ... of a table that was given no labels."""
    return index.name != STEP and are_positions([str(label) for label in index])


def _rows(name: str, index: pd.Index, steps: int, times: np.ndarray | None) -> np.ndarray:
    """The forecast's row for each label: by its time or else, for a whole number, as a step counted from 1."""
    labels = _as_dates(index, times)
    axes = [np.arange(1, steps + 1)]
    if times is not None and str(index.name).lower() != STEP:
        axes.insert(0, times)
    for axis in axes:
        if (rows := _places(labels, axis)) is not None:
            if len(set(rows)) < len(rows):
                raise OptionError(f"{name} has two rows for one step. Give each step once.")
            return rows
    ends = "" if times is None else f", at times {pd.Index(times)[0]} to {pd.Index(times)[-1]}"
    raise OptionError(
        f"{name} has rows labelled {listing(index.tolist(), 4)}, but the forecast has steps 1 to {steps}{ends}. "
        "Use those labels, or give values without labels, one a step."
    )


def _as_dates(index: pd.Index, times: np.ndarray | None) -> np.ndarray:
    """Dates in a zone as a recording has them: local if the steps are days or more, and otherwise UTC.

    Text counts as a date if its year comes first, so that it can be read in only one way.
    """
    if isinstance(index, pd.DatetimeIndex) and index.tz and times is not None and times.dtype.kind == "M":
        local, universal = index.tz_localize(None).to_numpy(), index.tz_convert(None).to_numpy()
        is_daily = (np.diff(times) / DAY > 0.9).all()
        return local if is_daily and _places(universal, times) is None else universal
    labels = plain_axis(index)
    if labels.dtype.kind != "U" or not all(label[:4].isdecimal() for label in labels):
        return labels
    try:
        return plain_axis(
            pd.Index(
                [pd.Period(text).start_time if "Q" in text.upper() else pd.Timestamp(text) for text in labels.tolist()]
            )
        )
    except ValueError:
        return labels


def _places(labels: np.ndarray, axis: np.ndarray) -> np.ndarray | None:
    """Where each label is on the axis, give or take rounding. None unless all are on it."""
    if labels.dtype.kind in "mM" and labels.dtype.kind == axis.dtype.kind:
        labels, axis = ((values.astype(axis.dtype) - axis[0]) / np.timedelta64(1, "s") for values in (labels, axis))
    if labels.dtype.kind not in "fiu" or axis.dtype.kind not in "fiu":
        return None
    labels, axis = labels.astype(float), axis.astype(float)
    tolerance = 0.01 * abs(np.diff(axis)).min() if len(axis) > 1 else 1e-6
    rows = pd.Index(axis).get_indexer(labels, method="nearest", tolerance=tolerance)
    return rows if (rows >= 0).all() else None
