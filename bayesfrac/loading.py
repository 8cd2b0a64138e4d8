"""`load`, for every kind of file that the package saves."""

import os

from bayesfrac.discovery.result import DISCOVERIES, Discovery
from bayesfrac.groups import pooled
from bayesfrac.groups.population import Group
from bayesfrac.results import netcdf, storage
from bayesfrac.results.fit import Fit


def load(path: str | os.PathLike[str]) -> Fit | Group | Discovery:
    """Open a saved fit, group or discovery. A damaged, foreign or newer file raises a `StorageError` saying so."""
    groups = netcdf.Layout(pooled.FORMAT, pooled.FORMAT_VERSION, pooled.Pooled.from_tree)
    found = netcdf.read(path, storage.LAYOUT, groups, DISCOVERIES)
    if isinstance(found, Discovery):
        return found
    return Group(found) if isinstance(found, pooled.Pooled) else Fit(**vars(found))
