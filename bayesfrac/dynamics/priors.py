"""The priors, and how their sites make up a `System`. They are meant for scaled data, whose noise is near 1."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from bayesfrac.dynamics.coupling_prior import CONCENTRATION, CouplingPrior, Shrinkage
from bayesfrac.dynamics.fractional import ORDER_BOUNDS
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.structure import KNOWN_SD, LATENT_ORDER_PRIOR, LATENT_SELF_PRIOR, ORDER_PRIOR, Structure
from bayesfrac.dynamics.system import System
from bayesfrac.errors import OptionError

Sites = dict[str, dist.Distribution]

COUPLING_SITES = ("self_coupling", "cross_coupling", "own_lags", "cross_lags")
SITES = (
    *("order", "latent_order", *COUPLING_SITES, "loading", "feedback", "latent_self_coupling", "latent_cross_coupling"),
    *("input_effect", "latent_input_effect", "known_effect", "noise_sd", "noise_correlation", "sensor_sd", "u"),
)


class Priors(NamedTuple):
    sites: Sites
    """Each of the site's full shape, but for `u`."""
    coupling: CouplingPrior | None = None
    """The joint prior of the `COUPLING_SITES`. Their own distributions are its margins."""
    stable_below: Array = 0.0
    """The angular frequency below which the modes of a fit on a band are held stable."""

    @property
    def input_variance(self) -> Array:
        """The mean square of an input under its prior, or that of the default prior where it has none."""
        try:
            square = self.sites["u"].variance + self.sites["u"].mean ** 2
        except (KeyError, NotImplementedError):
            return 2.0
        return jnp.where(jnp.isfinite(square), square, 2.0)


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


def make_priors(
    structure: Structure, replaced: dict[str, Any] | None = None, shrinkage: Shrinkage | None = None
) -> Priors:
    """With `shrinkage`, the channels' coupling has the learned prior. Replacing one of its sites leaves the margins."""
    replaced = replaced or {}
    coupling = shrinkage.prior(structure.lags) if shrinkage else None
    low, high = ORDER_BOUNDS
    named = {
        "order": dist.TruncatedNormal(*ORDER_PRIOR, low=low, high=high),
        "latent_order": dist.TruncatedNormal(*LATENT_ORDER_PRIOR, low=low, high=high),
        "latent_self_coupling": dist.Normal(*LATENT_SELF_PRIOR),
        "input_effect": dist.Normal(0.0, 0.5),
        "latent_input_effect": dist.Normal(0.0, 0.3),
        "known_effect": dist.Normal(0.0, KNOWN_SD),
    }
    spreads = _spreads(structure, coupling)
    sites, sizes = {}, {}
    for site, (field, where) in places(structure).items():
        sites[site] = named[site] if site in named else dist.Normal(0.0, spreads[field][where])
        sizes[site] = int(where.sum())
    sites["noise_sd"] = dist.LogNormal(-0.3, 0.4)
    sizes["noise_sd"] = 1 if structure.noise == "isotropic" else structure.n
    if structure.noise == "full" and structure.n > 1:
        sites["noise_correlation"] = dist.LKJCholesky(
            structure.n, shrinkage.concentration if shrinkage else CONCENTRATION
        )
    if structure.sensor_noise:
        sites["sensor_sd"] = dist.HalfNormal(0.5)
        sizes["sensor_sd"] = structure.n
    if structure.p:
        sites["u"] = dist.Laplace(0.0, 1.0)

    for site, prior in replaced.items():
        _check(site, prior, sites, sizes.get(site), structure.n)
        sites[site] = prior
    for site, size in sizes.items():
        if not sites[site].event_shape:
            sites[site] = sites[site].expand([size]).to_event(1)
    return Priors(sites, None if set(replaced) & set(COUPLING_SITES) else coupling)


def _spreads(structure: Structure, coupling: CouplingPrior | None) -> dict[str, np.ndarray]:
    """The standard deviations of `A` and `A_lags`."""
    n = structure.n
    A, A_lags = structure.coupling_sd(), structure.lag_sd()
    if coupling is not None:
        by_lag = coupling.sd().reshape(n, -1, n).swapaxes(0, 1)
        A[:n, :n], A_lags = by_lag[0], by_lag[1:]
    return {"A": A, "A_lags": A_lags}


def assemble(structure: Structure, values: dict[str, Array]) -> System:
    """The system that the sites' values describe. Latent noise is fixed at 1, which sets the latent nodes' scale."""
    n, nodes = structure.n, structure.nodes
    fields = {
        "alpha": jnp.asarray(np.nan_to_num(structure.alpha)),
        "A": jnp.zeros((nodes, nodes)),
        "A_lags": jnp.zeros((max(structure.lags - 1, 0), n, n)),
        "B": jnp.zeros((nodes, structure.p)),
        "C": jnp.zeros((nodes, structure.k)),
    }
    for site, (field, where) in places(structure).items():
        source = np.maximum(np.cumsum(where).reshape(where.shape) - 1, 0)
        fields[field] = jnp.where(where, values[site][source], fields[field])
    root = values["noise_sd"][:, None] * values.get("noise_correlation", jnp.eye(n))
    sensor_variance = values.get("sensor_sd", jnp.zeros(0)) ** 2
    return System(**fields, sigma1=root @ root.T, sigma2=jnp.eye(structure.m), sensor_variance=sensor_variance)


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


def _check(site: str, prior: Any, priors: Sites, size: int | None, n: int) -> None:
    if site not in priors:
        why = "This model has no site" if site in SITES else "There is no site"
        raise OptionError(f"{why} {site!r} to put a prior on. Its sites are {', '.join(priors)}.")
    if not isinstance(prior, dist.Distribution) or prior.support.is_discrete:
        raise OptionError(f"The prior of {site!r} must be a continuous NumPyro distribution, not {prior!r}.")
    shape = tuple(prior.batch_shape + prior.event_shape)
    allowed = [(n, n)] if site == "noise_correlation" else [()] if site == "u" else [(), (size,)]
    if shape not in allowed:
        raise OptionError(f"The prior of {site!r} has shape {shape}; it must be {' or '.join(map(str, allowed))}.")
    if site == "noise_correlation" and prior.support is not dist.constraints.corr_cholesky:
        raise OptionError("The prior of 'noise_correlation' is on a Cholesky factor. Use LKJCholesky.")
