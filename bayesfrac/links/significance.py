"""A p-value and a strength for each ordered pair, and for what two channels share within one sample."""

import numpy as np
from scipy.special import chdtrc

from bayesfrac.dynamics.coupling_prior import Shrinkage, changes
from bayesfrac.links.estimates import Coefficients, Debiased, Residuals, inverse_root
from bayesfrac.links.sandwich import Sandwich

_PRESENT = 10.0
"""The fit's prior is for all pairs, most of which have no link. One that is present has this times its variance."""


def lagged(links: Coefficients, residuals: Residuals, expected: np.ndarray, tested: np.ndarray) -> np.ndarray:
    """Strengths and p-values (2, target, source), NaN where not `tested`.

    `expected` (target, source, lag, lag) is the covariance of a link that is present.
    """
    strength, p = found = np.full((2, *tested.shape), np.nan)
    sandwich = Sandwich(residuals.errors, residuals)
    for source in np.flatnonzero(tested.any(0)).tolist():
        targets = np.flatnonzero(tested[:, source])
        pairs, influence = (targets, source), residuals.influence(links.columns[source])
        covariance = sandwich.covariance(links.estimate[pairs], links.covariance[pairs], influence, targets)
        p[pairs], effects = weighted_test(links.estimate[pairs], covariance, expected[pairs])
        strength[pairs] = _strength(effects, influence, residuals.errors[:, targets])
    return found


def expected_links(shrinkage: Shrinkage, lags: int) -> np.ndarray:
    """(target, source, lag, lag) by the prior that the fit learned."""
    size = np.outer(np.diag(shrinkage.noise), np.diag(np.linalg.inv(shrinkage.noise)))
    level, change, *_ = shrinkage.spreads.profiles(lags)
    return _PRESENT * size[..., None, None] * (np.diag(level) + changes(lags) * change @ changes(lags).T)


def overlap(residuals: Residuals) -> float:
    """The median over channels of the adjusted R squared of a one-step error on those of the other channels."""
    gram = residuals.errors.T @ residuals.errors
    unexplained = 1 / (np.diag(gram) * (inverse_root(gram.copy()) ** 2).sum(1))
    return float(1 - np.median(unexplained) * residuals.freedom / max(residuals.freedom - len(gram) + 1, 1))


def shared(estimate: Debiased) -> tuple[np.ndarray, np.ndarray]:
    """The partial correlations of the one-step errors (channel, channel), and their p-values."""
    residuals = estimate.residuals
    root = inverse_root(residuals.errors.T @ residuals.errors)
    alone = residuals.errors @ (root @ root.T)  # Each channel's error less what all the others explain.
    alone /= np.linalg.norm(alone, axis=0)
    of_errors = -alone.T @ alone
    n = len(of_errors)
    usual = np.full((n, n), 1 / max(residuals.freedom - n + 2, 1))
    correlation, usual = estimate.shared or (of_errors, usual)
    p = np.ones((n, n))
    for one in range(1, n):
        others = np.arange(one)
        sandwich = Sandwich(alone[:, others] + alone[:, [one]] * of_errors[one, others], residuals)
        values, variances = correlation[one, others, None], usual[one, others, None, None]
        robust = sandwich.covariance(-values, variances, alone[:, [one]], others)
        p[one, others] = p[others, one] = chdtrc(1, values.ravel() ** 2 / robust.ravel())
    return np.clip(correlation, -1, 1), p


def weighted_test(estimate: np.ndarray, covariance: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
    """The size of what only the source predicts of each target, over that of the target's errors."""
    predicted = np.linalg.solve(np.transpose(np.linalg.qr(influence, mode="r")), effects.T)
    return step_sign(effects) * np.linalg.norm(predicted, axis=0) / np.linalg.norm(errors, axis=0)


def step_sign(effects: np.ndarray) -> np.ndarray:
    """From (pair, lag): the sign of the largest effect that a lasting step in the source has within the lags."""
    summed = effects.cumsum(1)
    return np.sign(summed[np.arange(len(summed)), abs(summed).argmax(1)])
