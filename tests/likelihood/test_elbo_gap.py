"""The gap of the evidence lower bound on the inputs, against quadrature."""

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

from bayesfrac.dynamics.precision import float64
from bayesfrac.models.spectral import elbo_gap


def gap_by_quadrature(variance):
    """For y = u + noise, where u is Laplace and a Gaussian u would have this posterior variance."""
    noise = 2 * variance / (2 - variance)
    u = np.linspace(-16, 16, 1601)
    y = np.linspace(-1, 1, 301)[:, None] * (12 + 5 * noise**0.5)
    evidence = stats.norm.pdf(y, u, noise**0.5) @ stats.laplace.pdf(u) * (u[1] - u[0])
    mean_log_prior = -stats.foldnorm(abs(u) / variance**0.5, scale=variance**0.5).mean() - np.log(2)
    bounds = stats.norm.logpdf(y, u, noise**0.5) - variance / (2 * noise) + mean_log_prior
    bound = bounds.max(1) + stats.norm(scale=variance**0.5).entropy()
    return np.average(np.log(evidence) - bound, weights=evidence)


@pytest.mark.parametrize("variance", [0.1, 0.5, 1.0, 1.6, 1.95])
@float64
def test_it_is_the_mean_gap_between_the_likelihood_and_its_bound(variance):
    found = elbo_gap(dist.Laplace(0.0, 1.0), np.array([variance]), np.array([2.0]))
    assert found.item() == pytest.approx(gap_by_quadrature(variance), abs=1.2e-3)


@float64
def test_gaussian_inputs_have_none():
    assert abs(elbo_gap(dist.Normal(0.0, 2.0), np.array([1.0]), np.array([4.0])).item()) < 1e-12
