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

_POINTWISE = ("log_likelihood", "posterior_predictive", "prior_predictive", "observed_data")
_MOST_VALUES = 100_000_000
"""Draws times samples times channels, above which the pointwise groups are left out."""


def arviz() -> ModuleType:
    """ArviZ, imported without its announcement of version 1."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    return arviz


def idata_groups(fit: Record) -> dict[str, xr.Dataset]:
    if fit.posterior is None:
        single = System(*(array[None, None] for array in system_of(fit.params)))
        groups = {"posterior": draws.to_dataset(single, fit.nodes, fit.recording.known_names)}
    else:
        groups = {name: node.to_dataset() for name, node in fit.posterior.children.items()}
    values = np.concatenate([trial.values[:, fit.basis.kept] for trial in fit.recording.trials])
    coords = {**time_coords(fit.recording), CHANNEL: fit.channels}
    groups["observed_data"] = xr.Dataset({"x": ((TIME, CHANNEL), values)}, coords)

    count = groups["posterior"].sizes[CHAIN] * groups["posterior"].sizes[DRAW]
    pointwise = fit.posterior is not None and "log_likelihood" not in groups and count * values.size <= _MOST_VALUES
    if pointwise:
        from bayesfrac.results.along_time import groups_along_time  # NumPyro is slow to import

        groups |= groups_along_time(fit, groups["posterior"])
    groups = {name: _unique_time(group) for name, group in groups.items()}
    if pointwise:
        scored = _scored(fit, values)
        groups |= {name: groups[name].isel(scored) for name in _POINTWISE if name in groups}
    return groups


def as_idata(groups: dict[str, xr.Dataset]) -> Any:
    """An `InferenceData` under ArviZ 0.x, and a `DataTree` under 1.x."""
    copies = {name: group.copy() for name, group in groups.items()}
    return arviz().InferenceData(**copies) if _is_first_line() else xr.DataTree.from_dict(copies)


def _is_first_line() -> bool:
    return arviz().__version__.startswith("0.")


def _scored(fit: Record, values: np.ndarray) -> dict[str, Any]:
    """The values that have a term in the likelihood. ArviZ wants the same ones in every pointwise group."""
    after_warmup = np.concatenate([np.arange(len(trial.values)) >= fit.warmup for trial in fit.recording.trials])
    scored = ~np.isnan(values) & after_warmup[:, None]
    if (scored.any(1) == scored.all(1)).all():
        return {TIME: scored.all(1)}
    time, channel = (xr.Variable("observation", index) for index in np.nonzero(scored))
    return {TIME: time, CHANNEL: channel}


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
    az = arviz()
    data = xr.Dataset({"v": ((CHAIN, DRAW, "column"), draws)})
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # a chain that never moved gives NaN, which the caller counts as a failure
        found = az.rhat(data), az.ess(data, method="bulk"), az.ess(data, method="tail", prob=(0.05, 0.95))
    rhat, bulk, tail = (np.asarray(result["v"]) for result in found)
    return np.nan_to_num(rhat, nan=np.inf, posinf=np.inf), np.nan_to_num(bulk), np.nan_to_num(tail)


def bfmi(energy: np.ndarray) -> np.ndarray:
    """Of each chain of (chain, draw)."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.asarray(arviz().bfmi(energy)))


def pareto_k(log_ratios: np.ndarray) -> float:
    """The shape of a generalised Pareto distribution fitted to the largest importance ratios."""
    if not np.isfinite(log_ratios).all():
        return float("inf")
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        if _is_first_line():
            return float(arviz().psislw(log_ratios.copy())[1])
        from arviz_stats.base import array_stats

        return float(array_stats.psislw(-log_ratios)[1])  # it takes log-likelihoods, which are minus the ratios
