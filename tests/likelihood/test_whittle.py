"""Whittle's likelihood in closed form, against JAX's derivatives of the traced one."""

import jax
import numpy as np
import pytest
from oracles import random_params

from bayesfrac.dynamics.operator import operator_by_frequency
from bayesfrac.dynamics.params import system_of
from bayesfrac.dynamics.precision import float64
from bayesfrac.dynamics.rows import table_of, with_rows
from bayesfrac.inference.problem import make_structure
from bayesfrac.likelihood.information import Entries
from bayesfrac.likelihood.periodogram import periodogram
from bayesfrac.likelihood.whittle import Whittle

MODELS = [
    {"n_latent": 2, "lags": 3, "sensor_noise": True, "k": 2},
    {"n_latent": 0, "lags": 2, "memory": 6, "k": 0},
]


def example(k, n_latent, lags, memory=None, sensor_noise=False):
    structure = make_structure(3, k, n_latent=n_latent, lags=lags, memory=memory, sensor_noise=sensor_noise)
    params = random_params(1, n=3, m=n_latent, p=0, lags=lags, memory=memory, k=k)
    system = system_of(params.replace(sensor_variance=0.3 * sensor_noise))
    data = periodogram([np.random.default_rng(0).standard_normal((300, 3 + k))], [(0.02, 0.3)], lags)
    return Whittle.of(data, memory), system, Entries.of(structure)


def moved(system, entries, step):
    of_table, of_noise, sensors = np.split(step, np.cumsum([len(entries.row), len(entries.noise[0])]))
    table, noise = table_of(system), np.zeros_like(system.sigma1)
    table[entries.row, entries.column] += of_table
    noise[entries.noise] = of_noise
    return with_rows(system, table[:, :-1])._replace(
        alpha=table[:, -1], sigma1=system.sigma1 + noise + noise.T, sensor_variance=system.sensor_variance + sensors
    )


@pytest.mark.parametrize("model", MODELS)
@float64
def test_the_closed_form_has_the_traced_density_and_gradient(model):
    whittle, system, entries = example(**model)
    density, gradient = jax.jit(jax.value_and_grad(whittle.log_density))(system)
    found, score = whittle.value_and_score(system)
    assert found == whittle.log_density(system) == pytest.approx(float(density), rel=1e-10)
    np.testing.assert_allclose(entries.pick(score), entries.pick(jax.tree.map(np.array, gradient)), 1e-6, 1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_the_information_is_the_curvature_where_the_periodogram_is_the_models_own(model):
    whittle, system, entries = example(**model)
    omega, _, power = whittle.periodogram
    seen = np.linalg.inv(operator_by_frequency(system, whittle.memory, omega))[:, :3]
    response = np.exp(-1j * omega)[:, None, None] * seen @ system.C
    power[:, :3, 3:] = response @ power[:, 3:, 3:]
    power[:, 3:, :3] = power[:, :3, 3:].conj().mT
    power[:, :3, :3] = seen @ system.noise() @ seen.conj().mT + system.sensor_covariance() + response @ power[:, 3:, :3]

    found = whittle.information(system, entries)
    step = 1e-4 * np.random.default_rng(0).standard_normal(len(found))
    below, above = (entries.pick(whittle.value_and_score(moved(system, entries, s * step))[1]) for s in (-1, 1))
    np.testing.assert_allclose(found @ step, (below - above) / 2, rtol=1e-3, atol=1e-5)
