"""The one place that knows how ArviZ 0.x and 1.x differ."""

import warnings
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesfrac.dynamics.params import system_of
from bayesfrac.dynamics.system import System
from bayesfrac.labels import CHANNEL, TIME, time_coords
from bayesfrac.results import draws

if TYPE_CHECKING:
    from bayesfrac.results.fit import Fit


def arviz() -> ModuleType:
    """ArviZ, imported without its announcement of version 1."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    return arviz


def to_idata(fit: "Fit") -> Any:
    """An `InferenceData` under ArviZ 0.x, and a `DataTree` under 1.x."""
    if fit.posterior is None:
        single = System(*(array[None, None] for array in system_of(fit.params)))
        groups = {"posterior": draws.to_dataset(single, fit.nodes, fit.recording.known_names)}
    else:
        groups = {name: node.to_dataset() for name, node in fit.posterior.children.items()}
    values = np.concatenate([trial.values[:, fit.basis.kept] for trial in fit.recording.trials])
    coords = {**time_coords(fit.recording), CHANNEL: fit.channels}
    groups["observed_data"] = xr.Dataset({"x": ((TIME, CHANNEL), values)}, coords)
    groups = {name: _unique_time(group) for name, group in groups.items()}
    if arviz().__version__.startswith("0."):
        return arviz().InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def _unique_time(group: xr.Dataset) -> xr.Dataset:
    """ArviZ selects by label, and trials repeat their times. Then `time` counts rows, and `trial_time` keeps them."""
    if "trial" not in group.coords:
        return group
    rows = group["row"].values if "row" in group.coords else np.arange(group.sizes[TIME])
    return group.assign_coords({"trial_time": (TIME, group[TIME].values), TIME: rows})
