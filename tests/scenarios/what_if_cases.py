"""Fits with given parameters, all of one size so that they share compiled code, and the dense future of one."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from oracles import dense_operator, dense_sample, random_params
from scipy.linalg import block_diag

import bayesfrac as bf
from bayesfrac.data.rank import find_basis
from bayesfrac.data.recording import as_recording
from bayesfrac.dynamics.params import system_of
from bayesfrac.dynamics.system import System
from bayesfrac.results.draws import to_dataset

NAMES = ["a", "b", "c"]
LENGTH, STEPS = 40, 6
DATES = pd.period_range("2000Q1", periods=LENGTH + STEPS, freq="Q")
NAN = np.nan


def fit_of(params, data, known=None, **changes):
    recording = as_recording(data, known)
    length = sum(len(trial.values) for trial in recording.trials)
    fields = dict(method="em", converged=True, message="", notices=(), settings={}, objective=np.zeros(1), warmup=0)
    fields |= dict(interrupted=False, recording=recording, basis=find_basis(recording)[0], params=params)
    fields |= dict(free=np.ones_like(params.A, bool), u=np.zeros((length, params.n_inputs)))
    return bf.Fit(**{**fields, "input_cov": 0.5 * np.eye(params.n_inputs), **changes})


def cue(length=LENGTH + STEPS):
    return pd.DataFrame({"cue": np.sin(np.arange(length) / 3)})


def rich_fit(seed=0, **changes):
    """Three dated channels with memory, two lags, feedback, a latent node, and an input of each kind."""
    params = random_params(seed, n=3, m=1, p=1, lags=2, k=1).replace(**changes)
    return fit_of(params, pd.DataFrame(dense_sample(params, LENGTH, seed), DATES[:LENGTH], NAMES), cue(LENGTH))


def with_draws(fit, count=6):
    rng = np.random.default_rng(0)
    stack = System(*(np.broadcast_to(array, (1, count, *array.shape)) for array in system_of(fit.params)))
    stack = stack._replace(
        A=stack.A + rng.normal(0, 0.02, stack.A.shape), C=stack.C + rng.normal(0, 0.1, stack.C.shape)
    )
    draws = to_dataset(stack, fit.nodes, fit.recording.known_names)
    return replace(fit, posterior=xr.DataTree.from_dict({"posterior": draws}), method="nuts")


def with_redundant(fit):
    """A flat channel before the others, and a + b after them."""
    data = fit.data.to_pandas()
    data.insert(0, "flat", 7.0)
    return fit_of(fit.params, data.assign(total=data.a + data.b), cue(LENGTH))


def dense_future(fit, given=None, do=None, known=None, pushes=0.0):
    """Mean (step, channel) and covariance of the readings to come. `do` replaces rows of the stacked equations."""
    params, total = fit.params, LENGTH + STEPS
    nodes, free = len(params.alpha), np.full((STEPS, 3), NAN)
    drive = np.zeros((total, nodes))
    drive[1:] = ((cue().values if known is None else known)[:-1] - params.known_mean) @ params.C.T
    drive[LENGTH:, :3] += pushes
    operator, drive = dense_operator(params, total), drive.ravel()
    noise = np.kron(np.eye(total), block_diag(params.sigma1, params.sigma2) + params.B @ fit.input_cov @ params.B.T)
    for step, channel in np.argwhere(~np.isnan(free if do is None else do)):
        row = (LENGTH + step) * nodes + channel
        operator[row] = np.arange(len(operator)) == row
        drive[row] = do[step, channel] - params.mean[channel]
        noise[row] = noise[:, row] = 0
    reading = np.linalg.inv(operator)[np.arange(total * nodes) % nodes < 3]
    mean = reading @ drive + np.tile(params.mean, total)
    cov = reading @ noise @ reading.T + np.diag(np.tile(params.sensor_variance, total))
    values = np.vstack([fit.data.values, free if given is None else given]).ravel()
    seen = ~np.isnan(values)
    gain = np.linalg.solve(cov[np.ix_(seen, seen)], cov[seen]).T
    mean, cov = mean + gain @ (values - mean)[seen], cov - gain @ cov[seen]
    return mean.reshape(total, 3)[LENGTH:], cov[3 * LENGTH :, 3 * LENGTH :]


def sd_of(cov):
    return np.sqrt(np.maximum(np.diag(cov), 0)).reshape(STEPS, 3)
