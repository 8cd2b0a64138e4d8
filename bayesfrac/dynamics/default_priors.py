"""The default priors, described without NumPyro. They are meant for scaled data, whose noise is near 1."""

from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.special import ndtr, ndtri

from bayesfrac.dynamics.coupling_prior import CONCENTRATION, CouplingPrior, Shrinkage
from bayesfrac.dynamics.fractional import ORDER_BOUNDS
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.sites import (
    COUPLING_SITES,
    Sites,
    coupling_of,
    coupling_places,
    disassemble,
    draw_coupling,
    places,
    site_shapes,
)
from bayesfrac.dynamics.structure import KNOWN_SD, LATENT_ORDER_PRIOR, LATENT_SELF_PRIOR, ORDER_PRIOR, Structure
from bayesfrac.dynamics.system import System

LOG_NOISE_MEAN, LOG_NOISE_SD = -0.3, 0.4
SENSOR_SCALE = 0.5
INPUT_VARIANCE = 2.0
"""That of the inputs' prior, Laplace(0, 1)."""


class Default(NamedTuple):
    """A distribution, by its name and arguments in NumPyro."""

    family: str
    arguments: tuple[Any, ...]
    bounds: dict[str, float] | None = None

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        match self.family, self.arguments:
            case "Normal", (loc, scale):
                return rng.normal(loc, scale, shape)
            case "LogNormal", (loc, scale):
                return rng.lognormal(loc, scale, shape)
            case "HalfNormal", (scale,):
                return abs(rng.normal(0, scale, shape))
            case "TruncatedNormal", (loc, scale) if self.bounds:
                low, high = (ndtr((self.bounds[end] - loc) / scale) for end in ("low", "high"))
                return loc + scale * ndtri(rng.uniform(low, high, shape))
            case "LKJCholesky", (size, concentration):
                return _correlation_roots(size, concentration, shape[0], rng)
        raise NotImplementedError(self.family)

    def log_prob(self, value: np.ndarray) -> np.ndarray:
        """Terms that add up to the log density, up to a constant."""
        match self.family, self.arguments:
            case "Normal" | "TruncatedNormal", (loc, scale):
                return -(((value - loc) / scale) ** 2) / 2
            case "LogNormal", (loc, scale):
                return -(((np.log(value) - loc) / scale) ** 2) / 2 - np.log(value)
            case "HalfNormal", (scale,):
                return -((value / scale) ** 2) / 2
            case "LKJCholesky", (size, concentration):
                return (2 * concentration + size - 3 - np.arange(size)) * np.log(np.linalg.diagonal(value))
        raise NotImplementedError(self.family)


def default_priors(structure: Structure, shrinkage: Shrinkage | None) -> dict[str, Default]:
    """Of every site but `u`. With `shrinkage`, the channels' coupling has the margins of the learned prior."""
    bounds = dict(zip(("low", "high"), ORDER_BOUNDS, strict=True))
    concentration = shrinkage.concentration if shrinkage else CONCENTRATION
    priors = {
        "order": Default("TruncatedNormal", ORDER_PRIOR, bounds),
        "latent_order": Default("TruncatedNormal", LATENT_ORDER_PRIOR, bounds),
        "latent_self_coupling": Default("Normal", LATENT_SELF_PRIOR),
        "input_effect": Default("Normal", (0.0, 0.5)),
        "latent_input_effect": Default("Normal", (0.0, 0.3)),
        "known_effect": Default("Normal", (0.0, KNOWN_SD)),
        "noise_sd": Default("LogNormal", (LOG_NOISE_MEAN, LOG_NOISE_SD)),
        "noise_correlation": Default("LKJCholesky", (structure.n, concentration)),
        "sensor_sd": Default("HalfNormal", (SENSOR_SCALE,)),
    }
    spreads = _spreads(structure, shrinkage.prior(structure.lags) if shrinkage else None)
    for site, (field, where) in places(structure).items():
        if site not in priors:
            priors[site] = Default("Normal", (0.0, spreads[field][where]))
    return {site: priors[site] for site in site_shapes(structure)}


def draw_sites(
    structure: Structure, replaced: Sites, shrinkage: Shrinkage | None, seed: int, count: int = 1000
) -> dict[str, np.ndarray]:
    """(draw, ...) of every site but `u`."""
    rng, shapes = np.random.default_rng([seed, 7]), site_shapes(structure)
    values = {}
    for site, default in default_priors(structure, shrinkage).items():
        shape = (count, *shapes[site])
        if site in replaced:
            key, repeats = jax.random.PRNGKey(rng.integers(2**31)), shape[: len(shape) - len(replaced[site].shape())]
            values[site] = np.asarray(replaced[site].sample(key, repeats))
        else:
            values[site] = default.draw(shape, rng)
    if (coupling := joint_coupling(structure, replaced, shrinkage)) is not None:
        values |= draw_coupling(structure, coupling, lambda *shape: rng.standard_normal((count, *shape)))
    return values


def log_priors(structure: Structure, replaced: Sites, shrinkage: Shrinkage | None, draws: System) -> dict[str, Array]:
    """(draw,) for every site but `u`, each up to a constant. Those with a joint prior are together, as `coupling`."""
    values, coupling = disassemble(structure, draws), joint_coupling(structure, replaced, shrinkage)
    found = {} if coupling is None else {"coupling": coupling.log_density(coupling_of(structure, values))}
    for site, default in default_priors(structure, shrinkage).items():
        if coupling is None or site not in COUPLING_SITES:
            terms = replaced.get(site, default).log_prob(values[site])
            found[site] = np.reshape(terms, (len(terms), -1)).sum(1)
    return found


def joint_coupling(structure: Structure, replaced: Sites, shrinkage: Shrinkage | None) -> CouplingPrior | None:
    """The learned prior of the `COUPLING_SITES`. Replacing one of them leaves the others their margins."""
    if shrinkage is None or set(replaced) & set(COUPLING_SITES) or not coupling_places(structure):
        return None
    return shrinkage.prior(structure.lags)


def _spreads(structure: Structure, coupling: CouplingPrior | None) -> dict[str, np.ndarray]:
    """The standard deviations of `A` and `A_lags`."""
    n = structure.n
    A, A_lags = structure.coupling_sd(), structure.lag_sd()
    if coupling is not None:
        by_lag = coupling.sd().reshape(n, -1, n).swapaxes(0, 1)
        A[:n, :n], A_lags = by_lag[0], by_lag[1:]
    return {"A": A, "A_lags": A_lags}


def _correlation_roots(size: int, concentration: float, count: int, rng: np.random.Generator) -> np.ndarray:
    """The correlation of a Wishart matrix has the LKJ distribution. This is Bartlett's factor of one."""
    degrees = 2 * concentration + size - 1 - np.arange(size)
    roots = np.tril(rng.standard_normal((count, size, size)), -1)
    roots += np.sqrt(rng.chisquare(degrees, (count, size)))[..., None] * np.eye(size)
    return roots / np.linalg.norm(roots, axis=2, keepdims=True)
