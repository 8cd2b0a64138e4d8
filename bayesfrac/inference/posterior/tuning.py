"""What NUTS learns in its warm-up: the metric and the step size."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import HMCState
from numpyro.infer.hmc_util import dual_averaging

from bayesfrac.inference.posterior.reparameterisation import Reparameterised

LARGEST_DENSE_METRIC = 1000
_METRIC_PRIOR = 10.0
"""The whitening at the mode counts as this many draws."""
_LOCAL_SPEED = 0.7
"""The many local values would otherwise end each trajectory before the parameters have crossed their range."""
_WINDOW = 50
"""The search for a step size starts afresh this often, counted back from the end of a stage."""


class Plan(NamedTuple):
    steps: int
    """The length of one stage of the warm-up."""
    target_accept: float


def pooled_metric(space: Reparameterised, white: np.ndarray, gradient: np.ndarray) -> dict[tuple[str], np.ndarray]:
    """The inverse mass matrix M with M cov(gradient) M = cov(draws), from (chain, draw, size) of each.

    For a Gaussian posterior M is its covariance, even from few draws; on a curved one it allows for the sharp bends.
    Each chain is centred on its own mean, so that chains in different modes do not stretch it.
    """
    count, draws, slopes = (
        space.n_parameters,
        *((values - values.mean(1, keepdims=True)).reshape(-1, values.shape[2]) for values in (white, gradient)),
    )
    diagonal = np.sqrt(((draws**2).sum(0) + _METRIC_PRIOR) / ((slopes**2).sum(0) + _METRIC_PRIOR))
    metric = {("parameters",): diagonal[:count]} | (
        {("locals",): _LOCAL_SPEED**2 * diagonal[count:]} if len(space.local_sd) else {}
    )
    if count <= LARGEST_DENSE_METRIC:
        spread, sharpness = (a[:, :count].T @ a[:, :count] + _METRIC_PRIOR * np.eye(count) for a in (draws, slopes))
        root = np.linalg.cholesky(spread)
        values, vectors = np.linalg.eigh(root.T @ sharpness @ root)
        half = root @ vectors / values**0.25
        metric["parameters",] = half @ half.T
    return metric


def start_tuning(state: HMCState) -> HMCState:
    search = dual_averaging()[0](jnp.log(10 * state.adapt_state.step_size))
    return state._replace(adapt_state=state.adapt_state._replace(ss_state=search))


def tune(state: HMCState, plan: Plan) -> HMCState:
    """Adapt the step size after each of the transitions of a stage.

    NumPyro's own schedule gives the last search a tenth of a short warm-up, which ends it at a step so long that the
    chain never moves.
    """
    left, (begin, update) = plan.steps - state.i, dual_averaging()
    search = update(plan.target_accept - state.accept_prob, state.adapt_state.ss_state)
    ends = left % _WINDOW == 0
    log_step = jnp.clip(jnp.where(ends, search[1], search[0]), -100, 100)
    search = jax.tree.map(lambda new, old: jnp.where(ends, new, old), begin(np.log(10) + log_step), search)
    step_size = jnp.where(left >= 0, jnp.exp(log_step), state.adapt_state.step_size)
    return state._replace(adapt_state=state.adapt_state._replace(step_size=step_size, ss_state=search))
