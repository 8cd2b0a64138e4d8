"""Draws of the parameters from their priors. NumPy draws the usual ones, which saves seconds of compiling."""

import jax
import numpy as np
import numpyro.distributions as dist
from scipy.special import ndtr, ndtri

from bayesfrac.dynamics.compiling import compiled
from bayesfrac.dynamics.precision import Array, to_numpy
from bayesfrac.dynamics.priors import Priors, assemble
from bayesfrac.dynamics.structure import Structure
from bayesfrac.dynamics.system import System


def sample_prior(structure: Structure, priors: Priors, seed: int, count: int = 1000) -> System:
    """A stack of systems. The coupling's entries are drawn from their margins, each on its own."""
    rng = np.random.default_rng([seed, 7])
    values = {site: draw(prior, count, rng) for site, prior in priors.sites.items() if site != "u"}
    return to_numpy(_assemble_all(structure, values))


def draw(prior: dist.Distribution, count: int, rng: np.random.Generator) -> np.ndarray:
    shape = (count, *prior.shape())
    base = prior
    while isinstance(base, dist.Independent | dist.ExpandedDistribution):
        base = base.base_dist
    match base:
        case dist.Normal():
            return rng.normal(base.loc, base.scale, shape)
        case dist.LogNormal():
            return rng.lognormal(base.loc, base.scale, shape)
        case dist.HalfNormal():
            return abs(rng.normal(0, base.scale, shape))
        case dist.TwoSidedTruncatedDistribution(base_dist=dist.Normal() as normal):
            loc, scale, low, high = map(np.asarray, (normal.loc, normal.scale, base.low, base.high))
            return loc + scale * ndtri(rng.uniform(ndtr((low - loc) / scale), ndtr((high - loc) / scale), shape))
        case dist.LKJCholesky():
            return _correlation_roots(base.dimension, float(base.concentration), count, rng)
    return np.asarray(prior.sample(jax.random.PRNGKey(rng.integers(2**31)), (count,)))


def _correlation_roots(size: int, concentration: float, count: int, rng: np.random.Generator) -> np.ndarray:
    """The correlation of a Wishart matrix has the LKJ distribution. This is Bartlett's factor of one."""
    freedom = 2 * concentration + size - 1 - np.arange(size)
    roots = np.tril(rng.standard_normal((count, size, size)), -1)
    roots += np.sqrt(rng.chisquare(freedom, (count, size)))[..., None] * np.eye(size)
    return roots / np.linalg.norm(roots, axis=2, keepdims=True)


@compiled("structure")
def _assemble_all(structure: Structure, values: dict[str, Array]) -> System:
    return jax.vmap(lambda one: assemble(structure, one))(values)
