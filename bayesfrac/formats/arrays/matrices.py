"""NumPy and MATLAB files: which variable holds the recording, and which of its axes is time."""

import re
from typing import Any

import numpy as np

from bayesfrac.base.phrases import listing
from bayesfrac.errors import DataError, OptionError
from bayesfrac.formats.arrays.variables import Variables, load_variables
from bayesfrac.formats.request import Request
from bayesfrac.formats.tables.columns import spell_unit
from bayesfrac.signals.block import Block, check_size
from bayesfrac.signals.channels import are_positions, pick, positions, tidy_names
from bayesfrac.signals.timeaxis import follow_clock
from bayesfrac.signals.unlabelled import to_float

_COMPANIONS = {
    "rate": r"fs|sfreq|srate|fsample|sampl(e|ing)_?(rate|freq(uency)?)",
    "time": r"t|times?|timestamps?",
    "names": r"(ch|chan|channel|electrode)_?(names?|labels?)|channels|chans|labels?|names|electrodes",
    "units": r"units?",
}


def read(request: Request) -> Block:
    variables, notices = load_variables(request.path, request.variable), list[str]()
    name = _choose(variables, request.variable, notices)
    companions = {kind: _companions(variables, kind, name) for kind in _COMPANIONS}
    name_lists = [texts for value in companions["names"] if (texts := _texts(value))]
    counts = [len(texts) for texts in name_lists] or [request.expected_channels or 0]
    trials = _as_trials(variables[name], request, counts, notices)

    width, lengths = trials[0].shape[1], [len(trial) for trial in trials]
    names = tidy_names(next((texts for texts in name_lists if len(texts) == width), positions(width)), notices)
    picked = pick(names, request.channels) or list(range(width))
    rows, edges = request.rows(sum(lengths)), np.cumsum([0, *lengths])
    check_size(rows.stop - rows.start, len(picked))
    kept = {
        i: slice(max(rows.start - edges[i], 0), min(rows.stop - edges[i], lengths[i]))
        for i in range(len(trials))
        if edges[i] < rows.stop and edges[i + 1] > rows.start
    }
    names = [names[i] for i in picked]
    units = next((texts for value in companions["units"] if len(texts := _texts(value)) in (1, width)), [""])
    block = Block(
        np.concatenate([to_float(np.asarray(trials[i][span][:, picked]), names) for i, span in kept.items()]),
        names=None if are_positions(names) else names,
        time=np.concatenate([np.arange(span.start, span.stop) for span in kept.values()]),
        starts=[int(edges[i]) - rows.start for i in list(kept)[1:]],
        labels=[str(i) for i in kept] if len(trials) > 1 else None,
        sfreq=request.sfreq or _rate(companions["rate"]),
        units=[spell_unit(units[i % len(units)]) for i in picked],
        notices=notices,
    )
    _set_time(
        block, [time for time in companions["time"] if _is_array(time) and {time.shape} == {(n,) for n in lengths}]
    )
    return block


def _is_array(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "fiubc" and value.size > 1


def _is_recording(value: Any) -> bool:
    """An array, or a cell array with one for each trial."""
    return _is_array(value) or (isinstance(value, list) and bool(value) and all(map(_is_array, value)))


def _is_companion(name: str, kind: str) -> bool:
    return bool(re.fullmatch(_COMPANIONS[kind], name.rpartition(".")[2], re.IGNORECASE))


def _companions(variables: Variables, kind: str, chosen: str) -> list[Any]:
    """What describes the chosen variable: its own struct's fields, and variables outside any struct."""
    parent = chosen.rpartition(".")[0]
    near = [name for name in variables if name != chosen and _is_companion(name, kind)]
    inside = [name for name in near if parent and name.startswith(parent + ".")]
    return [variables[name] for name in inside + [name for name in near if "." not in name]]


def _texts(value: Any) -> list[str]:
    items = value if isinstance(value, list) else np.ravel(value).tolist()
    if not all(isinstance(item, str | bytes) for item in items):
        return []
    return [item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in items]


def _rate(values: list[Any]) -> float | None:
    scalars = [np.asarray(value) for value in values if not isinstance(value, list) and np.size(value) == 1]
    return next((float(x.item()) for x in scalars if x.dtype.kind in "fiu" and 0 < x.item() < np.inf), None)


def _choose(variables: Variables, wanted: str | None, notices: list[str]) -> str:
    arrays = {name: value for name, value in variables.items() if _is_recording(value)}
    shown = listing([f"{name} {getattr(value, 'shape', '(cells)')}" for name, value in arrays.items()])
    if not arrays:
        raise DataError("The file holds no array of numbers. Save the recording as a numeric matrix.")
    if wanted is not None:
        if wanted not in arrays:
            raise OptionError(f"There is no array of numbers named {wanted!r}. The file has {shown}.")
        return wanted
    signals = [name for name in arrays if not any(_is_companion(name, kind) for kind in _COMPANIONS)] or list(arrays)
    largest = max(signals, key=lambda name: sum(map(np.size, _parts(arrays[name]))))
    matrices = [name for name in signals if _parts(arrays[name])[0].ndim > 1]
    if len(signals) > 1 and matrices != [largest]:
        raise DataError(f"Several arrays could be the recording: {shown}. Choose one with variable={largest!r}.")
    if len(signals) > 1:
        notices.append(f"Read variable {largest!r}, and left out {listing([x for x in signals if x != largest])}.")
    return largest


def _parts(value: Any) -> list[np.ndarray]:
    return value if isinstance(value, list) else [value]


def _as_trials(value: Any, request: Request, counts: list[int], notices: list[str]) -> list[np.ndarray]:
    """Views (time, channel), one a trial. `counts` are likely numbers of channels."""
    parts = _parts(value)
    shape = max((part.shape for part in parts), key=np.prod)
    if len(shape) > 3 or any(part.ndim != len(shape) for part in parts):
        raise DataError(f"Cannot read an array of shape {shape}. Save it as (time, channel) or (trial, time, channel).")
    if len(shape) == 1:
        return [part[:, None] for part in parts]
    axes = request.axes or _guess_axes(shape, counts, request.path.suffix.lower() == ".mat", notices)
    if len(axes) != len(shape):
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


def _set_time(block: Block, clocks: list[np.ndarray]) -> None:
    """Turn sample numbers into times. A saved time vector has no unit: it counts seconds if the rate says so."""
    assert block.time is not None
    if clocks and (np.diff(clocks[0]) > 0).all():
        step, samples = float(np.median(np.diff(clocks[0]))), block.time
        block.time = np.asarray(clocks[0], dtype=np.float64)[samples]
        if block.sfreq and np.isclose(step * block.sfreq, 1000, rtol=0.01):
            block.time, step = block.time / 1000, step / 1000
        block.in_seconds = bool(np.isclose(step * block.sfreq, 1, rtol=0.01)) if block.sfreq else step < 1
        follow_clock(block, block.time, in_seconds=block.in_seconds)
    elif block.sfreq:
        block.time, block.in_seconds = block.time / block.sfreq, True
