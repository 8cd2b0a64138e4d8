"""The named arrays in NumPy and MATLAB files. Nothing is ever unpickled."""

import math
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
    """pymatreader checks no limits, and refuses HDF5 files that lack MATLAB's own header."""
    import h5py

    def load(name: str, node: Any) -> Any:
        if isinstance(node, h5py.Group):
            return {field: load(f"{name}.{field}", node[field]) for field in node}
        if node.attrs.get("MATLAB_empty") or not budget.admits(name, node.shape[::-1]):
            return None
        array = np.asarray(node[()]).T  # MATLAB stores columns first.
        if h5py.check_ref_dtype(node.dtype):
            return [load(name, node.file[reference]) for reference in array.ravel()]
        if node.attrs.get("MATLAB_class") in (b"char", "char"):
            lines = ["".join(map(chr, row)) for row in np.atleast_2d(array)]
            return lines[0] if len(lines) == 1 else lines
        if "MATLAB_object_decode" in node.attrs:
            return None
        return (array["real"] + 1j * array["imag"] if array.dtype.names else array).squeeze()

    with h5py.File(path, "r") as file:
        return dict(pair for name in file if name[0] != "#" for pair in _flatten(name, load(name, file[name])))
