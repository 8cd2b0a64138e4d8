"""The one place that knows how ArviZ 0.x and 1.x differ."""

import warnings
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr

from bayesfrac.base.labels import CHAIN, CHANNEL, DRAW, TIME
from bayesfrac.data.recording import time_coords
from bayesfrac.dynamics.params import system_of
from bayesfrac.dynamics.system import System
from bayesfrac.results import draws
from bayesfrac.results.record import Record


def arviz() -> ModuleType:
    """ArviZ, imported without its announcement of version 1."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    return arviz


def to_idata(fit: Record) -> Any:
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


def chain_statistics(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rank-normalised R-hat, bulk ESS and tail ESS of each column of (chain, draw, column)."""
    if len(draws) == 1:  # R-hat needs two chains; a lone chain's halves still show drift
        draws = draws[:, : draws.shape[1] // 2 * 2].reshape(2, -1, draws.shape[2])
    az, data = arviz(), xr.Dataset({"v": ((CHAIN, DRAW, "column"), draws)})
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # a chain that never moved gives NaN, which the caller counts as a failure
        found = az.rhat(data), az.ess(data, method="bulk"), az.ess(data, method="tail", prob=(0.05, 0.95))
    rhat, bulk, tail = (np.asarray(result["v"]) for result in found)
    return np.nan_to_num(rhat, nan=np.inf, posinf=np.inf), np.nan_to_num(bulk), np.nan_to_num(tail)
