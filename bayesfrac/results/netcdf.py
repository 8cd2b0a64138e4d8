"""The package's netCDF files: written whole with a checksum, and refused if damaged, foreign or newer."""

import hashlib
import io
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import h5netcdf
import numpy as np
import xarray as xr

from bayesfrac.base.files import atomic_write, ctrl_c_deferred
from bayesfrac.errors import StorageError
from bayesfrac.signals.dates import date_decoder

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


class Layout(NamedTuple):
    name: str
    version: int
    """The newest that can be read."""
    build: Callable[[xr.DataTree], Any]


def write(tree: xr.DataTree, path: str | os.PathLike[str], overwrite: bool) -> None:
    """The file is built in memory, because h5py crashes the process if the disk fills while it writes."""
    with atomic_write(path, overwrite) as scratch:
        tree.attrs["checksum"] = _checksum(tree)
        with ctrl_c_deferred():
            image = _image(tree)
        scratch.write_bytes(image)


def _image(tree: xr.DataTree) -> bytes:
    """`to_netcdf` cannot write to memory beside a Dask client: it asks the scheduler for a lock by the file's name."""
    image = io.BytesIO()
    with h5netcdf.File(image, "w") as file:
        for node in tree.subtree:
            node.to_dataset(inherit=False).dump_to_store(xr.backends.H5NetCDFStore(file, node.path, mode="w"))
    return image.getvalue()


def read(path: str | os.PathLike[str], *layouts: Layout) -> Any:
    path = Path(path).expanduser()
    foreign = StorageError(f"{path} is not a bayesfrac fit. Give a file written by fit.save() or `bayesfrac fit`.")
    try:
        with path.open("rb") as file:
            signature = file.read(len(_HDF5_SIGNATURE))
    except OSError as error:
        raise StorageError(f"Cannot open {path}: {error.strerror}. Check the path.") from None
    if not _HDF5_SIGNATURE.startswith(signature):
        raise foreign
    try:
        with ctrl_c_deferred(), _open(path) as tree:
            layout = _layout_of(tree, layouts, path, foreign)
            if (version := int(tree.attrs["format_version"])) > layout.version:
                raise StorageError(
                    f"{path} was written by a newer bayesfrac ({tree.attrs.get('bayesfrac_version')}, format "
                    f"{version}); this one reads formats up to {layout.version}. Upgrade bayesfrac."
                )
            tree.load()
        if tree.attrs["checksum"] != _checksum(tree):
            raise ValueError("its contents do not match its checksum")
        return layout.build(tree)
    except (StorageError, MemoryError):
        raise
    except Exception as error:  # HDF5 reports damage through almost any kind of exception
        raise StorageError(
            f"{path} is damaged or cut short ({error}). Restore it from a copy, or fit again."
        ) from error


def _open(path: Path) -> xr.DataTree:
    return xr.open_datatree(
        path, engine="h5netcdf", phony_dims="sort", decode_times=date_decoder(), decode_timedelta=True
    )


def _layout_of(tree: xr.DataTree, layouts: tuple[Layout, ...], path: Path, foreign: StorageError) -> Layout:
    name = str(tree.attrs.get("format"))
    for layout in layouts:
        if layout.name == name:
            return layout
    if name.startswith("bayesfrac-"):
        raise StorageError(f"{path} holds a {name.removeprefix('bayesfrac-')}, and a fit of one recording is needed.")
    raise foreign


def _checksum(tree: xr.DataTree) -> str:
    """Of the facts and every numeric variable: HDF5 does not notice a changed byte among the values."""
    digest = hashlib.sha256(tree.attrs["facts"].encode())
    for node in sorted(tree.subtree, key=lambda node: node.path):
        for _, variable in sorted(node.to_dataset(inherit=False).variables.items()):
            if variable.dtype.kind in "fiub":
                values = variable.values.astype("<f8")
                digest.update(np.where(np.isnan(values), np.inf, values).tobytes())
    return digest.hexdigest()
