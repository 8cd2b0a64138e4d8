"""A starting point taken from the data."""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from bayesfrac.dynamics.structure import Structure, shape_noise
from bayesfrac.dynamics.system import Batch, System
from bayesfrac.inference.em.autoregression import fit_autoregression, starting_orders

_SMOOTHING = 0.8
_LOADING = 0.4
_CANDIDATES = 200


def data_start(
    batch: Batch, structure: Structure, shrinkage: float, penalty: float, rng: np.random.Generator | None
) -> System:
    """The model without latent nodes, plus latent nodes and inputs where its residuals suggest them.

    With latent nodes the channels start uncoupled, so that what they share is first offered to the latent nodes.
    Without `rng` the start is the same every time; with it, the latent nodes and inputs are jittered for a restart.
    """
    n, m = structure.n, structure.m
    orders = starting_orders(batch, structure)
    observed, residual = fit_autoregression(batch, structure, shrinkage, orders)
    counted = np.asarray(batch.weight) > 0
    residual = residual[counted]
    covariance = residual.T @ residual / len(residual)
    covariance += (1e-6 * np.trace(covariance) / n + 1e-10) * np.eye(n)
    B1 = _spike_directions(residual, covariance, structure.p, penalty, rng)
    A = np.pad(observed.A, (0, m))
    if m:
        uncoupled = replace(structure, free=structure.free & np.eye(n + m, dtype=bool))
        observed, residual = fit_autoregression(batch, uncoupled, shrinkage, orders)
        A = np.block(
            [[observed.A, _shared_slow_directions(residual, counted, m, rng)], [np.zeros((m, n)), -0.15 * np.eye(m)]]
        )
    latent_orders = np.linspace(0.9, 0.5, m) if rng is None else rng.uniform(0.3, 1.1, m)
    B, C = (np.pad(block, ((0, m), (0, 0))) for block in (B1, observed.C))
    return given_start(System(np.r_[orders, latent_orders], A, observed.A_lags, B, C, covariance, np.eye(m)), structure)


def given_start(system: System, structure: Structure, rescale: bool = True) -> System:
    """`system` with the structure imposed and, if `rescale`, with the scales that the iterations keep."""
    n, m = structure.n, structure.m
    system = system._replace(
        alpha=np.where(np.isnan(structure.alpha), system.alpha, structure.alpha),
        A=system.A * structure.free,
        A_lags=system.A_lags * structure.free[:n, :n],
        sigma1=shape_noise(system.sigma1, structure.noise),
    )
    if not rescale:
        return system
    unit = np.r_[np.ones(n), np.sqrt(np.diag(system.sigma2))][:, None]
    B = np.where(system.B.any(0), system.B / unit, np.eye(*system.B.shape))
    length = np.sqrt((B[:n] * np.linalg.solve(system.sigma1, B[:n])).sum(0) + (B[n:] ** 2).sum(0))
    return system._replace(A=system.A * unit.T / unit, B=B / length, C=system.C / unit, sigma2=np.eye(m))


def _shared_slow_directions(
    residual: np.ndarray, counted: np.ndarray, count: int, rng: np.random.Generator | None
) -> np.ndarray:
    """Loadings (n, count): the principal components of the smoothed residuals, where a latent node leaves its mark."""
    n = residual.shape[2]
    slow = lfilter([np.sqrt(1 - _SMOOTHING**2)], [1, -_SMOOTHING], residual, axis=1)[counted]
    power, directions = np.linalg.eigh(slow.T @ slow / len(slow))
    order = (n - 1 - np.arange(count)) % n
    loadings = directions[:, order] * np.sqrt(np.maximum(power[order], 0)) * _LOADING
    loadings *= np.sign(loadings[abs(loadings).argmax(0), np.arange(count)])
    loadings[:, n:] *= 0.3
    if rng is not None:
        loadings = loadings @ np.linalg.qr(rng.standard_normal((count, count)))[0] + 0.1 * rng.standard_normal(
            (n, count)
        )
    return loadings


def _spike_directions(
    residual: np.ndarray, covariance: np.ndarray, count: int, penalty: float, rng: np.random.Generator | None
) -> np.ndarray:
    """(n, count) directions along which the largest residuals line up, found one at a time."""
    root = np.linalg.cholesky(covariance)
    white = residual @ np.linalg.inv(root).T
    large = white[np.argsort(-(white**2).sum(1))[:_CANDIDATES]]
    found = np.zeros((len(root), count))
    for column in range(count):
        if column % len(root) == 0:
            left = large.copy()
        lengths = np.linalg.norm(left, axis=1, keepdims=True) + 1e-300
        sizes = abs(left @ (left / lengths).T)
        threshold = min(penalty, 0.5 * lengths.max())
        support = np.minimum(np.maximum(sizes - threshold, 0), 2 * threshold).sum(0)
        if rng is not None:
            support *= rng.uniform(0.5, 1, len(support))
        direction = left[support.argmax()] / lengths[support.argmax()]
        for _ in range(3):
            size = left @ direction
            direction = (size - np.clip(size, -threshold, threshold)) @ left + 1e-9 * np.eye(len(root))[
                column % len(root)
            ]
            direction /= np.linalg.norm(direction)
        found[:, column] = direction * np.sign(direction[abs(direction).argmax()])
        left = left - np.outer(left @ direction, direction)
    return root @ found
