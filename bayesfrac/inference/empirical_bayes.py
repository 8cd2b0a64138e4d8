"""Empirical Bayes for the coupling: the spreads of its prior with the highest marginal likelihood."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from bayesfrac.dynamics.coupling_prior import CouplingPrior, Shrinkage, Spreads, changes
from bayesfrac.inference.positive_definite import diagonalise, invert

_HYPERPRIOR_SD = np.array([1.0, 0.7, 1.5, 0.7, 1.5, 0.7, 1.0, 0.5])
"""About the default `Spreads`. A few channels say little about a spread, and must not shrink it to nothing."""
_MOST_STEPS = 40
_JITTER = 1e-12


class Regression(NamedTuple):
    """The channels' fractional differences y against their past, with every other driver taken out."""

    gram: np.ndarray  # (lags * n, lags * n)
    cross: np.ndarray  # (n, lags * n)
    noise: np.ndarray  # (n, n)


class Learned(NamedTuple):
    spreads: Spreads
    evidence: float
    """The log marginal likelihood, less the log-likelihood of having no coupling at all."""


def cautious_noise(sigma1: np.ndarray, count: float, gram: np.ndarray, shrinkage: Shrinkage) -> np.ndarray:
    """The noise that shapes the prior, from that which a regression on `count` samples left.

    The prior is widest where the noise is least. In a short, wide recording some directions have little noise by chance
    and by overfitting, and a prior that believed them would let the fit overfit more.
    """
    n = len(sigma1)
    signal = np.maximum(diagonalise(gram, shrinkage.prior(len(gram) // n).columns)[0], 0)
    fitted = (signal / (1 + signal)).sum()
    unbiased = sigma1 * count / max(count - fitted, 1)
    doubt = n / (n + count)
    return (1 - doubt) * unbiased + doubt * np.diag(np.diag(unbiased))


def learn_spreads(regression: Regression, start: Spreads | None = None) -> Learned:
    default = np.array(Spreads())

    def cost(standard: np.ndarray) -> tuple[float, np.ndarray]:
        evidence, slope = weigh_spreads(regression, Spreads(*(default + _HYPERPRIOR_SD * standard)))
        return standard @ standard / 2 - evidence, standard - _HYPERPRIOR_SD * slope

    first = (np.array(start or default) - default) / _HYPERPRIOR_SD
    options = {"maxiter": _MOST_STEPS, "gtol": 0.1, "ftol": 0}
    best = minimize(cost, first, jac=True, method="L-BFGS-B", bounds=[(-7, 5)] * len(first), options=options)
    return Learned(Spreads(*(default + _HYPERPRIOR_SD * best.x).tolist()), -best.fun)


def weigh_spreads(regression: Regression, spreads: Spreads) -> tuple[float, np.ndarray]:
    """The evidence, and its gradient by the spreads.

    The terms between channels are conjugate to the noise, so they integrate out of every row alike. What is left is a
    regression on the diagonal parts alone. Filtered data makes `gram` nearly singular, so it is never inverted: in
    the axes that make it and the prior diagonal, what is left of it stays positive by construction.
    """
    gram, cross, noise = regression
    n, lags = len(noise), len(gram) // len(noise)
    prior = CouplingPrior.of(spreads, noise, lags)
    tiled_rows = np.tile(prior.rows, (lags, lags))

    signal, axes = diagonalise(gram, prior.columns)
    signal, dual_axes, rotated = np.maximum(signal, 0), prior.columns @ axes, cross @ axes
    left_gram = dual_axes * (signal / (1 + signal)) @ dual_axes.T
    left_cross = rotated / (1 + signal) @ dual_axes.T
    own_score = (prior.diagonals * (prior.rows @ left_cross)).sum(0)
    own_precision = tiled_rows * left_gram + prior.own
    own_covariance, own_log_det = invert(own_precision + np.diag(_JITTER * own_precision.diagonal()))
    own = own_covariance @ own_score

    fit = np.vdot(prior.rows @ rotated, rotated / (1 + signal)) + own @ own_score
    volume = n * np.log1p(signal).sum() + own_log_det - np.linalg.slogdet(prior.own)[1]

    score = left_cross - (prior.diagonals * own) @ left_gram
    by_columns = score.T @ prior.rows @ score - n * left_gram + left_gram @ (tiled_rows * own_covariance) @ left_gram
    by_lag = np.einsum("kilj,ij->kl", by_columns.reshape(lags, n, lags, n), prior.rows)
    by_own = prior.own @ (np.outer(own, own) + own_covariance) @ prior.own - prior.own
    by_own = np.einsum("kikj->kij", by_own.reshape(lags, n, lags, n))
    by_change = np.diag(changes(lags).T @ by_lag @ changes(lags))
    by_profile = np.array([np.diag(by_lag), by_change, np.einsum("kii->k", by_own), by_own.sum((1, 2))])
    by_log_profile = by_profile * spreads.profiles(lags) / 2
    slope = np.column_stack([by_log_profile.sum(1), -by_log_profile @ np.log(np.arange(1, lags + 1))])
    return float(fit - volume) / 2, slope.ravel()
