"""The prior of a fit on a band, learned from that band alone."""

import numpy as np

from bayesfrac.dynamics.coupling_prior import CONCENTRATION, Shrinkage
from bayesfrac.inference.empirical_bayes import Regression, cautious_noise, learn_spreads
from bayesfrac.inference.gaussian import DenseGaussian
from bayesfrac.inference.posterior.optimisation import Mode
from bayesfrac.inference.posterior.regression import regression_gram
from bayesfrac.inference.problem import Problem, count_parameters

_MOST_PARAMETERS = 2500
_DRAWS = 300
_SIZES = 400


def learn_coupling(mode: Mode) -> Shrinkage:
    """From the regression that has the likelihood's slope at the mode."""
    system = mode.system
    W = system.lagged_coupling()
    gram = regression_gram(mode.density, system)[: W.shape[1], : W.shape[1]]
    cross = W @ gram + system.sigma1 @ mode.shrinkage.prior(system.lags).pull(W)
    periodogram = mode.density.data.periodogram
    assert periodogram is not None
    noise = cautious_noise(system.sigma1, 2 * float(np.sum(np.asarray(periodogram.count))), gram, mode.shrinkage)
    spreads = learn_spreads(Regression(gram, cross, noise), mode.shrinkage.spreads).spreads
    return mode.shrinkage._replace(spreads=spreads, noise=noise)


def learn_concentration(problem: Problem, mode: Mode) -> float:
    """Without the high frequencies, noise that two channels share is hard to tell from links both ways between them.

    So where all pairs seem to share little, the prior says so, and the links come out sharper.
    """
    structure = problem.structure
    if structure.noise != "full" or structure.n < 2 or count_parameters(structure) > _MOST_PARAMETERS:
        return CONCENTRATION
    drawn = DenseGaussian(problem, mode.estimate("MAP", 0)).draw(_DRAWS, np.random.default_rng(0)).sigma1
    return concentration_for(_correlations(mode.system.sigma1), _correlations(drawn).std(0), structure.n)


def concentration_for(estimates: np.ndarray, errors: np.ndarray, n: int) -> float:
    """That of the LKJ prior whose spread is the posterior mean of the correlations' own, under a flat prior on it."""
    spreads = np.arange(1, _SIZES + 1) / _SIZES / np.sqrt(2 * CONCENTRATION + n - 1)
    variances = spreads[:, None] ** 2 + errors**2
    evidence = -(estimates**2 / variances + np.log(variances)).sum(1) / 2
    spread = np.average(spreads, weights=np.exp(evidence - evidence.max()))
    return float(spread**-2 - n + 1) / 2


def _correlations(covariance: np.ndarray) -> np.ndarray:
    first, second = np.tril_indices(covariance.shape[-1], -1)
    return covariance[..., first, second] / np.sqrt(covariance[..., first, first] * covariance[..., second, second])
