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
from scipy.special import softmax

from bayesfrac.cohort.pooling.hierarchy import OrderCells, order_model
from bayesfrac.cohort.pooling.own_evidence import FINE_ORDERS, ORDERS, refined
from bayesfrac.cohort.pooling.pooled import CHAINS
from bayesfrac.cohort.pooling.sites import derived, prior_centre
from bayesfrac.cohort.pooling.study_design import Design
from bayesfrac.dynamics.compiling import compiled
from bayesfrac.dynamics.precision import Array, float64, to_numpy
from bayesfrac.dynamics.structure import ORDER_PRIOR

_WARMUP = 120
_TREE_DEPTH = 7
_WORST_RHAT = 1.2
_SEPARATE_PEAKS = 0.25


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
def infer_orders(curves: np.ndarray, design: Design, draws: int, seed: int) -> OrderPosterior:
    """`curves` (subject, slot, channel, order) are the cells' log-likelihoods."""
    rng = np.random.default_rng([seed, 1])
    pieces = CubicSpline(ORDERS, curves, axis=-1).c.transpose(2, 3, 4, 1, 0)
    cells = OrderCells(pieces, *np.split(design.matrix, [len(design.conditions)], axis=-1))
    chains = [
        to_numpy(_chain(jax.random.key(rng.integers(2**31)), cells, _start(curves, rng), draws // CHAINS))
        for _ in range(CHAINS)
    ]
    sites = {name: np.concatenate([chain[name] for chain in chains]) for name in chains[0]}
    variances = [values**2 for name, values in sites.items() if name.endswith("_spread")]
    effects = np.array([chain["effects"] for chain in chains])
    agree = (split_gelman_rubin(effects) < _WORST_RHAT).all(0)
    ambiguous = ~agree & (np.ptp(effects.mean(1), axis=0) > _SEPARATE_PEAKS).any(0)
    converged = bool((agree | ambiguous).all())
    return OrderPosterior(sites["effects"], np.sum(variances, axis=0), sites["orders"], ambiguous, converged)


def _start(curves: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(channel,) drawn as if all subjects had one order, so that chains begin at each peak as often as it deserves."""
    log_prior = -(((FINE_ORDERS - ORDER_PRIOR.mean) / ORDER_PRIOR.sd) ** 2) / 2
    beliefs = softmax(refined(curves.sum((0, 1)).T).T + log_prior, axis=1)
    return np.array([rng.choice(FINE_ORDERS, p=belief) for belief in beliefs])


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
