"""Each fit's own evidence: free of the fit's prior, and the same by regression and by spectrum."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from small_network import recording

import bayesfrac as bf
from bayesfrac.groups.digest import digest
from bayesfrac.links.fisher_scoring import fisher_scoring
from bayesfrac.links.least_squares import least_squares
from bayesfrac.links.order_curves import ORDERS, order_probabilities
from bayesfrac.results.reopening import estimate_of, problem_of


def standard_errors(evidence):
    return np.sqrt(np.einsum("tsll->tsl", evidence.covariance))


def test_without_memory_it_is_least_squares():
    x = recording(0).to_numpy() * [1, 30, 0.01]
    evidence = digest(bf.fit(x, alpha=0, lags=2)).evidence
    x = x - x.mean(0)
    oracle = sm.OLS(x[3:, 2], np.hstack([x[2:-1], x[1:-2]])).fit()
    np.testing.assert_allclose(evidence.weights[2].T.ravel() / oracle.bse, oracle.tvalues, atol=0.02)
    np.testing.assert_allclose(standard_errors(evidence)[2].T.ravel(), oracle.bse, rtol=0.01)


@pytest.mark.parametrize("memory", [None, 20])
def test_regression_and_spectrum_agree(memory):
    truth = bf.Params([0.2, 1.3], [[-0.1, 0], [0.3, -0.05]], C=[[1.0], [0.5]], memory=memory)
    drive = np.random.default_rng(0).normal(size=(3000, 1))
    x = bf.simulate(truth.replace(B=truth.C, C=None, known_mean=None), 3000, drive)["x"]
    fit = bf.fit(x, known_inputs=drive, memory=memory)
    problem = problem_of(fit)
    estimate = estimate_of(fit, problem)
    exact = least_squares(problem, estimate.system, problem.trials, estimate.u)
    spectral = fisher_scoring(estimate.system, problem.structure, problem.periodogram(), fit.input_cov, exact.residuals)
    for one, other in ((exact.links, spectral.links), (exact.known, spectral.known)):
        assert (abs(other.estimate - one.estimate) < 1.5 * standard_errors(one)).all()
    # The spectrum loses a little to its taper, and lets the tail terms leave the orders' curve.
    widening = standard_errors(spectral.links) / standard_errors(exact.links)
    assert ((widening > 1) & (widening < 1.4)).all()
    for evidence in (exact, spectral):
        np.testing.assert_allclose(order_probabilities(evidence.order_curves) @ ORDERS, truth.alpha, atol=0.08)


def test_the_fits_own_shrinkage_is_left_out():
    truth = bf.Params(
        [0.4, 0.5, 0.6, 0.9], np.diag([-0.5, -0.5, -0.5, -0.1]) + np.eye(4, k=-1) * [0.3, 0, 0, 0], n_latent=1
    )
    A = truth.A.copy()
    A[:3, 3] = 0.6
    x = bf.simulate(truth.replace(A=A), 1000)["x"]
    fits = [bf.fit(x, n_latent=1, feedback=False, method=bf.EM(shrinkage=strength)) for strength in (1, 30)]
    light, heavy = (digest(fit).evidence for fit in fits)
    assert fits[1].params.A[1, 0] < fits[0].params.A[1, 0] - 0.08
    assert heavy.weights[1, 0, 0] == pytest.approx(light.weights[1, 0, 0], abs=0.01)
    assert abs(light.weights[1, 0, 0] - 0.3) < 3 * standard_errors(light)[1, 0, 0] < 0.2


def test_an_order_curve_has_no_peak_that_the_data_lacks():
    """A random walk is as likely at order 0 as at 1, in a peak so narrow that interpolating it would overshoot."""
    walk = np.random.default_rng(0).normal(size=(5000, 1)).cumsum(0)
    curve = digest(bf.fit(walk)).evidence.order_curves[0]
    assert curve[np.isclose(ORDERS, 1)] > -3 and curve[np.isclose(ORDERS, 0.1)] < -30


def test_gaps_widen_the_errors():
    x = recording(0, length=600)
    whole = digest(bf.fit(x, alpha=0.5)).evidence
    x.iloc[200:500, 0] = np.nan
    gappy = digest(bf.fit(x, alpha=0.5)).evidence
    assert standard_errors(gappy)[2, 0] / standard_errors(whole)[2, 0] == pytest.approx(2**0.5, rel=0.15)


def test_a_fit_that_kept_no_prior_will_do():
    fit = bf.fit(recording(0))
    np.testing.assert_array_equal(digest(replace(fit, shrinkage=None)).evidence.weights, digest(fit).evidence.weights)
