"""Lemma 1: the fractional Kalman filter that ignores covariances between latent states at different times."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from bayesfrac.dynamics.compiling import as_one_kernel
from bayesfrac.dynamics.fractional import psi
from bayesfrac.dynamics.memory import Memory
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.system import System
from bayesfrac.inference.paper.small_matrices import product

INITIAL_VARIANCE = 100.0
"""One step before the first sample, z is 0 with this variance."""
_WINDOW = 32
_LONGEST_SETTLING = 256


class Covariances(NamedTuple):
    """The first H steps. They do not depend on the data, and later steps repeat the last one."""

    filtered: Array  # (H, m, m) P-hat
    memory: Array  # (H, m, m) sum over j >= 2 of Psi_j P-hat[k-j] Psi_j
    log_ratio: Array  # (H,) log det P-tilde - log det P-hat


class Latents(NamedTuple):
    filtered: Array  # (m, step) z-hat: E z[k] given x up to k + 1
    predicted: Array  # (m, step) z-tilde: E z[k] given x up to k
    difference: Array  # (m, step) D z-hat
    explained: Array  # (step,) how much less than y[k]' sigma1^-1 y[k] the innovation's squared size is
    covariances: Covariances


def lemma1(system: System, y: Array, forcing: Array, precision1: Array, memory: int | None, tol: float) -> Latents:
    """Filter the latent nodes.

        z~[k] = A22 z^[k-1] + forcing[k] - sum_{j>=1} Psi_j z^[k-j]
        z^[k] = z~[k] + P^[k] A12' sigma1^-1 (y[k] - A12 z~[k])

    Args:
        y: (n, trial, time). y[k] = D x[k+1] - A11 x[k] - B1 u[k], which sees z[k] through A12.
        forcing: (m, trial, time). forcing[k] = A21 x[k-1] + B2 u[k-1].
        precision1: The inverse of sigma1.
        tol: The relative change at which the covariances count as settled.
    """
    n = system.n
    A12 = system.A[:n, n:]
    A22 = system.A[n:, n:]
    layout = Memory.of(memory, detail="standard")
    weights = layout.weights(system.alpha[n:])[:, None]
    information = A12.T @ precision1 @ A12
    covariances = _covariances(system, information, y.shape[2], memory, tol)
    gains = covariances.filtered

    def step(past: Array, now: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        k, evidence, push = now
        remembered = (weights * past).sum(0)
        predicted = (A22 * past[0][:, None]).sum(2) + push - remembered
        surprise = evidence - (information * predicted[:, None]).sum(2)
        filtered = predicted + (gains[jnp.minimum(k, len(gains) - 1)] * surprise[:, None]).sum(2)
        return layout.push(past, filtered), jnp.stack([filtered, predicted, filtered + remembered, surprise])

    evidence = jnp.tensordot(A12.T @ precision1, y, 1)
    steps = jnp.arange(y.shape[2]), evidence.T, forcing.T
    states = as_one_kernel(lambda: jax.lax.scan(step, jnp.zeros((layout.size, y.shape[1], system.m)), steps)[1])
    filtered, predicted, difference, surprise = states.transpose(1, 3, 2, 0).reshape(4, system.m, -1)
    explained = (predicted * evidence.reshape(predicted.shape) + filtered * surprise).sum(0)
    return Latents(filtered, predicted, difference, explained, covariances)


def _covariances(system: System, information: Array, length: int, memory: int | None, tol: float) -> Covariances:
    """Run the covariance recursion until it settles.

        P~[k] = (A22 - Psi_1) P^[k-1] (A22 - Psi_1)' + sum_{j>=2} Psi_j P^[k-j] Psi_j + sigma2
        P^[k] = (P~[k]^-1 + A12' sigma1^-1 A12)^-1

    P^ is built as a product X'X, which keeps it symmetric and positive; `P - K A12 P` does not stay so.
    """
    n, m = system.n, system.m
    window = min(memory or _WINDOW, _WINDOW)
    horizon = min(length, _LONGEST_SETTLING)
    coefficients = psi(system.alpha[n:], window + 1)[1:]  # squared, older lags weigh next to nothing
    F = system.A[n:, n:] - jnp.diag(coefficients[0])
    older = coefficients.at[0].set(0)
    weights = older[:, :, None] * older[:, None]

    def step(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        k, _, past, found = carry
        tail = (weights * past).sum(0)
        predicted = product(product(F, past[0]), F.T) + tail + system.sigma2
        root = _whiten(predicted, predicted)[0]
        half, log_ratio = _whiten(jnp.eye(m) + product(product(root, information), root.T), root)
        new = product(half.T, half)
        moving = (abs(new - past[0]).max() > tol * abs(new).max()) | (k == 0)
        now = Covariances(new, tail, log_ratio)
        found = jax.tree.map(lambda kept, value: kept.at[k].set(value), found, now)
        return k + 1, moving, jnp.concatenate([new[None], past[:-1]]), found

    past = jnp.zeros((window, m, m)).at[0].set(INITIAL_VARIANCE * jnp.eye(m))
    blank = Covariances(jnp.zeros((horizon, m, m)), jnp.zeros((horizon, m, m)), jnp.zeros(horizon))
    settle = partial(jax.lax.while_loop, lambda carry: carry[1] & (carry[0] < horizon), step, (0, True, past, blank))
    steps, _, _, found = as_one_kernel(settle)
    return jax.tree.map(lambda kept: kept[jnp.minimum(jnp.arange(horizon), steps - 1)], found)


def _whiten(matrix: Array, right: Array) -> tuple[Array, Array]:
    """L^-1 `right`, where `matrix` is L L', and log det `matrix`. A LAPACK call would break up the kernel."""

    def eliminate(rows: Array, k: Array) -> tuple[Array, tuple[Array, Array]]:
        row = rows[k] * jax.lax.rsqrt(rows[k, k])
        return rows - row[: len(rows), None] * row, (row[len(rows) :], jnp.log(rows[k, k]))

    whitened, log_pivots = jax.lax.scan(eliminate, jnp.hstack([matrix, right]), jnp.arange(len(matrix)))[1]
    return whitened, log_pivots.sum()


def total(values: Array, weight: Array) -> Array:
    """The weighted sum over trials and time (trial, time) of a field of `Covariances`."""
    counts = jnp.pad(weight.sum(0), (0, 1))
    horizon = len(values)
    return jnp.tensordot(counts[:horizon].at[-1].add(counts[horizon:].sum()), values, 1)
