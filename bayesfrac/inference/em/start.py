"""A starting point taken from the data."""

import numpy as np

from bayesfrac.dynamics.fractional import convolve
from bayesfrac.dynamics.rows import blank_system, with_structure
from bayesfrac.dynamics.structure import Structure
from bayesfrac.dynamics.system import System
from bayesfrac.inference.em.observed_only import ObservedFit

_SMOOTHING, _SMOOTHING_LAGS = 0.8, 101
_LOADING = 0.4
_SELF_COUPLING = -0.15
_CANDIDATES = 200


def data_start(observed: ObservedFit, structure: Structure, penalty: float, rng: np.random.Generator | None) -> System:
    """The fit of the channels alone, plus latent nodes and inputs where its residuals suggest them.

    Without `rng` the start is the same every time; with it, the latent nodes and inputs are jittered for a restart.
    """
    n, m, alone = structure.n, structure.m, observed.step.system
    equations = observed.step.objective.equations
    counted, residual = equations.batch.weight > 0, equations.errors(alone)
    system = blank_system(structure)._replace(sigma1=alone.sigma1)
    system.B[:n] = _spike_directions(residual[counted], system.sigma1, structure.p, penalty, rng)
    system.alpha[:n] = alone.alpha
    system.alpha[n:] = np.linspace(0.9, 0.5, m) if rng is None else rng.uniform(0.3, 1.1, m)
    system.A[:n, :n] = alone.A
    system.A[:n, n:] = _shared_slow_directions(residual * equations.weight, counted, m, rng)
    system.A[n:, n:] = _SELF_COUPLING * np.eye(m)
    system.C[:n] = alone.C
    return given_start(system._replace(A_lags=alone.A_lags), structure)


def given_start(system: System, structure: Structure) -> System:
    """`system` with the structure imposed, unit latent noise, and inputs of unit length."""
    system = with_structure(system, structure)
    unit = np.r_[np.ones(system.n), np.sqrt(np.diag(system.sigma2))][:, None]
    B = np.where(system.B.any(0), system.B / unit, np.eye(*system.B.shape))
    system = system._replace(A=system.A * unit.T / unit, B=B, C=system.C / unit, sigma2=np.eye(system.m))
    return system._replace(B=B / input_lengths(system))


def input_lengths(system: System) -> np.ndarray:
    """The length of each column of B in the noise metric."""
    return np.sqrt((system.B * np.linalg.solve(system.noise(), system.B)).sum(0) + 1e-300)


def _shared_slow_directions(
    residual: np.ndarray, counted: np.ndarray, count: int, rng: np.random.Generator | None
) -> np.ndarray:
    """Loadings (n, count): the principal components of the smoothed residuals, where a latent node leaves its mark."""
    n, fading = residual.shape[2], np.sqrt(1 - _SMOOTHING**2) * _SMOOTHING ** np.arange(_SMOOTHING_LAGS)
    slow = convolve(residual, fading[:, None])[counted]
    power, directions = np.linalg.eigh(slow.T @ slow / len(slow))
    order = (n - 1 - np.arange(count)) % n
    loadings = directions[:, order] * np.sqrt(np.maximum(power[order], 0)) * _LOADING
    loadings *= np.sign(loadings[abs(loadings).argmax(0), np.arange(count)])
    loadings[:, n:] *= 0.3
    if rng is None or not count:
        return loadings
    rotation = np.linalg.qr(rng.standard_normal((count, count)))[0]
    return loadings @ rotation + 0.1 * rng.standard_normal((n, count))


def _spike_directions(
    residual: np.ndarray, covariance: np.ndarray, count: int, penalty: float, rng: np.random.Generator | None
) -> np.ndarray:
    """(n, count) directions along which the largest residuals line up, found one at a time."""
    root = np.linalg.cholesky(covariance)
    n = len(root)
    white = residual @ np.linalg.inv(root).T
    large = white[np.argsort(-(white**2).sum(1))[:_CANDIDATES]]
    found = np.zeros((n, count))
    for column in range(count):
        if column % n == 0:
            left = large.copy()
        direction = _best_supported(left, penalty, np.eye(n)[column % n], rng)
        found[:, column] = direction * np.sign(direction[abs(direction).argmax()])
        left = left - np.outer(left @ direction, direction)
    return root @ found


def _best_supported(
    points: np.ndarray, penalty: float, fallback: np.ndarray, rng: np.random.Generator | None
) -> np.ndarray:
    """The unit vector along which most points pass the threshold."""
    lengths = np.linalg.norm(points, axis=1, keepdims=True) + 1e-300
    candidates = points / lengths
    threshold = min(penalty, 0.5 * lengths.max())
    support = np.clip(abs(points @ candidates.T) - threshold, 0, 2 * threshold).sum(0)
    if rng is not None:
        support *= rng.uniform(0.5, 1, len(support))
    direction = candidates[support.argmax()]
    for _ in range(3):
        size = points @ direction
        direction = (size - np.clip(size, -threshold, threshold)) @ points + 1e-9 * fallback
        direction /= np.linalg.norm(direction)
    return direction
