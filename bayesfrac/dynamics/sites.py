"""The model's sample sites, and how their values make up a `System`."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from bayesfrac.dynamics.coupling_prior import CouplingPrior
from bayesfrac.dynamics.fractional import namespace
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.rows import blank_system
from bayesfrac.dynamics.structure import Structure
from bayesfrac.dynamics.system import System

Sites = dict[str, Any]
"""NumPyro distributions by site name."""

COUPLING_SITES = ("self_coupling", "cross_coupling", "own_lags", "cross_lags")
SITES_OF = {
    "alpha": ("order", "latent_order"),
    "A11": ("self_coupling", "cross_coupling"),
    "A12": ("loading",),
    "A21": ("feedback",),
    "A22": ("latent_self_coupling", "latent_cross_coupling"),
    "A_lags": ("own_lags", "cross_lags"),
    "B": ("input_effect", "latent_input_effect"),
    "C": ("known_effect",),
    "sigma1": ("noise_sd", "noise_correlation"),
    "sensor_variance": ("sensor_sd",),
}
"""The sites that make up each of `System.blocks`."""
SITES = (*(site for sites in SITES_OF.values() for site in sites), "u")


@lru_cache(maxsize=16)
def places(structure: Structure) -> dict[str, tuple[str, np.ndarray]]:
    """For each site that is a list of entries: the field of `System` that it fills, and where, in row order."""
    latent = np.arange(structure.nodes) >= structure.n
    to_latent, from_latent, own = latent[:, None], latent[None], np.eye(structure.nodes, dtype=bool)
    n, free, estimated = structure.n, structure.free, np.isnan(structure.alpha)
    lagged = np.tile(free[:n, :n], (max(structure.lags - 1, 0), 1, 1))
    found = {
        "order": ("alpha", estimated & ~latent),
        "latent_order": ("alpha", estimated & latent),
        "self_coupling": ("A", free & own & ~to_latent),
        "cross_coupling": ("A", free & ~own & ~to_latent & ~from_latent),
        "loading": ("A", free & ~to_latent & from_latent),
        "feedback": ("A", free & to_latent & ~from_latent),
        "latent_self_coupling": ("A", free & own & to_latent),
        "latent_cross_coupling": ("A", free & ~own & to_latent & from_latent),
        "own_lags": ("A_lags", lagged & own[:n, :n]),
        "cross_lags": ("A_lags", lagged & ~own[:n, :n]),
        "input_effect": ("B", np.tile(~to_latent, structure.p)),
        "latent_input_effect": ("B", np.tile(to_latent, structure.p)),
        "known_effect": ("C", np.ones((structure.nodes, structure.k), bool)),
    }
    return {site: (field, where) for site, (field, where) in found.items() if where.any()}


def site_shapes(structure: Structure) -> dict[str, tuple[int, ...]]:
    """Of every site but `u`."""
    n = structure.n
    shapes: dict[str, tuple[int, ...]] = {site: (int(where.sum()),) for site, (_, where) in places(structure).items()}
    shapes["noise_sd"] = (1 if structure.noise == "isotropic" else n,)
    if structure.noise == "full" and n > 1:
        shapes["noise_correlation"] = (n, n)
    if structure.sensor_noise:
        shapes["sensor_sd"] = (n,)
    return shapes


def assemble(structure: Structure, values: dict[str, Array]) -> System:
    """The system, or stack of systems, that the sites' values describe. Unit latent noise sets the latent scale."""
    xp, stack = namespace(*values.values()), values["noise_sd"].shape[:-1]
    blank = blank_system(structure)._replace(alpha=np.nan_to_num(structure.alpha))
    fields = {name: xp.zeros((*stack, *value.shape)) + value for name, value in blank._asdict().items()}
    for site, (field, where) in places(structure).items():
        source = np.maximum(np.cumsum(where).reshape(where.shape) - 1, 0)
        fields[field] = xp.where(where, values[site][..., source], fields[field])
    root = values["noise_sd"][..., None] * values.get("noise_correlation", xp.eye(structure.n))
    fields["sigma1"] = root @ root.mT
    if structure.sensor_noise:
        fields["sensor_variance"] = values["sensor_sd"] ** 2
    return System(**fields)


def disassemble(structure: Structure, system: System) -> dict[str, Array]:
    """The inverse of `assemble`."""
    xp = namespace(system.sigma1)
    values = {site: getattr(system, field)[..., where] for site, (field, where) in places(structure).items()}
    sd = xp.sqrt(xp.linalg.diagonal(system.sigma1))
    values["noise_sd"] = sd[..., :1] if structure.noise == "isotropic" else sd
    if structure.noise == "full" and structure.n > 1:
        values["noise_correlation"] = xp.linalg.cholesky(system.sigma1 / (sd[..., None] * sd[..., None, :]))
    if structure.sensor_noise:
        values["sensor_sd"] = xp.sqrt(system.sensor_variance)
    return values


@lru_cache(maxsize=16)
def coupling_places(structure: Structure) -> dict[str, np.ndarray]:
    """For each of the `COUPLING_SITES` that the model has, its entries in the flattened `System.lagged_coupling`."""
    n, lags = structure.n, max(structure.lags, 1)
    by_lag = np.arange(n * lags * n).reshape(n, lags, n).swapaxes(0, 1)
    fields = {"A": np.pad(by_lag[0], (0, structure.m)), "A_lags": by_lag[1:]}
    return {site: fields[field][where] for site, (field, where) in places(structure).items() if site in COUPLING_SITES}


def coupling_of(structure: Structure, values: dict[str, Array]) -> Array:
    """`System.lagged_coupling`, or a stack of it, from the values of the `COUPLING_SITES` alone."""
    xp, n, found = namespace(*values.values()), structure.n, coupling_places(structure)
    entries = np.concatenate(list(found.values()))
    source = np.zeros(n * max(structure.lags, 1) * n, int)
    source[entries] = 1 + np.arange(len(entries))
    joined = xp.concat([values[site] for site in found], axis=-1)
    return xp.concat([xp.zeros_like(joined[..., :1]), joined], axis=-1)[..., source.reshape(n, -1)]


def draw_coupling(structure: Structure, prior: CouplingPrior, normal: Callable[..., Array]) -> dict[str, Array]:
    """The `COUPLING_SITES` from their joint prior. `normal(*shape)` gives standard normal values, or a stack."""
    n, lags = structure.n, max(structure.lags, 1)
    W = prior.draw(normal(n + 1, lags * n), np.tile(structure.free[:n, :n], lags))
    return {site: W.reshape(*W.shape[:-2], -1)[..., where] for site, where in coupling_places(structure).items()}
