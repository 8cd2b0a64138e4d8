"""The closed forms against one dense Gaussian over all cells."""

import jax
import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from bayesfrac.dynamics.precision import float64
from bayesfrac.groups.mixed_model import Cells, Conditional, Variances, log_marginal

SUBJECTS, SLOTS, EFFECTS = 5, 2, 3
FLAT = 1e6


def case(seed):
    rng = np.random.default_rng(seed)
    precision = rng.uniform(0.3, 3, (SUBJECTS, SLOTS, 1))
    precision[rng.integers(SUBJECTS), 1] = 0
    return Cells(rng.normal(size=precision.shape), precision, rng.normal(size=(SUBJECTS, SLOTS, EFFECTS)))


def variances(seed):
    rng = np.random.default_rng([seed, 1])
    return Variances(rng.uniform(0.1, 2, (SUBJECTS, 1)), rng.uniform(0.1, 2, (SUBJECTS, SLOTS, 1)))


def dense(cells, given):
    """The design, which cells are seen, and the covariances of the true and of the seen values."""
    design = cells.design.reshape(-1, EFFECTS)
    seen = cells.precision.ravel() > 0
    true = block_diag(*(np.full((SLOTS, SLOTS), one) for one in given.person.ravel()))
    true += np.diag(given.occasion.ravel()) + FLAT * design @ design.T
    return design, seen, true, true[np.ix_(seen, seen)] + np.diag(1 / cells.precision.ravel()[seen])


@pytest.mark.parametrize("seed", range(4))
def test_the_conditional_posterior(seed):
    cells, given = case(seed), variances(seed)
    design, seen, true, observed = dense(cells, given)
    gain = np.linalg.inv(observed)
    values = cells.values.ravel()[seen]
    found = Conditional(cells, given)
    np.testing.assert_allclose(found.mean[:, 0], FLAT * design[seen].T @ gain @ values, atol=1e-4)
    np.testing.assert_allclose(
        np.cov(found.draw(40_000, np.random.default_rng(0))[..., 0].T), found.covariance[0], atol=0.03
    )
    mean, variance = found.cell_moments()
    np.testing.assert_allclose(mean.ravel(), true[:, seen] @ gain @ values, atol=1e-4)
    explained = true[:, seen] @ np.linalg.solve(observed, true[seen])
    np.testing.assert_allclose(variance.ravel(), np.diag(true - explained), atol=1e-4)


def test_the_marginal_likelihood_up_to_its_constant():
    cells = case(0)
    ours = float64(jax.jit(log_marginal))
    gaps = []
    for given in map(variances, range(4)):
        _, seen, _, observed = dense(cells, given)
        gaps.append(
            np.asarray(ours(cells, given))[0] - multivariate_normal(cov=observed).logpdf(cells.values.ravel()[seen])
        )
    assert np.ptp(gaps) < 1e-4
