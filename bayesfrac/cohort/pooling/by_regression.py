"""A recording's own evidence when all that drives the channels is known: each channel's equation is a regression."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import softmax

from bayesfrac.cohort.pooling.own_evidence import FINE_ORDERS, ORDERS, VAGUE, OwnEvidence, memory_share, refined
from bayesfrac.dynamics.fractional import psi
from bayesfrac.dynamics.structure import ORDER_PRIOR, Structure
from bayesfrac.inference.em.equations import Equations

_JITTER = 1e-13


class _Sums(NamedTuple):
    """Over time, for the fractional difference of each order that is tried."""

    orders: np.ndarray  # (order, channel)
    gram: np.ndarray  # (column, column)
    cross: np.ndarray  # (order, column, channel)
    square: np.ndarray  # (order, channel)


def by_regression(equations: Equations, structure: Structure, drivers: np.ndarray, noise: np.ndarray) -> OwnEvidence:
    """`drivers` (trial, time, column) are regressors beside the channels' past. `noise` is each channel's variance."""
    sums = _sums(equations, structure, drivers)
    rows = [_one_channel(channel, sums, equations, structure, noise[channel]) for channel in range(structure.n)]
    return OwnEvidence(*map(np.array, zip(*rows, strict=True)))


def _sums(equations: Equations, structure: Structure, drivers: np.ndarray) -> _Sums:
    fixed = structure.alpha[: structure.n]
    orders = np.tile(ORDERS[:, None], structure.n) if np.isnan(fixed).any() else fixed[None]
    counted = equations.batch.weight > 0
    regressors = np.concatenate([equations.past, drivers], axis=-1)[counted]
    cross, square = [], []
    for alpha in orders:
        differences = equations.differences(alpha)[0][counted]
        cross.append(regressors.T @ differences)
        square.append((differences**2).sum(0))
    return _Sums(orders, regressors.T @ regressors, np.array(cross), np.array(square))


def _one_channel(
    channel: int, sums: _Sums, equations: Equations, structure: Structure, noise: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    n = structure.n
    lags = max(structure.lags, 1)
    free = np.ones(len(sums.gram), bool)
    free[: n * lags] = np.tile(structure.free[channel, :n], lags)
    inverse = _inverse(sums.gram, free, VAGUE * noise)
    coefficients = sums.cross[..., channel] @ inverse
    left = sums.square[:, channel] - (coefficients * sums.cross[..., channel]).sum(1)
    spare = equations.count - free.sum()
    variance = np.maximum(left, _JITTER * sums.square[:, channel]) / spare

    orders = sums.orders[:, channel]
    weights = coefficients[:, : n * lags].reshape(-1, lags, n).mT
    curve = -spare / 2 * np.log(variance) - _log_mean_information(orders, weights[:, channel].sum(1), equations) / 2
    weights[:, channel] += memory_share(orders, lags, structure.memory)

    if len(orders) > 1:
        belief = softmax(refined(curve) - ((FINE_ORDERS - ORDER_PRIOR.mean) / ORDER_PRIOR.sd) ** 2 / 2)
        weights = refined(weights)
        variance = np.exp(refined(np.log(variance)))
    else:
        belief = np.ones(1)
    mean = np.tensordot(belief, weights, 1)
    given_order = np.einsum("ksls->skl", inverse[: n * lags, : n * lags].reshape(lags, n, lags, n))
    moved = (weights - mean).transpose(1, 2, 0)
    covariance = belief @ variance * given_order + moved * belief @ moved.mT
    return mean, covariance, np.broadcast_to(curve - curve.max(), ORDERS.shape)


def _inverse(gram: np.ndarray, free: np.ndarray, ridge: float) -> np.ndarray:
    """It is zero in the rows and columns that are not free."""
    inverse = np.zeros_like(gram)
    if free.any():
        part = gram[np.ix_(free, free)]
        root = cho_factor(part + np.diag(ridge + _JITTER * len(part) * np.diag(part)))
        inverse[np.ix_(free, free)] = cho_solve(root, np.eye(len(part)))
    return inverse


def _log_mean_information(orders: np.ndarray, own_coupling: np.ndarray, equations: Equations) -> np.ndarray:
    """The channel's mean was estimated too. Integrating it out, as REML does, takes a bias out of the order."""
    level = psi(orders, equations.convolution.length, equations.convolution.memory).cumsum(0) - own_coupling
    return np.log(1 + equations.batch.weight.sum(0) @ level**2)
