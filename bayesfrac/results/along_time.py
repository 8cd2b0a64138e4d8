"""What each posterior draw says about each sample. It is large, so it is made when first asked for, and not saved."""

import numpy as np
import xarray as xr

from bayesfrac.base.labels import CHAIN, CHANNEL, DRAW, LATENT, TIME
from bayesfrac.data import packing
from bayesfrac.data.recording import time_coords
from bayesfrac.dynamics.precision import float64
from bayesfrac.dynamics.system import System
from bayesfrac.inference.imputation import complete
from bayesfrac.inference.posterior.latent_draws import draw_latent
from bayesfrac.inference.posterior.one_step import one_step_ahead
from bayesfrac.inference.problem import Problem
from bayesfrac.models.network import Trace
from bayesfrac.results.record import Record
from bayesfrac.results.reopening import by_trial, problem_of


@float64
def groups_along_time(fit: Record, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
    """`log_likelihood` and `posterior_predictive` over all times, and `posterior` with z if it lacked it."""
    problem = problem_of(fit)
    scaling, seed = problem.scaling, fit.settings["seed"]
    draws = _scaled_draws(fit, problem, posterior)
    shape = posterior.sizes[CHAIN], posterior.sizes[DRAW], sum(problem.lengths), -1
    coords = {CHAIN: posterior[CHAIN], DRAW: posterior[DRAW], **time_coords(fit.recording)}

    def labelled(values: np.ndarray) -> xr.Dataset:
        return xr.Dataset({"x": ((CHAIN, DRAW, TIME, CHANNEL), values)}, {**coords, CHANNEL: fit.channels})

    terms, predicted = packing.unstack(one_step_ahead(problem, draws, seed), problem.lengths)
    varying = np.concatenate([fit.varying_mean(trial) for trial in fit.recording.trials])[:, fit.basis.kept]
    groups = {
        "log_likelihood": labelled(terms.reshape(shape) - np.log(scaling.scale)),
        "posterior_predictive": labelled(predicted.reshape(shape) * scaling.scale + scaling.mean + varying),
    }
    if problem.structure.m and "z" not in posterior and not problem.structure.sensor_noise:
        if problem.gappy.any():
            filled = packing.stack(complete(problem, scaling.to_system(fit.params), None, seed))
            draws = draws._replace(x=np.broadcast_to(filled, (len(draws.u), *filled.shape)))
        z = packing.unstack(draw_latent(problem, draws, False, seed), problem.lengths).reshape(shape)
        groups["posterior"] = posterior.assign(z=((CHAIN, DRAW, TIME, LATENT), z)).assign_coords(coords)
    return groups


def _scaled_draws(fit: Record, problem: Problem, posterior: xr.Dataset) -> Trace:
    systems = [problem.scaling.to_system(params) for params in fit.param_draws()]
    u = (
        posterior["u"].values.reshape(len(systems), *fit.u.shape)
        if "u" in posterior
        else np.zeros((len(systems), *fit.u.shape))
    )
    u = np.moveaxis(packing.stack(by_trial(fit, np.moveaxis(u, 0, 1))), 2, 0)
    return Trace(System(*map(np.array, zip(*systems, strict=True))), u, None)
