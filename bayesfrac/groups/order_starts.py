"""Where the orders' chains begin: at draws from their model on a grid, without conditions and covariates.

A chain seldom leaves the peak at which it begins, so each peak must get about as many chains as it deserves.
"""

import numpy as np
from scipy.special import logsumexp, softmax

from bayesfrac.dynamics.structure import ORDER_PRIOR, Belief
from bayesfrac.groups.hierarchy import ORDER_RANGE, ORDER_SPREAD
from bayesfrac.links.order_curves import ORDERS

_SCORES = np.linspace(-2, 2.5, 10)
"""A grid over the prior of a log spread, in its standard deviations."""
_LOG_PRIOR = -(_SCORES**2) / 2
_FIRST_SPREAD = 0.15


def draw_starts(
    curves: np.ndarray, preference: np.ndarray, count: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """(count, ...) values of some of the model's sites, from the cells' curves (subject, slot, channel, order)."""
    by_channel = _population_curves(curves) + preference
    ranges = _spreads(ORDER_RANGE)
    heights = np.array([_blurred(by_channel, spread).sum(0) for spread in ranges])
    heights += _LOG_PRIOR[:, None] + _log_bell(*ORDER_PRIOR)
    chosen = rng.choice(heights.size, count, p=softmax(heights).ravel())
    range_index, level_index = np.unravel_index(chosen, heights.shape)
    level = ORDERS[level_index]
    beliefs = softmax(by_channel + _log_bell(level[:, None, None], ranges[range_index, None, None]), axis=-1)
    population = np.array([[rng.choice(ORDERS, p=belief) for belief in chain] for chain in beliefs])
    top = {"level": level, "log_range": np.log(ranges[range_index]), "population": population}
    return top | _persons(curves, population)


def _persons(curves: np.ndarray, population: np.ndarray) -> dict[str, np.ndarray]:
    """Each subject near its own peak. One that began on a steep slope would throw the population to another."""
    centre = population[:, None, None, :]
    own = softmax(curves.sum(1, keepdims=True) + _log_bell(centre[..., None], _FIRST_SPREAD), axis=-1) @ ORDERS
    typical = np.full((len(population), 1), np.log(_FIRST_SPREAD))
    return {"person": (own - centre) / _FIRST_SPREAD, "person_typical": typical}


def _population_curves(curves: np.ndarray) -> np.ndarray:
    """(channel, order), with the persons, the occasions and their spreads summed out."""
    spreads = _spreads(ORDER_SPREAD)
    by_occasion = [(curves[:, 0], 0.0)]
    if curves.shape[1] > 1:
        by_occasion = [(_blurred(curves, one).sum(1), prior) for one, prior in zip(spreads, _LOG_PRIOR, strict=True)]
    terms = [
        _blurred(by_subject, spread).sum(0) + occasion_prior + person_prior
        for by_subject, occasion_prior in by_occasion
        for spread, person_prior in zip(spreads, _LOG_PRIOR, strict=True)
    ]
    return logsumexp(terms, axis=0)


def _blurred(curves: np.ndarray, spread: float) -> np.ndarray:
    """From log-likelihoods of an order to those of the mean about which it is spread."""
    kernel = softmax(_log_bell(ORDERS[:, None], spread), axis=1)
    highest = curves.max(-1, keepdims=True)
    return highest + np.log(np.exp(curves - highest) @ kernel.T + 1e-300)


def _spreads(belief: Belief) -> np.ndarray:
    return np.exp(belief.mean + belief.sd * _SCORES)


def _log_bell(mean: np.ndarray | float, sd: np.ndarray | float) -> np.ndarray:
    return -(((ORDERS - mean) / sd) ** 2) / 2
