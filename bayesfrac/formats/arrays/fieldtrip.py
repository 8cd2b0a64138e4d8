"""FieldTrip's raw and time-locked structures. MNE reads these only if all trials are equally long."""

import numpy as np

from bayesfrac.base.phrases import listing
from bayesfrac.errors import DataError
from bayesfrac.formats.arrays.axes import parts_of
from bayesfrac.formats.arrays.contents import Contents, first_positive, is_array, texts_in
from bayesfrac.formats.arrays.variables import Variables

_SAMPLES = ("trial", "avg")


def find_fieldtrip(variables: Variables, wanted: str | None) -> Contents | None:
    """The file's one structure, or the `wanted` one. None if that is something else."""
    found: dict[str, str] = {}
    for field in _SAMPLES:
        for name in variables:
            prefix = name.removesuffix(field)  # Empty if the fields were saved as variables.
            if name.rpartition(".")[2] == field and ".cfg." not in name and _is_structure(variables, prefix, name):
                if wanted == name:
                    return _contents(variables, name)
                found.setdefault(prefix, name)
    chosen = [prefix for prefix in found if wanted is None or prefix.startswith(f"{wanted}.")]
    if len(chosen) > 1:
        shown = [prefix.removesuffix(".") or found[prefix] for prefix in chosen]
        raise DataError(f"The file holds several recordings: {listing(shown)}. Choose one with variable={shown[0]!r}.")
    return _contents(variables, found[chosen[0]]) if chosen else None


def _is_structure(variables: Variables, prefix: str, samples: str) -> bool:
    arrays = parts_of(variables[samples]) + parts_of(variables.get(f"{prefix}time"))
    return bool(texts_in(variables.get(f"{prefix}label", [])) and arrays) and all(map(is_array, arrays))


def _contents(variables: Variables, name: str) -> Contents:
    prefix = name.removesuffix(name.rpartition(".")[2])
    names = texts_in(variables[f"{prefix}label"])
    times = parts_of(variables[f"{prefix}time"])
    trials = parts_of(variables[name])
    if len(trials) == 1 and trials[0].size > len(names) * times[0].size:  # (repetition, channel, time)
        trials = list(trials[0])
    if len(times) == 1:
        times = times * len(trials)
    trials = [np.atleast_2d(trial) for trial in trials]
    if [trial.shape for trial in trials] != [(len(names), time.size) for time in times]:
        raise DataError(f"The shape of {name} does not fit its labels and times. Check it with ft_checkdata.")
    sfreq = first_positive([variables.get(f"{prefix}fsample")])
    in_header = (texts_in(variables.get(f"{prefix}hdr.{field}", [])) for field in ("label", "chantype"))
    typed = dict(zip(*in_header, strict=False))
    types = [typed.get(label, "") for label in names]
    return Contents(name, [trial.T for trial in trials], names, sfreq=sfreq, times=times, in_seconds=True, types=types)
