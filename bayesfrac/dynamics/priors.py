"""The priors as NumPyro distributions: the defaults, and the user's in their place."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

from bayesfrac.dynamics.coupling_prior import CouplingPrior, Shrinkage
from bayesfrac.dynamics.default_priors import INPUT_VARIANCE, default_priors, joint_coupling
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.sites import (
    COUPLING_SITES,
    SITES,
    Sites,
    assemble,
    coupling_of,
    coupling_places,
    draw_coupling,
    site_shapes,
)
from bayesfrac.dynamics.structure import Structure
from bayesfrac.dynamics.system import System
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
    return Priors(sites, joint_coupling(structure, replaced, shrinkage))


def sample_system(structure: Structure, priors: Priors) -> System:
    """Orders, coupling, input matrices and noise from their priors."""
    values: dict[str, Array] = {}
    joint_draws: dict[tuple[int, ...], dict[str, Array]] = {}
    for site, prior in priors.sites.items():
        if priors.coupling is not None and site in COUPLING_SITES:
            prior = _CouplingPart(site, structure, priors, dict(values), joint_draws)
        if site != "u":
            values[site] = jnp.broadcast_to(jnp.asarray(numpyro.sample(site, prior), float), prior.shape())
    return assemble(structure, values)


class _CouplingPart(dist.Distribution):
    """One of the `COUPLING_SITES`. They share one draw of their joint prior, and their densities multiply to it."""

    support = dist.constraints.real_vector

    def __init__(self, site: str, structure: Structure, priors: Priors, earlier: dict[str, Array], draws: Any) -> None:
        assert priors.coupling is not None
        self.site, self.structure, self.margins, self.joint = site, structure, priors.sites, priors.coupling
        self.earlier = {name: value for name, value in earlier.items() if name in COUPLING_SITES}
        self.draws = draws
        super().__init__(event_shape=priors.sites[site].event_shape)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        def normal(*shape: int) -> Array:
            return jax.random.normal(key, (*sample_shape, *shape))

        if sample_shape not in self.draws:
            self.draws[sample_shape] = draw_coupling(self.structure, self.joint, normal)
        return self.draws[sample_shape][self.site]

    def log_prob(self, value: Array) -> Array:
        """The last site makes up the difference between the margins and the joint density."""
        if len(self.earlier) + 1 < len(coupling_places(self.structure)):
            return self.margins[self.site].log_prob(value)
        W = coupling_of(self.structure, {**self.earlier, self.site: jnp.broadcast_to(value, self.event_shape)})
        return self.joint.log_density(W) - sum(self.margins[site].log_prob(one) for site, one in self.earlier.items())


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
