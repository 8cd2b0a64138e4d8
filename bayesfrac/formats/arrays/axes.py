"""Which axis of an array is time, which holds the channels, and which the trials."""

from typing import Any

import numpy as np

from bayesfrac.errors import DataError, OptionError
from bayesfrac.formats.request import Request


def parts_of(value: Any) -> list[np.ndarray]:
    return value if isinstance(value, list) else [value]


def as_trials(value: Any, request: Request, counts: list[int], notices: list[str]) -> list[np.ndarray]:
    """Views (time, channel), one a trial. `counts` are likely numbers of channels."""
    parts = parts_of(value)
    shape = max((part.shape for part in parts), key=np.prod)
    if len(shape) > 3 or any(part.ndim != len(shape) for part in parts):
        raise DataError(f"Cannot read an array of shape {shape}. Save it as (time, channel) or (trial, time, channel).")
    if len(shape) == 1:
        return [part[:, None] for part in parts]
    axes = request.axes or _guess_axes(shape, counts, request.path.suffix.lower() == ".mat", notices)
    if len(axes) != len(shape) or "time" not in axes:
        raise OptionError(f"layout={request.layout!r} does not fit an array of shape {shape}. Name each axis once.")
    order = [axes.index(axis) for axis in ("trial", "time", "channel") if axis in axes]
    trials = [
        trial for part in parts for trial in (part.transpose(order) if part.ndim == 3 else [part.transpose(order)])
    ]
    if len({trial.shape[1] for trial in trials}) > 1:
        raise DataError("The trials differ in their number of channels. Check the layout, or save the same channels.")
    return trials


def _guess_axes(shape: tuple[int, ...], counts: list[int], matlab: bool, notices: list[str]) -> list[str]:
    """Time is the longest axis that is not known to hold the channels. MATLAB puts trials last, NumPy first."""
    fitting = [axis for axis, size in enumerate(shape) if size in counts]
    free = [axis for axis in range(len(shape)) if [axis] != fitting]
    time = max(free, key=lambda axis: shape[axis])
    others = [axis for axis in range(len(shape)) if axis != time]
    channel = fitting[0] if len(fitting) == 1 else others[0 if matlab else -1]
    if shape[time] == shape[channel]:
        raise DataError(
            f"The array has shape {shape}, so time could be either axis. Give layout, such as 'channel,time'."
        )
    axes = ["time" if axis == time else "channel" if axis == channel else "trial" for axis in range(len(shape))]
    if axes != ["time", "channel"]:
        notices.append(f"Read the array of shape {shape} as ({', '.join(axes)}). If that is wrong, give its layout.")
    return axes
