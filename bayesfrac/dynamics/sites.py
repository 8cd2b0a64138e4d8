"""The model's sample sites, and how their values make up a `System`."""

from functools import lru_cache
from typing import Any

import numpy as np

from bayesfrac.dynamics.fractional import namespace
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.rows import blank_system
from bayesfrac.dynamics.structure import Structure
from bayesfrac.dynamics.system import System

Sites = dict[str, Any]
"""NumPyro distributions by site name."""

COUPLING_SITES = ("self_coupling", "cross_coupling", "own_lags", "cross_lags")
SITES = (
    *("order", "latent_order", *COUPLING_SITES, "loading", "feedback", "latent_self_coupling", "latent_cross_coupling"),
    *("input_effect", "latent_input_effect", "known_effect", "noise_sd", "noise_correlation", "sensor_sd", "u"),
)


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


def disassemble(structure: Structure, system: System) -> dict[str, np.ndarray]:
    """The inverse of `assemble`."""
    values = {site: getattr(system, field)[where] for site, (field, where) in places(structure).items()}
    sd = np.sqrt(np.diag(system.sigma1))
    values["noise_sd"] = sd[:1] if structure.noise == "isotropic" else sd
    if structure.noise == "full" and structure.n > 1:
        values["noise_correlation"] = np.linalg.cholesky(system.sigma1 / np.outer(sd, sd))
    if structure.sensor_noise:
        values["sensor_sd"] = np.sqrt(system.sensor_variance)
    return values
