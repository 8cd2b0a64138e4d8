"""How far to shrink the coupling, learned from the data: the spreads with the highest marginal likelihood."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from bayesfrac.dynamics.coupling_prior import CouplingPrior, Shrinkage, Spreads, changes
from bayesfrac.inference.positive_definite import invert

_HYPERPRIOR_SD = np.array([1.0, 0.7, 1.5, 0.7, 1.5, 0.7, 1.0, 0.5])
"""About the default `Spreads`. A few channels say little about a spread, and must not shrink it to nothing."""
_MOST_STEPS = 40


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
    fitted = np.trace(np.linalg.solve(gram + shrinkage.prior(len(gram) // n).columns, gram))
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
    regression on the diagonal parts alone.
    """
    gram, cross, noise = regression
    n, lags = len(noise), len(gram) // len(noise)
    prior = CouplingPrior.of(spreads, noise, lags)
    tiled_rows = np.tile(prior.rows, (lags, lags))

    between, between_log_det = _invert(gram + prior.columns)
    kept = between @ prior.columns
    left_gram, left_cross = gram @ kept, cross @ kept
    own_score = (prior.diagonals * (prior.rows @ left_cross)).sum(0)
    own_covariance, own_log_det = _invert(tiled_rows * left_gram + prior.own)
    own = own_covariance @ own_score

    fit = np.vdot(prior.rows @ cross, cross @ between) + own @ own_score
    volume = n * (between_log_det - _log_det(prior.columns)) + own_log_det - _log_det(prior.own)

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


def _invert(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """The inverse and the log determinant of a positive definite matrix."""
    return invert((matrix + matrix.T) / 2 + np.diag(1e-13 * np.diag(matrix)))


def _log_det(matrix: np.ndarray) -> float:
    return np.linalg.slogdet(matrix)[1]
