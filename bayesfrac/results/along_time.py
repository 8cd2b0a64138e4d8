"""What each posterior draw says about each sample. It is large, so it is made when first asked for, and not saved."""

import jax
import numpy as np
import xarray as xr

from bayesfrac.base.labels import CHAIN, CHANNEL, DRAW, LATENT, TIME
from bayesfrac.data import packing
from bayesfrac.data.recording import time_coords
from bayesfrac.dynamics.compiling import compiled
from bayesfrac.dynamics.precision import Array, float64, to_numpy
from bayesfrac.dynamics.system import System, growth
from bayesfrac.inference.imputation import complete
from bayesfrac.inference.observing import observe
from bayesfrac.inference.posterior.latent_draws import draw_latent
from bayesfrac.inference.posterior.one_step import one_step_ahead
from bayesfrac.inference.problem import Problem
from bayesfrac.likelihood.observed import Observed
from bayesfrac.models.network import series_of
from bayesfrac.models.trace import Trace
from bayesfrac.results.draws import to_params
from bayesfrac.results.record import Record
from bayesfrac.results.reopening import by_trial, problem_of

_PRIOR_SIMULATIONS = 200


@float64
def groups_along_time(fit: Record, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
    """`log_likelihood` and the two predictive groups over all times, and `posterior` with z if it lacked it."""
    assert fit.posterior is not None
    problem = problem_of(fit)
    scaling, seed = problem.scaling, fit.settings["seed"]
    draws = _scaled_draws(fit, problem, posterior)
    shape = posterior.sizes[CHAIN], posterior.sizes[DRAW], sum(problem.lengths), -1
    coords = {CHAIN: posterior[CHAIN], DRAW: posterior[DRAW], **time_coords(fit.recording)}

    def labelled(values: np.ndarray) -> xr.Dataset:
        return xr.Dataset({"x": ((CHAIN, DRAW, TIME, CHANNEL), values)}, {**coords, CHANNEL: fit.channels})

    terms, predicted = packing.unstack(one_step_ahead(problem, draws, seed), problem.lengths)
    varying = np.concatenate([fit.varying_mean(trial) for trial in fit.recording.trials])[:, fit.basis.kept]
    if fit.level_offsets is not None:
        varying = varying + np.repeat(fit.level_offsets, problem.lengths, axis=0) * scaling.scale
    groups = {
        "log_likelihood": labelled(terms.reshape(shape) - np.log(scaling.scale)),
        "posterior_predictive": labelled(predicted.reshape(shape) * scaling.scale + scaling.mean + varying),
    }
    if "prior" in fit.posterior.children and "u" not in fit.settings.get("priors", {}):
        kept, simulated = _prior_simulations(fit, problem, seed)
        if len(kept):
            values = packing.unstack(simulated, problem.lengths)[None] * scaling.scale + scaling.mean + varying
            coords_of_prior = {**coords, CHAIN: [0], DRAW: kept, CHANNEL: fit.channels}
            groups["prior_predictive"] = xr.Dataset({"x": ((CHAIN, DRAW, TIME, CHANNEL), values)}, coords_of_prior)
    if problem.structure.m and "z" not in posterior and not problem.structure.sensor_noise:
        if problem.gappy.any():
            filled = packing.stack(complete(problem, scaling.to_system(fit.params), None, seed))
            draws = draws._replace(x=np.broadcast_to(filled, (len(draws.u), *filled.shape)))
        z = packing.unstack(draw_latent(problem, draws, False, seed), problem.lengths).reshape(shape)
        groups["posterior"] = posterior.assign(z=((CHAIN, DRAW, TIME, LATENT), z)).assign_coords(coords)
    return groups


def _prior_simulations(fit: Record, problem: Problem, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Which of the first draws of the prior do not explode, and from each a recording (draw, trial, padded time, n)."""
    assert fit.posterior is not None
    prior = to_params(fit.posterior["prior"].to_dataset().isel({DRAW: slice(_PRIOR_SIMULATIONS)}), fit.params, None)
    systems = System(*map(np.array, zip(*map(problem.scaling.to_system, prior), strict=True)))
    data, structure = observe(problem)._replace(periodogram=None), problem.structure
    u = np.random.default_rng([seed, 8]).laplace(size=(len(prior), *data.batch.weight.shape, structure.p))
    keys = jax.random.split(jax.random.PRNGKey(seed % 2**31), len(prior))
    explodes, simulated = to_numpy(_simulate(Trace(systems, u, None), keys, data, structure.memory))
    return np.flatnonzero(~explodes), simulated[~explodes]


@compiled("memory")
def _simulate(draws: Trace, keys: Array, data: Observed, memory: int | None) -> tuple[Array, Array]:
    def one(pair: tuple[Trace, Array]) -> tuple[Array, Array]:
        (system, u, _), key = pair
        series = series_of(system, u @ system.B.T + data.batch.known @ system.C.T, data, memory)
        return growth(system, u.shape[1], memory) > 1, series.sample(key)

    return jax.lax.map(one, (draws, keys))


def _scaled_draws(fit: Record, problem: Problem, posterior: xr.Dataset) -> Trace:
    systems = [problem.scaling.to_system(params) for params in fit.param_draws()]
    u = (
        posterior["u"].values.reshape(len(systems), *fit.u.shape)
        if "u" in posterior
        else np.zeros((len(systems), *fit.u.shape))
    )
    u = np.moveaxis(packing.stack(by_trial(fit, np.moveaxis(u, 0, 1))), 2, 0)
    return Trace(System(*map(np.array, zip(*systems, strict=True))), u, None)
