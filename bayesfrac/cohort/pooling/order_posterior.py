"""The posterior of the orders, by NUTS."""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax.flatten_util import ravel_pytree
from numpyro.diagnostics import split_gelman_rubin
from numpyro.infer.hmc import hmc
from numpyro.infer.util import log_density
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp, softmax

from bayesfrac.cohort.pooling.hierarchy import ORDER_SPREAD, OrderCells, order_model
from bayesfrac.cohort.pooling.own_evidence import ORDERS, order_belief
from bayesfrac.cohort.pooling.pooled import CHAINS
from bayesfrac.cohort.pooling.sites import derived, prior_centre
from bayesfrac.cohort.pooling.study_design import Design
from bayesfrac.dynamics.compiling import compiled
from bayesfrac.dynamics.precision import Array, float64, to_numpy

_WARMUP = 120
_TREE_DEPTH = 7
_WORST_RHAT = 1.2
_SEPARATE_PEAKS = 0.25
_SPREAD_GRID = np.linspace(-2, 2.5, 10)


class OrderPosterior(NamedTuple):
    draws: np.ndarray  # (draw, effect, channel), chain after chain
    variance: np.ndarray  # (draw, channel) between subjects, in one condition
    cell_draws: np.ndarray  # (draw, subject, slot, channel)
    ambiguous: np.ndarray  # (channel,) True where the chains found separate peaks
    converged: bool
    """Whether the chains agree on all other channels."""


def fixed_orders(orders: np.ndarray, design: Design, draws: int) -> OrderPosterior:
    is_condition = np.arange(design.matrix.shape[-1]) < len(design.conditions)
    return OrderPosterior(
        draws=np.tile(np.outer(is_condition, orders), (draws, 1, 1)),
        variance=np.zeros((draws, len(orders))),
        cell_draws=np.tile(orders, (1, *design.filled.shape, 1)),
        ambiguous=np.zeros(len(orders), bool),
        converged=True,
    )


@float64
def infer_orders(curves: np.ndarray, preference: np.ndarray, design: Design, draws: int, seed: int) -> OrderPosterior:
    """`curves` (subject, slot, channel, order) are the cells' log-likelihoods. `preference` is `plain_coupling`."""
    rng = np.random.default_rng([seed, 1])
    cells = OrderCells(
        _pieces(curves), _pieces(preference), *np.split(design.matrix, [len(design.conditions)], axis=-1)
    )
    beliefs = order_belief(_rough_curves(curves) + preference)
    starts = np.transpose([rng.choice(ORDERS, CHAINS, p=belief) for belief in beliefs])
    chains = [to_numpy(_chain(jax.random.key(rng.integers(2**31)), cells, start, draws // CHAINS)) for start in starts]
    sites = {name: np.concatenate([chain[name] for chain in chains]) for name in chains[0]}
    variances = [values**2 for name, values in sites.items() if name.endswith("_spread")]
    effects = np.array([chain["effects"] for chain in chains])
    agree = (split_gelman_rubin(effects) < _WORST_RHAT).all(0)
    ambiguous = ~agree & (np.ptp(effects.mean(1), axis=0) > _SEPARATE_PEAKS).any(0)
    converged = bool((agree | ambiguous).all())
    return OrderPosterior(sites["effects"], np.sum(variances, axis=0), sites["orders"], ambiguous, converged)


def _pieces(curves: np.ndarray) -> np.ndarray:
    """From (..., order) to a cubic spline (..., interval, power)."""
    return np.moveaxis(CubicSpline(ORDERS, curves, axis=-1).c, (0, 1), (-1, -2))


def _rough_curves(curves: np.ndarray) -> np.ndarray:
    """(channel, order): the likelihood of the population's orders on a grid, without conditions and covariates.

    Chains begin at draws from it, so that each peak gets about as many as it deserves.
    """
    by_subject = [curves[:, 0]]
    log_priors = [0.0]
    if curves.shape[1] > 1:
        by_subject = [_blurred(curves, occasion).sum(1) for occasion in _SPREAD_GRID]
        log_priors = list(-(_SPREAD_GRID**2) / 2)
    terms = [
        _blurred(subject_curves, person).sum(0) + log_prior - person**2 / 2
        for subject_curves, log_prior in zip(by_subject, log_priors, strict=True)
        for person in _SPREAD_GRID
    ]
    return logsumexp(terms, axis=0)


def _blurred(curves: np.ndarray, score: float) -> np.ndarray:
    """Log-likelihoods of the mean of an order, whose spread is `score` standard deviations along its prior."""
    spread = np.exp(ORDER_SPREAD.mean + ORDER_SPREAD.sd * score)
    kernel = softmax(-(((ORDERS[:, None] - ORDERS) / spread) ** 2) / 2, axis=0)
    highest = curves.max(-1, keepdims=True)
    return highest + np.log(np.exp(curves - highest) @ kernel + 1e-300)


@compiled("draws")
def _chain(key: Array, cells: OrderCells, population: Array, draws: int) -> dict[str, Array]:
    """Draws of the model's deterministic sites."""

    model = partial(order_model, cells)
    flat, split = ravel_pytree(prior_centre(model) | {"population": population})
    begin, step = hmc(lambda flat: -log_density(model, (), {}, split(flat))[0])

    def transition(state: Array, _: None) -> tuple[Array, Array]:
        state = step(state)
        return state, state.z

    first = begin(flat, _WARMUP, step_size=0.05, max_tree_depth=_TREE_DEPTH, rng_key=key)
    kept = jax.lax.scan(transition, first, length=_WARMUP + draws)[1][_WARMUP:]
    return jax.vmap(lambda flat: derived(model, split(flat)))(kept)
