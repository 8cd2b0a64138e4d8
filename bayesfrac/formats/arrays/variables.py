"""The named arrays in NumPy and MATLAB files. Nothing is ever unpickled."""

import math
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from bayesfrac.base import limits
from bayesfrac.errors import DataError

Variables = dict[str, Any]
"""Arrays, strings and lists of these. A field is named "struct.field", or in a list "struct.0.field"."""


class _Budget:
    """Decides from its shape whether a variable is loaded, so that a small packed file cannot take all memory."""

    def __init__(self, wanted: str | None) -> None:
        self.wanted = wanted
        self.used = 0

    def admits(self, name: str, shape: tuple[int, ...]) -> bool:
        size = math.prod(shape)
        if self.wanted is not None and name.split(".")[0] != self.wanted.split(".")[0] and size > limits.MAX_SAMPLES:
            return False
        self.used += size
        if self.used > limits.MAX_VALUES + limits.MAX_SAMPLES:
            raise DataError(
                f"With variable {name!r} {shape}, the file holds more than the limit of {limits.MAX_VALUES:,} values. "
                "Choose a smaller variable, or save a part of it."
            )
        return True


def load_variables(path: Path, wanted: str | None) -> Variables:
    with path.open("rb") as file:
        start = file.read(128)
    if start.startswith(np.lib.format.MAGIC_PREFIX):
        with path.open("rb") as file:
            if _npy_header(file)[1].hasobject:
                raise _pickled("The array")
        return {"array": np.load(path, mmap_mode="r", allow_pickle=False)}
    if start.startswith(b"PK"):
        return _load_npz(path, _Budget(wanted))
    if path.suffix.lower() != ".mat":
        raise DataError("This is not a NumPy file, whatever its name says. Save the array with numpy.save.")
    if start.startswith((b"MATLAB 7.3", b"\x89HDF")):
        return _load_hdf5(path, _Budget(wanted))
    if start.startswith(b"# Created by Octave"):
        raise DataError("The file is in Octave's text format. Save it with `save -v7`.")
    return _load_mat(path, _Budget(wanted))


def _pickled(what: str) -> DataError:
    return DataError(f"{what} holds pickled Python objects, which are never loaded. Save it as an array of numbers.")


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    version = np.lib.format.read_magic(file)
    read_header = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(file)
    return shape, dtype


def _load_npz(path: Path, budget: _Budget) -> Variables:
    variables, pickled = {}, []
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            name = member.removesuffix(".npy")
            with archive.open(member) as file:
                shape, dtype = _npy_header(file)
                if dtype.hasobject:
                    pickled.append(name)
                elif budget.admits(name, shape):
                    file.seek(0)
                    variables[name] = np.lib.format.read_array(file, allow_pickle=False)
    if budget.wanted in pickled or (pickled and budget.wanted is None and all(v.ndim < 2 for v in variables.values())):
        raise _pickled(f"Variable {budget.wanted or pickled[0]!r}")
    return variables


def _load_mat(path: Path, budget: _Budget) -> Variables:
    from scipy.io import loadmat, whosmat

    names = [name for name, shape, _ in whosmat(path) if budget.admits(name, shape)]
    contents = loadmat(path, variable_names=names, simplify_cells=True)
    return dict(pair for name in names for pair in _flatten(name, contents[name]))


def _flatten(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from _flatten(f"{name}.{field}", inner)
    elif isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        yield from _flatten(name, _by_field(value) if _holds_trials(value) else dict(enumerate(value)))
    elif isinstance(value, np.ndarray) and value.dtype == object:
        yield from _flatten(name, list(value.ravel()))
    else:
        yield name, value


def _holds_trials(structs: list[dict[str, Any]]) -> bool:
    """Whether structs are alike and each holds plain arrays, unlike those that are whole recordings."""
    alike = all(item.keys() == structs[0].keys() for item in structs)
    return alike and not {"label", "time"} < structs[0].keys()


def _by_field(structs: list[dict[str, Any]]) -> dict[str, list[Any]]:
    return {field: [item[field] for item in structs] for field in structs[0]}


def _load_hdf5(path: Path, budget: _Budget) -> Variables:
    import h5py
    import pymatreader

    with h5py.File(path, "r") as file:
        names = [name for name in file if name[0] != "#" and budget.admits(name, _extent(file[name]))]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pymatreader")  # About objects, which are no arrays anyway
        contents = pymatreader.read_mat(path, variable_names=names) if names else {}
    return dict(pair for name in names for pair in _flatten(name, contents[name]))


def _extent(node: Any) -> tuple[int, ...]:
    """The shape of an array in an HDF5 file, or the number of values in a struct or a cell array."""
    if not hasattr(node, "shape"):
        parts = list(node.values())
    elif node.dtype.hasobject and node.size <= limits.MAX_SAMPLES:
        parts = [node.file[reference] for reference in node[()].ravel()]
    else:
        return node.shape[::-1]
    return (sum(math.prod(_extent(part)) for part in parts),)
