"""`init=`: parameters or a fit, as the system that a method starts from."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesfrac.data.by_label import order_of
from bayesfrac.data.known import known_order
from bayesfrac.dynamics.params import Params
from bayesfrac.dynamics.system import System
from bayesfrac.errors import OptionError
from bayesfrac.inference.problem import Problem
from bayesfrac.results.fit import Fit


def starting_system(init: Any, problem: Problem) -> System:
    if isinstance(init, Fit):
        init = _in_order(init, problem)
    if not isinstance(init, Params):
        raise OptionError(f"init must be a Params or a fit, not {type(init).__name__}.")
    structure = problem.structure
    sizes = {
        "channels": (init.n_observed, structure.n),
        "n_latent": (init.n_latent, structure.m),
        "n_inputs": (init.n_inputs, structure.p),
        "lags": (len(init.A_lags) + 1, max(structure.lags, 1)),
        "known inputs": (len(init.known_mean), structure.k),
    }
    for name, (given, wanted) in sizes.items():
        if given != wanted:
            raise OptionError(f"init has {name} = {given}, but this fit has {wanted}. Make them the same.")
    return problem.scaling.to_system(init)


def _in_order(fit: Fit, problem: Problem) -> Params:
    """The fit's parameters, with its channels and known inputs in the problem's order if both have names."""
    params, old, new = fit.params, fit.recording, problem.recording
    if fit.rank != problem.structure.n or len(old.known_names) != len(new.known_names):
        return params
    x = order_of("init", fit.channels, problem.channels) if old.named and new.named else list(range(fit.rank))
    nodes = [*x, *range(fit.rank, len(params.alpha))]
    known = known_order(new.known_names, old.known_names)
    return replace(
        params,
        alpha=params.alpha[nodes],
        A=params.A[np.ix_(nodes, nodes)],
        A_lags=params.A_lags[:, x][:, :, x],
        B=params.B[nodes],
        C=params.C[nodes][:, known],
        sigma1=params.sigma1[np.ix_(x, x)],
        mean=params.mean[x],
        known_mean=params.known_mean[known],
        sensor_variance=params.sensor_variance[x],
    )
