"""The NumPy posterior of a band, against the NumPyro model's own log density and gradient."""

import subprocess
import sys

import numpy as np
import pytest
from oracles import random_params
from scipy.optimize import rosen, rosen_der

import bayesfrac as bf
from bayesfrac.data.recording import as_recording
from bayesfrac.dynamics.coupling_prior import Shrinkage, Spreads
from bayesfrac.dynamics.params import system_of
from bayesfrac.dynamics.precision import float64
from bayesfrac.inference.observing import observe
from bayesfrac.inference.options import MAP
from bayesfrac.inference.posterior import closed_form
from bayesfrac.inference.posterior.coordinates import noise_basis
from bayesfrac.inference.posterior.lbfgs import lbfgs
from bayesfrac.inference.posterior.mode import find_mode
from bayesfrac.inference.posterior.target import Target
from bayesfrac.inference.problem import make_problem

FULL = {"n_latent": 1, "lags": 2, "sensor_noise": True, "mask": np.tri(3)}


def densities(n_latent=0, lags=1, memory=None, **keywords):
    """The two forms, and a vector whose slow modes are near their limit."""
    x, known = np.split(np.random.default_rng(0).standard_normal((400, 4)), [3], axis=1)
    problem = make_problem(
        as_recording(x, known), band=(0.02, 0.3), n_latent=n_latent, lags=lags, memory=memory, **keywords
    )
    system = system_of(random_params(0, n=3, m=n_latent, p=0, lags=max(lags, 1), k=1).replace(sensor_variance=0.2))
    system = system._replace(A=np.tril(system.A))
    system.A[0, 0] = -0.02 - system.A_lags[:, 0, 0].sum()
    shrinkage, data = Shrinkage(Spreads(), system.sigma1, 5.0), observe(problem)
    target = Target.of(problem.structure, data, {}, shrinkage, noise_basis(system), "spectral")
    ours = closed_form.ClosedForm(target.coordinates, data, shrinkage)
    return ours.held_stable(0.13), target.held_stable(0.13), target.coordinates.vector_of(system)


@float64
def test_it_has_the_models_log_density_and_gradient():
    ours, target, vector = densities(**FULL)
    assert ours.energy_and_gradient(vector)[0] > ours.held_stable(0.0).energy_and_gradient(vector)[0] + 1
    differences = []
    for point in vector + 0.01 * np.random.default_rng(1).standard_normal((3, len(vector))):
        (energy, gradient), (expected, expected_gradient) = (one.energy_and_gradient(point) for one in (ours, target))
        np.testing.assert_allclose(gradient, expected_gradient, rtol=1e-3, atol=1e-3)
        differences.append(energy - expected)
    assert np.ptp(differences) < 1e-3


@pytest.mark.parametrize(
    "model",
    [
        {"noise": "diagonal", "n_latent": 2, "memory": 8},
        {"noise": "isotropic", "n_latent": 1, "latent_alpha": 0.5, "feedback": False},
        {"lags": 0},
        {"alpha": 0.4, "lags": 3},
    ],
)
@float64
def test_its_gradient_is_its_energys_for_every_kind_of_model(model):
    ours, _, vector = densities(**model)
    steps = 1e-5 * np.random.default_rng(1).standard_normal((4, len(vector)))
    above, below = (np.array([ours.energy_and_gradient(vector + side * step)[0] for step in steps]) for side in (1, -1))
    np.testing.assert_allclose(steps @ ours.energy_and_gradient(vector)[1], (above - below) / 2, rtol=1e-4)


def test_the_curvature_is_the_hessian_at_the_mode_and_the_kronecker_regression_finds_that_mode(monkeypatch):
    x = bf.simulate(random_params(3, n=3, m=0, p=0, lags=2), 20_000).x.values
    problem, options = make_problem(as_recording(x), band=(0.001, 0.45), lags=2), MAP(tol=1e-4, restarts=0)
    mode = find_mode(problem, options, {}, 0, False, None)
    unroot = np.linalg.inv(np.linalg.cholesky(mode.density.curvature(mode.vector)))
    gradients = np.array([mode.density.energy_and_gradient(mode.vector + 1e-2 * step)[1] for step in unroot])
    ratios = np.linalg.eigvals((gradients - mode.density.energy_and_gradient(mode.vector)[1]) @ unroot.T / 1e-2).real
    assert np.median(ratios) == pytest.approx(1, abs=0.02) and ratios.min() > 0.6 and ratios.max() < 1.5

    monkeypatch.setattr(closed_form, "_MOST_DENSE", 0)
    other = find_mode(problem, options, {}, 0, False, None)
    assert other.converged and other.log_density == pytest.approx(mode.log_density, abs=0.05)


def test_lbfgs_falls_at_every_step_to_rosenbrocks_minimum_and_backs_off_from_a_wall():
    def walled(x):
        return (rosen(x) if x.max() < 1.1 else np.nan), rosen_der(x)

    iterates = list(lbfgs(walled, np.array([-1.2, 1.0, -0.5]), lambda _: lambda gradient: gradient / [1, 10, 100]))
    assert (np.diff([one.value for one in iterates]) < 0).all() and len(iterates) < 200
    np.testing.assert_allclose(iterates[-1].vector, 1, atol=1e-6)


def test_a_band_and_sensor_noise_compile_nothing_and_import_no_numpyro():
    script = """
import sys, jax, numpy as np, bayesfrac as bf
events = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
x = np.random.default_rng(0).standard_normal((600, 2))
bf.fit(x, band=(0.01, 0.3), n_latent=1, method=bf.Laplace(draws=20, restarts=0, refine=False))
bf.fit(x, sensor_noise=True, method=bf.MAP(restarts=0))
print(events, "numpyro" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[] False\n"
