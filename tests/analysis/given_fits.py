"""Fits put together from given parameters and data, with no fitting."""

import numpy as np

import bayesfrac as bf
from bayesfrac.data.rank import find_basis
from bayesfrac.data.recording import as_recording


def given_fit(params, data=None, known_inputs=None, **settings):
    if data is None:
        data = np.random.default_rng(0).standard_normal((100, params.n_observed))
    recording = as_recording(data, known_inputs)
    return bf.Fit(
        params=params,
        method="em",
        converged=True,
        message="",
        notices=(),
        settings={"alpha": None, "lags": len(params.A_lags) + 1, **settings},
        objective=np.zeros(1),
        interrupted=False,
        recording=recording,
        basis=find_basis(recording)[0],
        free=np.ones_like(params.A, bool),
        warmup=0,
        u=np.zeros((sum(len(trial.values) for trial in recording.trials), params.n_inputs)),
        input_cov=np.eye(params.n_inputs),
    )
