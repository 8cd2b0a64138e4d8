"""One small system with one known edge, fitted once for all the tests of the analyses."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import bayesfrac as bf
from bayesfrac.dynamics.params import system_of
from bayesfrac.dynamics.system import System
from bayesfrac.results.draws import to_dataset

RATE = 100.0


@pytest.fixture(scope="session")
def truth():
    """Channel 0 drives channel 2, and the input strikes channel 1."""
    A = np.diag([-0.5, -0.6, -0.4])
    A[2, 0] = 0.6
    return bf.Params([0.4, 0.7, 0.5], A, [0.0, 1.0, 0.0], sigma1=[1.0, 1.0, 2.0], mean=[5.0, -3.0, 0.0])


@pytest.fixture(scope="session")
def spikes():
    u = np.zeros((2000, 1))
    u[50::100, 0] = 12 * (-1.0) ** np.arange(20)
    return u


@pytest.fixture(scope="session")
def series(truth, spikes):
    """2000 samples at 100 Hz. The fits see the first 1000."""
    values = bf.simulate(truth, len(spikes), spikes, seed=1).x.values
    coords = {"time": np.arange(len(values)) / RATE, "channel": ["a", "b", "c"]}
    return xr.DataArray(values, coords, ("time", "channel"), attrs={"sfreq": RATE})


@pytest.fixture(scope="session")
def fit(series):
    return bf.fit(series[:1000], n_inputs=1)


@pytest.fixture(scope="session")
def posterior(fit):
    """`fit` with 2 x 20 draws scattered about it, and dense inputs."""
    rng, shape = np.random.default_rng(0), (2, 20)
    stack = System(*(np.broadcast_to(array, (*shape, *array.shape)) for array in system_of(fit.params)))
    stack = stack._replace(A=stack.A + 0.05 * rng.standard_normal(stack.A.shape))
    draws = to_dataset(stack, fit.nodes, ())
    u = 1.3 * fit.u + 0.5 * rng.standard_normal((*shape, *fit.u.shape))
    draws["u"] = ("chain", "draw", "time", "input"), u
    return replace(fit, posterior=xr.DataTree.from_dict({"posterior": draws}), method="nuts", u=u.mean((0, 1)))
