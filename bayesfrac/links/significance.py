"""A p-value and a strength for each ordered pair, and for what two channels share within one sample."""

import numpy as np
from scipy.special import chdtrc

from bayesfrac.dynamics.coupling_prior import Shrinkage, changes
from bayesfrac.links.inclusion import presence
from bayesfrac.links.sandwich import inflations, orthonormal, robust_covariance
from bayesfrac.links.unshrunk import Unshrunk, inverse_root

_PRESENT = 10.0
"""The fit's prior is for all pairs, most of which have no link. One that is present has this times its variance."""


def directed(
    links: Unshrunk, shrinkage: Shrinkage, tested: np.ndarray, correlation: np.ndarray, lead: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Strengths and p-values (target, source), NaN where not `tested`.

    `correlation` is that of `shared`, and `lead` the share of it that counts towards each direction's strength.
    """
    strength, p = np.full((2, *tested.shape), np.nan)
    size = np.outer(np.diag(shrinkage.noise), np.diag(np.linalg.inv(shrinkage.noise)))
    by_lag = _lag_covariance(shrinkage, links.estimate.shape[-1])
    for source in np.flatnonzero(tested.any(0)).tolist():
        targets = np.flatnonzero(tested[:, source])
        expected = _PRESENT * size[targets, source, None, None] * by_lag
        covariance = robust_covariance(links, source, targets)
        p[targets, source], effects = _test(links.estimate[targets, source], covariance, expected)
        strength[targets, source] = _strength(effects, links.influence[:, source], links.errors[:, targets])
    at_once = lead * correlation
    strength = np.hypot(strength, at_once) * np.sign(np.where(abs(at_once) > abs(strength), at_once, strength))
    strength[tested] *= presence(p[tested], correlation[tested])
    return strength, p


def shared(links: Unshrunk) -> tuple[np.ndarray, np.ndarray]:
    """The partial correlations of the one-step errors (channel, channel), and their p-values."""
    n = links.errors.shape[1]
    root = inverse_root(links.errors.T @ links.errors)
    alone = links.errors @ root @ root.T  # Each channel's error less what all the others explain.
    alone /= np.linalg.norm(alone, axis=0)
    correlation = -alone.T @ alone
    variance = np.full((n, n), 1 / max(links.freedom - n + 2, 1))
    estimate, variance = links.noise_ties or (correlation, variance)
    p = np.ones((n, n))
    for one in range(1, n):
        others = alone[:, :one] + alone[:, one, None] * correlation[one, :one]
        in_time, in_frequency = inflations(orthonormal(alone[:, one, None]), others, links)
        robust = variance[one, :one] * (in_time * in_frequency).ravel()
        p[one, :one] = p[:one, one] = chdtrc(1, estimate[one, :one] ** 2 / robust)
    return np.clip(estimate, -1, 1), p


def _lag_covariance(shrinkage: Shrinkage, lags: int) -> np.ndarray:
    level, change, *_ = shrinkage.spreads.profiles(lags)
    return np.diag(level) + changes(lags) * change @ changes(lags).T


def _test(estimate: np.ndarray, covariance: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The p-value of the Bayes factor for a link of the `expected` covariance over lags, and that link's mean.

    Lags at which no link is expected count for little, so spare lags cost little power. The statistic is a weighted
    sum of chi-squares whatever is expected, and its tail is that of the one chi-square with the same kurtosis.
    """
    root = np.linalg.cholesky(covariance)
    unroot = np.linalg.inv(root)
    ratios, axes = np.linalg.eigh(unroot @ expected @ unroot.mT)
    weights = abs(ratios) / (1 + abs(ratios))
    scores = (axes.mT @ unroot @ estimate[..., None])[..., 0]

    second, fourth = (weights**2).sum(1), (weights**4).sum(1)
    freedom = second**2 / fourth
    statistic = freedom + (weights * (scores**2 - 1)).sum(1) * np.sqrt(second / fourth)
    return chdtrc(freedom, np.maximum(statistic, 0)), (root @ axes @ (weights * scores)[..., None])[..., 0]


def _strength(effects: np.ndarray, influence: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The size of what only the source predicts of each target, over that of the target's errors.

    Its sign is that of the largest effect that a lasting step in the source has within the lags.
    """
    predicted = np.linalg.solve(np.transpose(np.linalg.qr(influence, mode="r")), effects.T)
    summed = effects.cumsum(1)
    sign = np.sign(summed[np.arange(len(summed)), abs(summed).argmax(1)])
    return sign * np.linalg.norm(predicted, axis=0) / np.linalg.norm(errors, axis=0)
