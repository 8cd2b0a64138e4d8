"""The priors as NumPyro distributions: the defaults, and the user's in their place."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpyro.distributions as dist

from bayesfrac.dynamics.coupling_prior import CouplingPrior, Shrinkage
from bayesfrac.dynamics.default_priors import INPUT_VARIANCE, default_priors
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.sites import COUPLING_SITES, SITES, Sites, site_shapes
from bayesfrac.dynamics.structure import Structure
from bayesfrac.errors import OptionError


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
            return INPUT_VARIANCE
        return jnp.where(jnp.isfinite(square), square, INPUT_VARIANCE)


def make_priors(structure: Structure, replaced: Sites | None = None, shrinkage: Shrinkage | None = None) -> Priors:
    """With `shrinkage`, the channels' coupling has the learned prior. Replacing one of its sites leaves the margins."""
    replaced, shapes = replaced or {}, site_shapes(structure)
    sites = {
        site: getattr(dist, default.family)(*default.arguments, **default.bounds or {})
        for site, default in default_priors(structure, shrinkage).items()
    }
    if structure.p:
        sites["u"] = dist.Laplace(0.0, 1.0)
    for site, prior in replaced.items():
        _check(site, prior, sites, shapes.get(site, ()))
        sites[site] = prior
    for site, shape in shapes.items():
        if not sites[site].event_shape:
            sites[site] = sites[site].expand(shape).to_event(1)
    if shrinkage is None or set(replaced) & set(COUPLING_SITES):
        return Priors(sites)
    return Priors(sites, shrinkage.prior(structure.lags))


def _check(site: str, prior: Any, priors: Sites, full_shape: tuple[int, ...]) -> None:
    if site not in priors:
        why = "This model has no site" if site in SITES else "There is no site"
        raise OptionError(f"{why} {site!r} to put a prior on. Its sites are {', '.join(priors)}.")
    if not isinstance(prior, dist.Distribution) or prior.support.is_discrete:
        raise OptionError(f"The prior of {site!r} must be a continuous NumPyro distribution, not {prior!r}.")
    shape = tuple(prior.batch_shape + prior.event_shape)
    allowed = [full_shape] if site in ("noise_correlation", "u") else [(), full_shape]
    if shape not in allowed:
        raise OptionError(f"The prior of {site!r} has shape {shape}; it must be {' or '.join(map(str, allowed))}.")
    if site == "noise_correlation" and prior.support is not dist.constraints.corr_cholesky:
        raise OptionError("The prior of 'noise_correlation' is on a Cholesky factor. Use LKJCholesky.")
