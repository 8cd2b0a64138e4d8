"""Lemma 1: the fractional Kalman filter that ignores covariances between latent states at different times."""

from typing import NamedTuple

import numpy as np

from bayesfrac.dynamics.fractional import psi
from bayesfrac.dynamics.memory import Memory
from bayesfrac.dynamics.system import System

INITIAL_VARIANCE = 100.0
"""One step before the first sample, z is 0 with this variance."""
_WINDOW = 32
"""The covariances remember this many lags. Squared, the weights of older ones are next to nothing."""
_MOST_COVARIANCES = 256


class Covariances(NamedTuple):
    """The first H steps. They do not depend on the data, and later steps repeat the last, the steady state."""

    filtered: np.ndarray  # (H, m, m) P-hat
    memory: np.ndarray  # (H, m, m) sum over j >= 2 of Psi_j P-hat[k-j] Psi_j
    log_ratio: np.ndarray  # (H,) log det P-tilde - log det P-hat


class Filtered(NamedTuple):
    """Series are (trial, time, m)."""

    filtered: np.ndarray  # z-hat: E z[k] given x up to k + 1
    predicted: np.ndarray  # z-tilde: E z[k] given x up to k
    difference: np.ndarray  # D z-hat
    covariances: Covariances


def lemma1(system: System, y: np.ndarray, forcing: np.ndarray, memory: int | None, tol: float = 1e-9) -> Filtered:
    """Filter the latent nodes.

        z~[k] = A22 z^[k-1] + forcing[k] - sum_{j>=1} Psi_j z^[k-j]
        z^[k] = z~[k] + P^[k] A12' sigma1^-1 (y[k] - A12 z~[k])

    Args:
        y: (trial, time, n). y[k] = D x[k+1] - A11 x[k] - B1 u[k], which sees z[k] through A12.
        forcing: (trial, time, m). forcing[k] = A21 x[k-1] + B2 u[k-1].
        tol: The relative change at which the covariances have reached their steady state.
    """
    n, (trials, length, m) = system.n, forcing.shape
    if not m:
        return Filtered(forcing, forcing, forcing, Covariances(np.zeros((1, 0, 0)), np.zeros((1, 0, 0)), np.zeros(1)))
    A12, A22 = system.A[:n, n:], system.A[n:, n:]
    weighted = np.linalg.solve(system.sigma1, A12)
    evidence, information = y @ weighted, A12.T @ weighted
    covariances = _covariances(system, information, length, memory, tol)
    steady = len(covariances.filtered) - 1

    layout = Memory.of(memory, detail="standard")
    weights = layout.weights(system.alpha[n:])[:, None]
    past = np.zeros((layout.size, trials, m))
    filtered, predicted, remembered = np.empty((3, length, trials, m))
    for k in range(length):
        remembered[k] = (weights * past).sum(0)
        predicted[k] = past[0] @ A22.T + forcing[:, k] - remembered[k]
        innovation = evidence[:, k] - predicted[k] @ information
        filtered[k] = predicted[k] + innovation @ covariances.filtered[min(k, steady)]
        past = layout.push(past, filtered[k])
    difference = filtered + remembered
    return Filtered(filtered.swapaxes(0, 1), predicted.swapaxes(0, 1), difference.swapaxes(0, 1), covariances)


def _covariances(system: System, information: np.ndarray, length: int, memory: int | None, tol: float) -> Covariances:
    """Run the covariance recursion to its steady state.

        P~[k] = (A22 - Psi_1) P^[k-1] (A22 - Psi_1)' + sum_{j>=2} Psi_j P^[k-j] Psi_j + sigma2
        P^[k] = (P~[k]^-1 + A12' sigma1^-1 A12)^-1

    P^ is built as a product X'X, which keeps it symmetric and positive; `P - K A12 P` does not stay so.
    """
    n, identity = system.n, np.eye(system.m)
    weights = psi(system.alpha[n:], _WINDOW + 1, memory)[1:]
    transition = system.A[n:, n:] - np.diag(weights[0])
    older = weights[1:, :, None] * weights[1:, None]
    past = np.zeros((_WINDOW, *identity.shape))
    past[0] = INITIAL_VARIANCE * identity
    steps = []
    for k in range(min(length, _MOST_COVARIANCES)):
        remembered = (older * past[1:]).sum(0)
        predicted_root = np.linalg.cholesky(transition @ past[0] @ transition.T + remembered + system.sigma2)
        update_root = np.linalg.cholesky(identity + predicted_root.T @ information @ predicted_root)
        half = np.linalg.solve(update_root, predicted_root.T)
        filtered = half.T @ half
        steps.append((filtered, remembered, 2 * np.log(update_root.diagonal()).sum()))
        if k and not abs(filtered - past[0]).max() > tol * abs(filtered).max():
            break
        past = np.concatenate([filtered[None], past[:-1]])
    return Covariances(*map(np.array, zip(*steps, strict=True)))


def total(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The sum over trials and time of a field of `Covariances`, with weights (trial, time, 1)."""
    step = np.minimum(np.arange(weight.shape[1]), len(values) - 1)
    return np.tensordot(np.bincount(step, weight.sum((0, 2)), len(values)), values, 1)
