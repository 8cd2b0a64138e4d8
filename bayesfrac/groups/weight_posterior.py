"""The posterior of the lag weights: variational for the spreads, and exact for all else given those."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.flatten_util import ravel_pytree
from numpyro.infer import SVI, Trace_ELBO

from bayesfrac.dynamics.compiling import compiled
from bayesfrac.dynamics.precision import Array, float64, to_numpy
from bayesfrac.groups.hierarchy import weight_model
from bayesfrac.groups.mixed_model import Cells, Conditional, Variances
from bayesfrac.groups.sites import derived, prior_centre

SPREAD_DRAWS = 50
_STEPS = 600
_FIRST_RATE, _LAST_RATE = 0.15, 0.01
_FIRST_SD = 0.1
_LEVEL = 0.05
"""The most that the objective may still gain, for each component, over the last sixth of the steps."""


class WeightPosterior(NamedTuple):
    mean: np.ndarray  # (effect, component)
    covariances: np.ndarray  # (spread draw, component, effect, effect) given each draw of the spreads
    draws: np.ndarray  # (draw, effect, component), going round and round the draws of the spreads
    influence: np.ndarray  # (subject, effect, component)
    variance: np.ndarray  # (spread draw, component) between subjects, in one condition
    cell_mean: np.ndarray  # (subject, slot, component)
    cell_variance: np.ndarray
    distance: np.ndarray  # (subject, slot) from the population, as the root mean square of standardised residuals
    converged: bool


@float64
def infer_weights(cells: Cells, kind: np.ndarray, kinds: int, draws: int, seed: int) -> WeightPosterior:
    rng = np.random.default_rng([seed, 0])
    with numpyro.validation_enabled(False):
        losses, sites = to_numpy(_fit_spreads(jax.random.key(rng.integers(2**31)), cells, kind, kinds))
    covariances, drawn = [], []
    mean = influence = cell_mean = cell_square = np.zeros(())
    for index in range(SPREAD_DRAWS):
        given = Conditional(cells, _variances({name: values[index] for name, values in sites.items()}))
        covariances.append(given.covariance)
        drawn.append(given.draw(draws // SPREAD_DRAWS, rng))
        centre, variance = given.cell_moments()
        mean = mean + given.mean / SPREAD_DRAWS
        influence = influence + given.influence() / SPREAD_DRAWS
        cell_mean = cell_mean + centre / SPREAD_DRAWS
        cell_square = cell_square + (variance + centre**2) / SPREAD_DRAWS

    typical = [_typical_variance(sites, name) for name in ("person", "occasion") if f"{name}_spread" in sites]
    between = np.sum(typical, axis=0)
    return WeightPosterior(
        mean=mean,
        covariances=np.array(covariances),
        draws=np.stack(drawn, axis=1).reshape(draws, *mean.shape),
        influence=influence,
        variance=between,
        cell_mean=cell_mean,
        cell_variance=np.maximum(cell_square - cell_mean**2, 0),
        distance=_distance(cells, mean, np.median(between, axis=0)),
        converged=_is_level(losses, len(kind)),
    )


def _variances(sites: dict[str, np.ndarray]) -> Variances:
    person, occasion = (sites.get(f"{name}_spread", 0) * sites.get(f"{name}_oddness", 0) for name in Variances._fields)
    return Variances(person**2, occasion**2)


def _typical_variance(sites: dict[str, np.ndarray], name: str) -> np.ndarray:
    """(spread draw, component) for a subject of median oddness."""
    oddness = np.median(sites[f"{name}_oddness"].reshape(SPREAD_DRAWS, -1), axis=1, keepdims=True)
    return (sites[f"{name}_spread"] * oddness) ** 2


def _distance(cells: Cells, effects: np.ndarray, variance: np.ndarray) -> np.ndarray:
    squares = (cells.values - cells.design @ effects) ** 2 * cells.precision / (1 + cells.precision * variance)
    return np.sqrt(squares.sum(-1) / np.maximum((cells.precision > 0).sum(-1), 1))


def _is_level(losses: np.ndarray, components: int) -> bool:
    earlier, later = np.split(losses[-(_STEPS // 3) :], 2)
    noise = 4 * np.sqrt(2 * later.var() / len(later))
    return bool(np.isfinite(later).all() and earlier.mean() - later.mean() < _LEVEL * components + noise)


@compiled("kinds")
def _fit_spreads(key: Array, cells: Cells, kind: Array, kinds: int) -> tuple[Array, dict[str, Array]]:
    """The loss at each step, and draws of the model's spreads and oddness."""
    model = partial(weight_model, cells, kind, kinds)
    start, split = ravel_pytree(prior_centre(model))

    def guide() -> None:
        """Independent normals. They are drawn in one piece, which compiles far quicker than site by site."""
        centre = numpyro.param("centre", start)
        log_sd = numpyro.param("log_sd", jnp.full_like(start, np.log(_FIRST_SD)))
        values = numpyro.sample("all", dist.Normal(centre, jnp.exp(log_sd)).to_event(), infer={"is_auxiliary": True})
        for name, value in split(values).items():
            numpyro.sample(name, dist.Delta(value, event_dim=value.ndim))

    optimiser = numpyro.optim.Adam(lambda step: _FIRST_RATE * (_LAST_RATE / _FIRST_RATE) ** (step / _STEPS), b2=0.99)
    svi = SVI(model, guide, optimiser, Trace_ELBO())
    state, losses = jax.lax.scan(lambda state, _: svi.stable_update(state), svi.init(key), length=_STEPS)
    fitted = svi.get_params(state)
    drawn = fitted["centre"] + jnp.exp(fitted["log_sd"]) * jax.random.normal(state.rng_key, (SPREAD_DRAWS, len(start)))
    return losses, jax.vmap(lambda flat: derived(model, split(flat)))(drawn)
