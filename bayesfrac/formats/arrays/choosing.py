"""Which of a file's variables is the recording, and which describe it."""

import re
from typing import Any

import numpy as np

from bayesfrac.base.phrases import listing
from bayesfrac.errors import DataError, OptionError
from bayesfrac.formats.arrays.axes import as_trials, parts_of
from bayesfrac.formats.arrays.contents import Contents, first_positive, is_array, texts_in
from bayesfrac.formats.arrays.variables import Variables
from bayesfrac.formats.request import Request

_COMPANIONS = {
    "rate": r"fs|sfreq|srate|fsample|sampl(e|ing)_?(rate|freq(uency)?)",
    "time": r"t|times?|timestamps?",
    "names": r"(ch|chan|channel|electrode)_?(names?|labels?)|channels|chans|labels?|names|electrodes",
    "units": r"units?",
    "count": r"(n|num)_?(subj(ect)?s?|trials|runs|epochs|sessions)",
    "length": r"(n|num)_?(time_?points|times|samples|points)",
}


def find_array(variables: Variables, request: Request, notices: list[str]) -> Contents:
    name = _choose(variables, request.variable, notices)
    companions = {kind: _companions(variables, kind, name) for kind in _COMPANIONS}
    name_lists = [texts for value in companions["names"] if (texts := texts_in(value))]
    counts = [len(texts) for texts in name_lists] or [request.expected_channels or 0]
    trials = as_trials(variables[name], request, counts, notices)
    if request.layout is None and len(trials) == 1 and (count := _stacked(variables, name, len(trials[0]))):
        trials = np.split(trials[0], count)
        notices.append(
            f"Cut {name!r} into {count} trials of {len(trials[0])} samples, as the file's counts say. For one series, "
            "give its layout."
        )
    width = trials[0].shape[1]
    shapes = {(len(trial),) for trial in trials}
    time = next((time for time in companions["time"] if is_array(time) and {time.shape} == shapes), None)
    return Contents(
        name,
        trials,
        names=next((texts for texts in name_lists if len(texts) == width), []),
        units=next((texts for value in companions["units"] if len(texts := texts_in(value)) in (1, width)), []),
        sfreq=first_positive(companions["rate"]),
        times=None if time is None else [time] * len(trials),
    )


def _stacked(variables: Variables, name: str, rows: int) -> int | None:
    """How many recordings lie end to end in these rows, if the file counts them and their samples."""
    count, length = (first_positive(_companions(variables, kind, name)) or 0 for kind in ("count", "length"))
    return int(count) if count > 1 and count % 1 == 0 and count * length == rows else None


def _is_recording(value: Any) -> bool:
    """An array, or a cell array with one for each trial."""
    return is_array(value) or (isinstance(value, list) and bool(value) and all(map(is_array, value)))


def _is_companion(name: str, kind: str) -> bool:
    return bool(re.fullmatch(_COMPANIONS[kind], name.rpartition(".")[2], re.IGNORECASE))


def _companions(variables: Variables, kind: str, chosen: str) -> list[Any]:
    """What describes the chosen variable: its own struct's fields, and variables outside any struct."""
    parent = chosen.rpartition(".")[0]
    near = [name for name in variables if name != chosen and _is_companion(name, kind)]
    inside = [name for name in near if parent and name.startswith(parent + ".")]
    if kind == "units":  # Deeper down are the units of other things, such as the electrodes' positions.
        inside = [name for name in inside if name.rpartition(".")[0] == parent]
    return [variables[name] for name in inside + [name for name in near if "." not in name]]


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
    largest = max(signals, key=lambda name: sum(map(np.size, parts_of(arrays[name]))))
    matrices = [name for name in signals if parts_of(arrays[name])[0].ndim > 1]
    stacks = [name for name in matrices if any(_stacked(variables, name, n) for n in parts_of(arrays[name])[0].shape)]
    if len(signals) > 1 and [largest] not in (matrices, stacks):
        raise DataError(f"Several arrays could be the recording: {shown}. Choose one with variable={largest!r}.")
    if len(signals) > 1:
        notices.append(f"Read variable {largest!r}, and left out {listing([x for x in signals if x != largest])}.")
    return largest
