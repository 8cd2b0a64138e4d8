"""The changes of variable that the posterior methods use, and the draws from the priors."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from oracles import random_params
from scipy import stats

from bayesfrac.data.recording import as_recording
from bayesfrac.dynamics.default_priors import draw_sites
from bayesfrac.dynamics.params import system_of
from bayesfrac.dynamics.precision import float64
from bayesfrac.inference.observing import observe
from bayesfrac.inference.posterior.coordinates import noise_basis, noise_coordinates, noise_sites
from bayesfrac.inference.posterior.rotation import find_rotation
from bayesfrac.inference.posterior.target import Target
from bayesfrac.inference.problem import make_problem, make_structure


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
def test_a_rotation_has_its_jacobian_and_keeps_the_size_of_the_loadings():
    x = np.random.default_rng(0).standard_normal((3000, 3))
    problem, system = make_problem(as_recording(x), n_latent=3), system_of(random_params(0, n=3, m=3, p=0))
    system = system._replace(A=3 * system.A)
    target = Target.of(problem.structure, observe(problem), {}, None, np.eye(3), "spectral")
    centre = target.coordinates.vector_of(system)
    rotation = find_rotation(target, centre, system)
    assert len(rotation.gauge) == 2
    points = centre + 0.2 * np.random.default_rng(1).standard_normal((4, len(centre)))
    assert_log_jacobian_up_to_a_constant(lambda point: rotation.apply(target.coordinates, point), points)

    loadings, along = centre[rotation.sides[:3]], centre.copy()
    along[rotation.sides[:3]] += loadings @ np.array([[0, 0.5, 0.2], [-0.5, 0, 0.3], [-0.2, -0.3, 0]])
    rotated = rotation.apply(target.coordinates, along)[0][rotation.sides[:3]]
    np.testing.assert_allclose(rotated @ rotated.T, loadings @ loadings.T, atol=1e-10)


@pytest.mark.parametrize(
    ("site", "expected"),
    [
        ("latent_self_coupling", stats.norm(-0.2, 0.2)),
        ("noise_sd", stats.lognorm(0.4, scale=np.exp(-0.3))),
        ("sensor_sd", stats.halfnorm(scale=0.5)),
        ("order", stats.truncnorm(-2.2, 3.8, 0.6, 0.5)),
        ("latent_order", stats.uniform(0, 0.5)),
    ],
)
def test_prior_draws_follow_their_distribution(site, expected):
    structure = make_structure(2, 0, n_latent=1, sensor_noise=True)
    drawn = draw_sites(structure, {"latent_order": dist.Uniform(0.0, 0.5)}, None, 0, 4000)
    assert stats.kstest(drawn[site].ravel(), expected.cdf).pvalue > 0.001


def test_every_drawn_correlation_has_the_lkj_margin():
    roots = draw_sites(make_structure(4, 0), {}, None, 0, 4000)["noise_correlation"]
    for correlation in (roots @ roots.mT)[:, *np.tril_indices(4, -1)].T:
        assert stats.kstest(correlation, stats.beta(3, 3, -1, 2).cdf).pvalue > 0.001


@pytest.mark.parametrize("fixed", [{}, {"latent_alpha": 0}])
@float64
def test_a_lone_latent_nodes_loadings_are_held_times_its_size(fixed):
    problem = make_problem(as_recording(np.random.default_rng(0).standard_normal((2000, 2))), n_latent=1, **fixed)
    system = jax.tree.map(np.copy, system_of(random_params(0, n=2, m=1, p=0)))
    system.A[2, 2], system.alpha[2] = 0.8, 0.0
    coordinates = Target.of(problem.structure, observe(problem), {}, None, noise_basis(system), "spectral").coordinates
    vector = coordinates.vector_of(system)
    np.testing.assert_allclose(coordinates.system(vector).A, system.A, atol=1e-12)
    np.testing.assert_allclose(vector[coordinates.slots["loading"]], system.A[:2, 2] / np.sqrt(1 - 0.8**2), rtol=0.02)

    def change(point):
        values, log_jacobian = coordinates.constrained(point)
        values["noise_correlation"] = values["noise_correlation"][1, :1]
        return jnp.concatenate(list(values.values())), log_jacobian

    assert_log_jacobian_up_to_a_constant(change, vector + 0.1 * np.random.default_rng(1).standard_normal((3, 1)))
