"""The changes of variable that the posterior methods use, and the draws from the priors."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from oracles import random_params
from scipy import stats

from bayesfrac.data.recording import as_recording
from bayesfrac.dynamics.params import system_of
from bayesfrac.dynamics.precision import float64
from bayesfrac.dynamics.priors import make_priors
from bayesfrac.inference.posterior.noise_coordinates import noise_basis, noise_coordinates, noise_sites
from bayesfrac.inference.posterior.prior_draws import draw
from bayesfrac.inference.posterior.target import Target, observe
from bayesfrac.inference.posterior.turning import find_turn
from bayesfrac.inference.problem import make_problem


def assert_log_jacobian_up_to_a_constant(change, points):
    def error(point):
        return jnp.linalg.slogdet(jax.jacfwd(lambda one: change(one)[0])(point))[1] - change(point)[1]

    assert np.ptp(jax.jit(jax.vmap(error))(points)) < 1e-8


@float64
def test_the_noises_coordinates_have_their_jacobian_and_their_inverse():
    system, other = system_of(random_params(0, n=3)), random_params(1, n=3).sigma1
    basis = noise_basis(system)

    def change(point):
        sites, log_jacobian = noise_sites(basis, point[:3], point[3:])
        return jnp.r_[sites["noise_sd"], sites["noise_correlation"][np.tril_indices(3, -1)]], log_jacobian

    assert_log_jacobian_up_to_a_constant(change, np.random.default_rng(0).standard_normal((4, 6)))
    sites = jax.jit(noise_sites)(basis, *noise_coordinates(basis, other).values())[0]
    root = sites["noise_sd"][:, None] * sites["noise_correlation"]
    np.testing.assert_allclose(root @ root.T, other)


@float64
def test_a_turn_has_its_jacobian_and_keeps_the_size_of_the_loadings():
    x = np.random.default_rng(0).standard_normal((3000, 3))
    problem, system = make_problem(as_recording(x), n_latent=3), system_of(random_params(0, n=3, m=3, p=0))
    system = system._replace(A=3 * system.A)
    target = Target(make_priors(problem.structure), observe(problem), np.eye(3), problem.structure, "spectral")
    centre = target.vector_of(system)
    turn = find_turn(target, centre, system)
    assert len(turn.gauge) == 2
    points = centre + 0.2 * np.random.default_rng(1).standard_normal((4, len(centre)))
    assert_log_jacobian_up_to_a_constant(lambda point: turn.apply(target, point), points)

    loadings, along = centre[turn.sides[:3]], centre.copy()
    along[turn.sides[:3]] += loadings @ np.array([[0, 0.5, 0.2], [-0.5, 0, 0.3], [-0.2, -0.3, 0]])
    turned = np.asarray(jax.jit(turn.apply)(target, along)[0])[turn.sides[:3]]
    np.testing.assert_allclose(turned @ turned.T, loadings @ loadings.T, atol=1e-10)


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: dist.Normal(1.0, 2.0).expand([2]).to_event(1), stats.norm(1, 2)),
        (lambda: dist.LogNormal(-0.3, 0.4), stats.lognorm(0.4, scale=np.exp(-0.3))),
        (lambda: dist.HalfNormal(0.5), stats.halfnorm(scale=0.5)),
        (lambda: dist.TruncatedNormal(0.5, 0.5, low=0.0, high=2.0), stats.truncnorm(-1, 3, 0.5, 0.5)),
        (lambda: dist.Uniform(0.0, 0.5), stats.uniform(0, 0.5)),
    ],
)
def test_prior_draws_follow_their_distribution(make, expected):
    assert stats.kstest(draw(make(), 4000, np.random.default_rng(0)).ravel(), expected.cdf).pvalue > 0.001


def test_every_drawn_correlation_has_the_lkj_margin():
    roots = draw(dist.LKJCholesky(4, 2.0), 4000, np.random.default_rng(0))
    for correlation in (roots @ roots.mT)[:, *np.tril_indices(4, -1)].T:
        assert stats.kstest(correlation, stats.beta(3, 3, -1, 2).cdf).pvalue > 0.001


@pytest.mark.parametrize("fixed", [{}, {"latent_alpha": 0}])
@float64
def test_a_lone_latent_nodes_loadings_are_held_times_its_size(fixed):
    problem = make_problem(as_recording(np.random.default_rng(0).standard_normal((2000, 2))), n_latent=1, **fixed)
    system = jax.tree.map(np.copy, system_of(random_params(0, n=2, m=1, p=0)))
    system.A[2, 2], system.alpha[2] = 0.8, 0.0
    target = Target(
        make_priors(problem.structure), observe(problem), noise_basis(system), problem.structure, "spectral"
    )
    vector = target.vector_of(system)
    np.testing.assert_allclose(target.system(vector).A, system.A, atol=1e-12)
    np.testing.assert_allclose(vector[target.slots["loading"]], system.A[:2, 2] / np.sqrt(1 - 0.8**2), rtol=0.02)

    def change(point):
        values, log_jacobian = target.split(point)
        return jnp.concatenate([value.ravel() for value in values.values()]), log_jacobian

    assert_log_jacobian_up_to_a_constant(change, vector + 0.1 * np.random.default_rng(1).standard_normal((3, 1)))
