"""One small fit, and variations of it that need no further compiling."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesfrac as bf
from bayesfrac.dynamics.params import system_of
from bayesfrac.dynamics.system import System
from bayesfrac.results import draws


@pytest.fixture(scope="session")
def edge_fit():
    """Channel a drives c and no other link joins channels. An input strikes b at samples 101 and 301. 100 Hz."""
    A = np.diag([-0.5, -0.5, -0.5, -0.5, -0.1])
    A[2, 0], A[[1, 3], 4] = 0.9, 0.3
    params = bf.Params([0.3, 0.4, 0.5, 0.6, 0.6], A, [0, 1, 0, 0, 0], n_latent=1)
    u = np.zeros((500, 1))
    u[[100, 300], 0] = 25, -25
    x = bf.simulate(params, 500, u).x.values
    time = xr.Variable("time", np.arange(500) / 100, {"units": "s"})
    data = xr.DataArray(x, {"time": time, "channel": list("abcd")}, attrs={"sfreq": 100.0, "units": "uV"})
    return bf.fit(data, n_latent=1, n_inputs=1, init=params, method=bf.EM(tol=1e-3))


@pytest.fixture(scope="session")
def posterior_fit(edge_fit):
    """Two chains of draws about `edge_fit`, wide enough that of the links between channels only a to c is clear."""
    rng, system = np.random.default_rng(0), system_of(edge_fit.params)
    stack = System(*(np.broadcast_to(array, (2, 4, *np.shape(array))) for array in system))
    signs = np.array([[1, -1, 1, -1], [-1, 1, -1, 1]])[..., None, None]
    spread = np.where(abs(system.A) < 0.2, 1.5 * abs(system.A), 0.01) * (1 - np.eye(5))
    stack = stack._replace(alpha=stack.alpha + rng.normal(0, 0.02, stack.alpha.shape), A=stack.A + signs * spread)
    groups = {
        "posterior": draws.to_dataset(stack, edge_fit.nodes, ()),
        "sample_stats": xr.Dataset({"lp": (("chain", "draw"), rng.normal(size=(2, 4)))}),
    }
    u = edge_fit.u + rng.normal(0, 0.05, edge_fit.u.shape)
    return replace(edge_fit, posterior=xr.DataTree.from_dict(groups), method="nuts", objective=np.empty(0), u=u)


@pytest.fixture(scope="session")
def relabelled(edge_fit):
    """Makes `edge_fit` with other names, units or times."""

    def make(time=None, **changes):
        if time is not None:
            changes["trials"] = (replace(edge_fit.recording.trials[0], time=pd.Index(time).to_numpy()),)
        return replace(edge_fit, recording=replace(edge_fit.recording, **changes))

    return make
