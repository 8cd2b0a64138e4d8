"""One iteration of hard EM: filter, input step, M-step, and the safeguards that follow it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag, solve_triangular

from bayesfrac.dynamics.blockwise import difference
from bayesfrac.dynamics.fractional import advance, delay
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.structure import shape_noise
from bayesfrac.dynamics.system import System, observed_difference
from bayesfrac.inference.em import regression
from bayesfrac.inference.em.input_step import input_step
from bayesfrac.inference.em.lemma1 import Covariances, Latents, lemma1, total
from bayesfrac.inference.em.regression import Constraints
from bayesfrac.inference.em.theorem1 import Data, theorem1

_NOISE_PRIOR = 0.1
"""Unit noise counts as this many samples, which keeps sigma1 positive definite."""


class Settings(NamedTuple):
    """What an iteration is compiled for."""

    memory: int | None
    noise: str
    warmup: int
    safeguards: bool
    orders: bool
    """Whether any order is estimated."""


class State(NamedTuple):
    system: System
    u: Array  # (trial, time, p)


class Info(NamedTuple):
    """What an iteration found for the parameters it started from."""

    objective: Array  # () penalised log-likelihood under Lemma 1, for each value
    z: Array  # (trial, time, m)
    u: Array  # (trial, time, p) the lasso's solution
    finite: Array  # () whether the new state is finite


def iterate(
    state: State, data: Data, rules: Constraints, penalty: Array, tol: Array, settings: Settings
) -> tuple[State, Info]:
    """The next state. `tol` is the accuracy of the lasso and of the filter's covariances."""
    system, batch, n, m = state.system, data.batch, state.system.n, state.system.m
    weight = batch.weight[..., None]
    (precision1, log_det), precision2 = _inverse(system.sigma1), _inverse(system.sigma2)[0]

    dx, slope = _with_slope(partial(observed_difference, batch), system.alpha[:n], settings)
    older = (data.older @ jnp.swapaxes(system.A_lags, 1, 2).reshape(data.older.shape[1], n)).reshape(dx.shape)
    drive = delay(batch.x) @ system.A[:, :n].T + delay(batch.known) @ system.C.T
    driven = drive + delay(state.u) @ system.B.T
    y = advance((dx - older - driven[..., :n]) * weight)
    if m:
        latents = lemma1(system, y, driven[..., n:], precision1, settings.memory, settings.warmup, tol)
        # No later x has seen a trial's last state, and the padding after it is not part of the trial.
        left = jnp.cumsum(weight[:, ::-1], axis=1)[:, ::-1]
        z = jnp.where(left > 1, latents.filtered, jnp.where(left > 0, latents.predicted, 0.0))
        latents = latents._replace(filtered=z)
    else:
        none, no_cov = dx[..., :0], jnp.zeros((1, 0, 0))
        latents = Latents(none, none, none, Covariances(no_cov, no_cov, jnp.zeros(1)))
    target = jnp.concatenate([dx, jnp.where(data.latent_weight[..., None] > 0, latents.difference, 0.0)], axis=-1)

    u = state.u
    if not settings.safeguards and m:
        penalty = penalty / ((jnp.diag(system.sigma1).mean() ** 0.5 + jnp.diag(system.sigma2).mean() ** 0.5) / 2)
    if u.shape[-1]:
        residual = (
            target - jnp.pad(older, ((0, 0), (0, 0), (0, m))) - drive - delay(latents.filtered) @ system.A[:, n:].T
        )
        precision = block_diag(precision1, precision2) if m else precision1 if settings.safeguards else jnp.eye(n)
        latent_row = advance(data.latent_weight[..., None])[..., 0]
        u = input_step(system.B, precision, advance(residual * weight), latent_row, n, penalty, u, tol)

    slope = jnp.concatenate(
        [slope, _with_slope(partial(difference, latents.filtered), system.alpha[n:], settings)[1]], axis=-1
    )
    new = theorem1(system, data, latents, u, target, slope, rules, lagged=settings.safeguards)
    new = new._replace(sigma1=shape_noise(new.sigma1, settings.noise), sigma2=shape_noise(new.sigma2, settings.noise))
    after = _fix_scales(State(new, u), batch.weight.sum()) if settings.safeguards else State(new, u)

    fit = _log_likelihood(system, y, latents, precision1, log_det, advance(weight))
    prior = 0.5 * (rules.ridge * regression.coefficients_of(system._replace(B=0 * system.B)) ** 2).sum()
    # An input costs no more than at half the threshold, so that the size of a sure spike does not sway the score.
    objective = (fit - prior - penalty * jnp.minimum(abs(state.u), penalty / 2).sum()) / (n * weight.sum())
    finite = jnp.isfinite(sum(leaf.sum() for leaf in jax.tree.leaves(after)))
    return after, Info(objective, latents.filtered, u, finite)


def _inverse(covariance: Array) -> tuple[Array, Array]:
    """The inverse and the log determinant."""
    root = jnp.linalg.cholesky(covariance)
    half = solve_triangular(root, jnp.eye(len(root)), lower=True)
    return half.T @ half, 2 * jnp.log(jnp.diag(root)).sum()


def _with_slope(differenced: Callable[..., Array], alpha: Array, settings: Settings) -> tuple[Array, Array]:
    """A fractional difference and its derivative by the order."""
    if not settings.orders:
        return (value := differenced(alpha, settings.memory)), jnp.zeros_like(value)
    return jax.jvp(lambda order: differenced(order, settings.memory), (alpha,), (jnp.ones_like(alpha),))


def _log_likelihood(
    system: System, y: Array, latents: Latents, precision1: Array, log_det: Array, weight: Array
) -> Array:
    """The sum of the log densities of Lemma 1's innovations, by the matrix inversion lemma."""
    A12 = system.A[: system.n, system.n :]
    predicted = jnp.where(weight > 0, latents.predicted, 0.0)
    innovation = y - predicted @ A12.T
    weighted = innovation @ precision1
    square = (weighted * innovation).sum() - (weighted @ A12 * (latents.filtered - predicted)).sum()
    constant = weight.sum() * (log_det + system.n * np.log(2 * np.pi))
    return -0.5 * (square + constant + total(latents.covariances.log_ratio, weight[..., 0]))


def _fix_scales(state: State, samples: Array) -> State:
    """Hold the latent noise at 1, and give each input a column of unit length in the noise metric.

    Neither scale is identified. Left free, B grows and u shrinks until the penalty no longer keeps u sparse.
    """
    system, n = state.system, state.system.n
    sigma1 = (samples * system.sigma1 + _NOISE_PRIOR * jnp.eye(n)) / (samples + _NOISE_PRIOR)
    B = system.B
    length = jnp.sqrt((B[:n] * (_inverse(sigma1)[0] @ B[:n])).sum(0) + (B[n:] ** 2).sum(0) + 1e-300)
    return State(system._replace(B=B / length, sigma1=sigma1, sigma2=jnp.eye(system.m)), state.u * length)
