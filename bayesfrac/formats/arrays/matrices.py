"""NumPy and MATLAB files as blocks."""

import numpy as np

from bayesfrac.errors import DataError
from bayesfrac.formats.arrays.choosing import find_array
from bayesfrac.formats.arrays.contents import Contents
from bayesfrac.formats.arrays.fieldtrip import find_fieldtrip
from bayesfrac.formats.arrays.variables import load_variables
from bayesfrac.formats.eeg.rates import pick_at_one_rate
from bayesfrac.formats.request import Request
from bayesfrac.formats.tables.columns import spell_unit
from bayesfrac.signals.block import Block, Decision, check_size
from bayesfrac.signals.channels import are_positions, pick, positions, tidy_names
from bayesfrac.signals.timeaxis import follow_clock, spacing
from bayesfrac.signals.unlabelled import to_float


def read(request: Request) -> Block:
    variables = load_variables(request.path, request.variable)
    notices: list[str] = []
    contents = None if request.layout else find_fieldtrip(variables, request.variable)
    contents = contents or find_array(variables, request, notices)
    trials = contents.trials

    names = tidy_names(contents.names or positions(trials[0].shape[1]), notices)
    if contents.types is None:
        picked = pick(names, request.channels) or list(range(len(names)))
    else:
        picked = pick_at_one_rate(names, [1] * len(names), request.channels, notices, contents.types)
    if contents.in_seconds:
        _settle_rate(contents, request.sfreq)
    names = [names[i] for i in picked]
    kept = _kept_rows([len(trial) for trial in trials], request)
    lengths = [rows.stop - rows.start for rows in kept.values()]
    check_size(sum(lengths), len(picked))
    units = contents.units or [""]
    block = Block(
        np.concatenate([to_float(np.asarray(trials[i][rows][:, picked]), names) for i, rows in kept.items()]),
        names=None if are_positions(names) else names,
        starts=np.cumsum(lengths)[:-1].tolist(),
        labels=[str(i) for i in kept] if len(trials) > 1 else None,
        sfreq=request.sfreq or contents.sfreq,
        units=[spell_unit(units[i % len(units)]) for i in picked],
        decisions=[Decision("variable", contents.variable, "variable, layout")],
        notices=notices,
    )
    _set_time(block, contents, kept)
    return block


def _settle_rate(contents: Contents, told: float | None) -> None:
    """Where the format has both a rate and times in seconds, they must agree, or the user must give the rate."""
    rate = told or contents.sfreq
    if not rate or not contents.times or not (step := spacing(contents.times[0]).step):
        return
    if np.isclose(step * rate, [1, 1000], rtol=0.01).any():
        return
    if not told:
        raise DataError(
            f"The file states a rate of {rate:g} Hz, but its times say {1 / step:g} Hz. Give the right one, as "
            f"sfreq={1 / step:g} or sfreq={rate:g}."
        )
    contents.times = [time / (step * rate) for time in contents.times]


def _kept_rows(lengths: list[int], request: Request) -> dict[int, slice]:
    """The rows of each trial that lie between `start` and `stop`, which count through all trials."""
    rows = request.rows(sum(lengths))
    offsets = np.cumsum([0, *lengths]).tolist()
    return {
        i: slice(max(rows.start - offsets[i], 0), min(rows.stop - offsets[i], length))
        for i, length in enumerate(lengths)
        if offsets[i] < rows.stop and offsets[i + 1] > rows.start
    }


def _set_time(block: Block, contents: Contents, kept: dict[int, slice]) -> None:
    """A saved time vector has no unit: it counts seconds if the rate says so."""
    times = contents.times
    if not times or not all((np.diff(time) > 0).all() for time in times):
        block.time = np.concatenate([np.arange(rows.start, rows.stop) for rows in kept.values()])
        if block.sfreq:
            block.time, block.in_seconds = block.time / block.sfreq, True
        return
    step = float(np.median(np.diff(times[0])))
    block.time = np.concatenate([np.asarray(times[i][rows], dtype=np.float64) for i, rows in kept.items()])
    if block.sfreq and np.isclose(step * block.sfreq, 1000, rtol=0.01):
        block.time, step = block.time / 1000, step / 1000
    if block.sfreq:
        block.in_seconds = bool(np.isclose(step * block.sfreq, 1, rtol=0.01))
    else:
        block.in_seconds = contents.in_seconds or step < 1
    follow_clock(block, block.time, in_seconds=block.in_seconds)
