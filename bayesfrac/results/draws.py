"""Posterior draws as labelled variables, and back as parameters."""

from typing import Any

import numpy as np
import xarray as xr

from bayesfrac.base.labels import CHAIN, CHANNEL, DRAW, INPUT, KNOWN, LAG, LATENT, NODE, SOURCE, TARGET, input_names
from bayesfrac.dynamics.params import Params
from bayesfrac.dynamics.system import System

DIMS = {
    "alpha": (NODE,),
    "A11": (TARGET, SOURCE),
    "A12": (TARGET, LATENT),
    "A21": (LATENT, SOURCE),
    "A22": (LATENT, "latent_source"),
    "A_lags": (LAG, TARGET, SOURCE),
    "B": (NODE, INPUT),
    "C": (NODE, KNOWN),
    "sigma1": (CHANNEL, "other_channel"),
    "sensor_variance": (CHANNEL,),
}
"""The dimensions of each parameter. The first of a coupling block is the node that is driven."""


def to_dataset(draws: System, nodes: list[str], known_names: tuple[str, ...]) -> xr.Dataset:
    """Label a stack (chain, draw, ...) of systems. Blocks of size zero are left out."""
    n, A, arrays = draws.n, draws.A, draws.blocks()
    coords: dict[str, Any] = {
        CHAIN: np.arange(A.shape[0]),
        DRAW: np.arange(A.shape[1]),
        NODE: nodes,
        LAG: np.arange(2, draws.lags + 1),
        INPUT: input_names(draws.B.shape[-1]),
        KNOWN: list(known_names),
        **dict.fromkeys([TARGET, SOURCE, CHANNEL, "other_channel"], nodes[:n]),
        **dict.fromkeys([LATENT, "latent_source"], nodes[n:]),
    }
    variables = {name: ((CHAIN, DRAW, *dims), arrays[name]) for name, dims in DIMS.items() if arrays[name].size}
    return xr.Dataset(variables, {name: values for name, values in coords.items() if len(values)})


def to_params(posterior: xr.Dataset, central: Params, count: int | None) -> list[Params]:
    """`count` draws, evenly spread over chains and draws; None gives all."""
    total = posterior.sizes[CHAIN] * posterior.sizes[DRAW]
    count = total if count is None else min(count, total)
    chosen = ((np.arange(count) + 0.5) * total / count).astype(int)

    def stacked(name: str) -> np.ndarray:
        shape = getattr(central, name).shape
        return posterior[name].values.reshape(total, *shape)[chosen] if name in posterior else np.zeros((count, *shape))

    arrays = {name: stacked(name) for name in DIMS}
    arrays["A"] = np.block([[arrays.pop("A11"), arrays.pop("A12")], [arrays.pop("A21"), arrays.pop("A22")]])
    return [central.replace(**{name: values[index] for name, values in arrays.items()}) for index in range(count)]
