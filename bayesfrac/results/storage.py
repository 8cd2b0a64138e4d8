"""Fits as netCDF files. Nothing is pickled; docs/results.md describes the layout."""

import json
import os
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr

from bayesfrac._version import __version__
from bayesfrac.base.labels import CHANNEL, INPUT, KNOWN, LAG, LATENT, NODE, SOURCE, TARGET, TIME, TRIAL
from bayesfrac.data.mean_terms import MeanTerms, counting_follows_calendar
from bayesfrac.data.rank import Basis
from bayesfrac.data.recording import Recording, Trial, time_coords
from bayesfrac.dynamics.coupling_prior import Shrinkage, Spreads
from bayesfrac.dynamics.params import Params
from bayesfrac.results import netcdf
from bayesfrac.results.diagnosis import Check
from bayesfrac.results.record import Record
from bayesfrac.signals.dates import as_loaded
from bayesfrac.signals.filters import Filters

FORMAT = "bayesfrac-fit"
FORMAT_VERSION = 3

_PARAMS = {
    "alpha": (NODE,),
    "A": (TARGET, SOURCE),
    "B": (NODE, INPUT),
    "sigma1": (CHANNEL, "other_channel"),
    "sigma2": (LATENT, "other_latent"),
    "mean": (CHANNEL,),
    "A_lags": (LAG, TARGET, SOURCE),
    "C": (NODE, KNOWN),
    "known_mean": (KNOWN,),
    "sensor_variance": (CHANNEL,),
}
_MEAN_TERMS = {
    "degree": (),
    "span": (),
    "on_calendar": (),
    "frequencies": ("harmonic",),
    "coefficients": ("term", CHANNEL),
    "evoked": ("sample", CHANNEL),
    "common_mean": (CHANNEL,),
}
_SHRINKAGE = {"spreads": ("spread",), "noise": (CHANNEL, "other_channel"), "concentration": ()}
_BASIS = {"kept": ("modelled",), "readout": (CHANNEL, "modelled"), "offset": (CHANNEL,), "leftover": (CHANNEL,)}
_STATES = {
    "u": (TIME, INPUT),
    "z": (TIME, LATENT),
    "z_sd": (TIME, LATENT),
    "input_cov": (INPUT, "other_input"),
    "objective": ("iteration",),
    "free": (TARGET, SOURCE),
    "level_offsets": (TRIAL, "modelled"),
}
_FIT_FACTS = ("method", "converged", "message", "interrupted", "notices", "settings", "warmup", "checks", "filtered")
_RECORDING_FACTS = tuple(field.name for field in fields(Recording) if field.name != "trials")


def save(fit: Record, path: str | os.PathLike[str], overwrite: bool) -> None:
    netcdf.write(_to_tree(fit), path, overwrite)


def read(path: str | os.PathLike[str]) -> Record:
    return netcdf.read(path, LAYOUT)


def _group(layout: dict[str, tuple[str, ...]], arrays: dict[str, Any], **coords: Any) -> xr.Dataset:
    return xr.Dataset({name: (dims, arrays[name]) for name, dims in layout.items() if arrays[name] is not None}, coords)


def _to_tree(fit: Record) -> xr.DataTree:
    trials = fit.recording.trials
    facts = {
        "fit": {name: getattr(fit, name) for name in _FIT_FACTS},
        "recording": {name: getattr(fit.recording, name) for name in _RECORDING_FACTS},
        "trials": [{"label": t.label, "length": len(t.values), "padding": t.padding} for t in trials],
        "memory": fit.params.memory,
    }
    attrs = {"format": FORMAT, "format_version": FORMAT_VERSION, "bayesfrac_version": __version__}
    data = {
        "x": ((TIME, CHANNEL), np.concatenate([trial.values for trial in trials])),
        "v": ((TIME, KNOWN), np.concatenate([trial.known for trial in trials])),
    }
    over_nodes = np.pad(fit.params.A_lags, ((0, 0), (0, fit.params.n_latent), (0, fit.params.n_latent)))
    groups = {
        "/": xr.Dataset(attrs={**attrs, "facts": json.dumps(facts, default=lambda value: value.item())}),
        "params": _group(
            _PARAMS, {**vars(fit.params), "A_lags": over_nodes}, **dict.fromkeys([NODE, TARGET, SOURCE], fit.nodes)
        ),
        "basis": _group(_BASIS, fit.basis._asdict()),
        "states": _group(_STATES, vars(fit)),
        "data": xr.Dataset(data, {TIME: time_coords(fit.recording)[TIME], CHANNEL: list(fit.recording.channels)}),
    }
    if fit.mean_terms is not None:
        groups["mean_terms"] = _group(_MEAN_TERMS, vars(fit.mean_terms))
    if fit.shrinkage is not None:
        groups["shrinkage"] = _group(_SHRINKAGE, {**fit.shrinkage._asdict(), "spreads": list(fit.shrinkage.spreads)})
    if fit.posterior is not None:
        groups |= {f"draws/{name}": node.to_dataset() for name, node in fit.posterior.children.items()}
    return xr.DataTree.from_dict(groups)


def _from_tree(tree: xr.DataTree) -> Record:
    facts, data = json.loads(tree.attrs["facts"]), tree["data"]

    def arrays(group: str, layout: dict[str, tuple[str, ...]]) -> dict[str, Any]:
        return {name: tree[group][name].values for name in layout if name in tree[group]}

    def tuples(record: dict[str, Any]) -> dict[str, Any]:
        return {name: tuple(value) if isinstance(value, list) else value for name, value in record.items()}

    ends = np.cumsum([trial["length"] for trial in facts["trials"]])[:-1]
    stored = {name: np.asarray(data[name]) for name in ("x", TIME, "v")}
    columns = (np.split(rows, ends) for rows in (stored["x"], as_loaded(stored[TIME]), stored["v"]))
    trials = tuple(
        Trial(values, time, trial["label"], known, trial["padding"])
        for trial, values, time, known in zip(facts["trials"], *columns, strict=True)
    )
    described = tuples(facts["recording"])
    described["filters"] = Filters(*described.get("filters", ()))
    recording = Recording(trials=trials, **described)
    about = tuples(facts["fit"])
    about["checks"] = about["checks"] and tuple(Check(*check) for check in about["checks"])
    groups = tree["draws"].children if "draws" in tree.children else {}
    if "mean_terms" in tree.children:
        terms = arrays("mean_terms", _MEAN_TERMS)
        # A file that does not say was fitted to counted positions.
        terms["on_calendar"] = bool(terms.get("on_calendar", counting_follows_calendar(recording)))
        about["mean_terms"] = MeanTerms(int(terms.pop("degree")), float(terms.pop("span")), **terms)
    if "shrinkage" in tree.children:
        spreads, noise, concentration = arrays("shrinkage", _SHRINKAGE).values()
        about["shrinkage"] = Shrinkage(Spreads(*spreads.tolist()), noise, concentration.item())
    params = arrays("params", _PARAMS)
    n = len(params["mean"])
    return Record(
        params=Params(**params | {"A_lags": params["A_lags"][:, :n, :n]}, memory=facts["memory"]),
        recording=recording,
        basis=Basis(**arrays("basis", _BASIS)),
        posterior=xr.DataTree.from_dict({name: node.to_dataset() for name, node in groups.items()}) if groups else None,
        **arrays("states", _STATES),
        **about,
    )


LAYOUT = netcdf.Layout(FORMAT, FORMAT_VERSION, _from_tree)
