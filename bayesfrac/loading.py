"""`load`, for every kind of file that the package saves."""

import os

from bayesfrac.groups import pooled
from bayesfrac.groups.population import Group
from bayesfrac.results import netcdf, storage
from bayesfrac.results.fit import Fit


def load(path: str | os.PathLike[str]) -> Fit | Group:
    """Open a saved fit or group. A damaged, foreign or newer file raises a `StorageError` that says which."""
    groups = netcdf.Layout(pooled.FORMAT, pooled.FORMAT_VERSION, pooled.Pooled.from_tree)
    found = netcdf.read(path, storage.LAYOUT, groups)
    return Group(found) if isinstance(found, pooled.Pooled) else Fit(**vars(found))
