"""The group's model, in NumPyro. It has one part for the lag weights and one for the orders, of the same form:

    value of a subject in a condition = the population's + covariates + person + occasion

`person` is what a subject keeps from one condition to the next, and `occasion` is the rest. Where nobody has two
conditions they cannot be told apart, and `person` stands for both.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.structure import ORDER_PRIOR, Belief
from bayesfrac.groups.mixed_model import Cells, Variances, log_marginal
from bayesfrac.links.order_curves import ORDERS
from bayesfrac.models.factor import factor

WEIGHT_SPREAD = Belief(0.0, 1.5)
"""Of the logarithm of a spread, in units of a fit's typical error."""
ORDER_SPREAD = Belief(float(np.log(0.05)), 1.0)
ORDER_RANGE = Belief(float(np.log(0.2)), 0.7)
"""Of the logarithm of how much the channels' orders differ in the population."""
VARIETY = Belief(float(np.log(0.25)), 0.7)
"""Of the logarithm of how much the log spreads of one kind differ."""
ODDNESS_SCALE = 0.2
ORDER_EFFECT_SD = 0.2
_HEAVY_TAILS = 4.0


class OrderCells(NamedTuple):
    pieces: Array  # (subject, slot, channel, interval, power) each order's log-likelihood, as a cubic spline
    preference: Array  # (channel, interval, power) `plain_coupling`, in the same form
    condition: Array  # (subject, slot, condition)
    covariates: Array  # (subject, slot, covariate)


def weight_model(cells: Cells, kind: Array, kinds: int) -> None:
    """Effects, persons and occasions are Gaussian, and are integrated out. What is left to sample is their spreads."""
    subjects, slots, _ = cells.values.shape
    person = spreads("person", WEIGHT_SPREAD, kind, kinds) * oddness("person", (subjects, 1))
    occasion = jnp.zeros((1, 1, 1))
    if slots > 1:
        occasion = spreads("occasion", WEIGHT_SPREAD, kind, kinds) * oddness("occasion", (subjects, slots, 1))
    factor("fits", log_marginal(cells, Variances(person**2, occasion**2)).sum())


def order_model(cells: OrderCells) -> None:
    """An order's likelihood is not Gaussian, so here every subject's order is sampled."""
    subjects, slots, channels = cells.pieces.shape[:3]
    one_kind = np.zeros(channels, int)
    level = numpyro.sample("level", dist.Normal(*ORDER_PRIOR))
    log_range = numpyro.sample("log_range", dist.Normal(*ORDER_RANGE))
    population = numpyro.sample("population", _many(dist.Normal(level, jnp.exp(log_range)), channels))
    factor("own_coupling", _on_spline(cells.preference, population).sum())
    shifts = _normal("shift", ORDER_EFFECT_SD, cells.condition.shape[-1], channels)
    slopes = _normal("slope", ORDER_EFFECT_SD, cells.covariates.shape[-1], channels)
    conditions = population + shifts - shifts.mean(0)
    numpyro.deterministic("effects", jnp.concatenate([conditions, slopes]))

    orders = cells.condition @ conditions + cells.covariates @ slopes
    orders += _normal("person", spreads("person", ORDER_SPREAD, one_kind, 1), subjects, 1, channels)
    if slots > 1:
        orders += _normal("occasion", spreads("occasion", ORDER_SPREAD, one_kind, 1), subjects, slots, channels)
    numpyro.deterministic("orders", orders)
    factor("fits", _on_spline(cells.pieces, orders).sum())


def spreads(name: str, belief: Belief, kind: Array, kinds: int) -> Array:
    """One for each parameter. Those of a kind are alike, to a degree that is learned, and a few may be far off."""
    typical = numpyro.sample(f"{name}_typical", _many(dist.Normal(*belief), kinds))
    log_variety = numpyro.sample(f"{name}_variety", _many(dist.Normal(*VARIETY), kinds))
    departure = numpyro.sample(f"{name}_departure", _many(dist.StudentT(_HEAVY_TAILS), len(kind)))
    return numpyro.deterministic(f"{name}_spread", jnp.exp(typical[kind] + jnp.exp(log_variety)[kind] * departure))


def oddness(name: str, shape: tuple[int, ...]) -> Array:
    """Some recordings lie further from the population in everything. They count for less, and are shrunk less."""
    logs = numpyro.sample(f"{name}_log_oddness", _many(dist.StudentT(_HEAVY_TAILS, 0, ODDNESS_SCALE), *shape))
    return numpyro.deterministic(f"{name}_oddness", jnp.exp(logs))


def _normal(name: str, sd: Array, *shape: int) -> Array:
    return sd * numpyro.sample(name, _many(dist.Normal(), *shape)) if all(shape) else jnp.zeros(shape)


def _many(distribution: dist.Distribution, *shape: int) -> dist.Distribution:
    return distribution.expand(shape).to_event()


def _on_spline(pieces: Array, orders: Array) -> Array:
    """Beyond the orders' bounds it falls steeply."""
    step = ORDERS[1] - ORDERS[0]
    inside = jnp.clip(orders, ORDERS[0], ORDERS[-1])
    interval = jnp.minimum((inside - ORDERS[0]) // step, len(ORDERS) - 2).astype(int)
    offset = inside - ORDERS[0] - step * interval
    cubic = jnp.take_along_axis(pieces, interval[..., None, None], axis=-2)[..., 0, :]
    return jnp.polyval(jnp.moveaxis(cubic, -1, 0), offset, unroll=4) - ((orders - inside) / step) ** 2 / 2
