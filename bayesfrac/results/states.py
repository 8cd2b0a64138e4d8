"""What a fit says about the past: latent states, missing values, residuals and the paper's reconstruction error."""

from typing import Any

import numpy as np
import xarray as xr

from bayesfrac.base import checks, limits
from bayesfrac.base.labels import CHANNEL, TIME
from bayesfrac.data import packing
from bayesfrac.data.recording import Trial, time_coords
from bayesfrac.dynamics.fractional import delay
from bayesfrac.dynamics.params import Params, system_of
from bayesfrac.dynamics.precision import float64
from bayesfrac.dynamics.system import block_errors, residual
from bayesfrac.likelihood import filtering, smoothing
from bayesfrac.likelihood.kalman import Row
from bayesfrac.results.forecasting import relative_error
from bayesfrac.results.members import Member, conform, members, mixture
from bayesfrac.results.record import Record
from bayesfrac.results.reopening import by_trial

_IMPUTATION_DRAWS = 20


def smooth(fit: Record, params: Params | None = None, rng: np.random.Generator | None = None) -> np.ndarray:
    """Centred mean and standard deviation (2, time, N) of every node, given the training data and the fitted inputs.

    `params` replaces the fit's own. With `rng`, a draw of the nodes takes the place of their mean.
    """
    params, trials = params or fit.params, fit.recording.trials
    x = np.concatenate([fit.centred(trial) for trial in trials])
    if not (params.n_latent or params.sensor_variance.any() or np.isnan(x).any()):
        return np.array([x, np.zeros_like(x)])
    member = Member(params, *filtering.prepare(system_of(params), params.memory, np.isnan(x).any(0)))
    results = []
    for trial, u in zip(trials, by_trial(fit, fit.u), strict=True):
        rows = filtering.make_rows(fit.centred(trial), member.drive(trial.known) + u @ params.B.T, fit.warmup)
        results.append(smoothing.smooth(member.model, member.layout, _perturbed(member, rows, rng) if rng else rows))
    mean, variance = np.concatenate(results, axis=1)
    return np.array([mean, np.sqrt(variance)])


def _perturbed(member: Member, rows: Row, rng: np.random.Generator) -> Row:
    """Once each equation and each sensor has had its noise added, the smoothed mean is a draw."""
    shocks = rng.standard_normal(rows.forcing.shape) @ np.linalg.cholesky(np.asarray(member.model.noise)).T
    errors = rng.standard_normal(rows.x.shape) * np.sqrt(member.params.sensor_variance) * ~rows.warm[:, None]
    return rows._replace(x=rows.x + errors, forcing=rows.forcing + shocks)


def impute(fit: Record, data: Any, level: float, known_inputs: Any) -> xr.Dataset:
    level = checks.fraction("level", level)
    recording = conform(fit, data, known_inputs)
    basis = fit.basis
    values = np.concatenate([trial.values for trial in recording.trials])
    missing = np.isnan(values)
    result = {"mean": values.copy(), "lower": values.copy(), "upper": values.copy(), "sd": np.zeros_like(values)}
    if missing.any():
        varying = np.concatenate([fit.varying_mean(trial) for trial in recording.trials])
        means, variances = [], []
        for member in members(fit, recording.trials, _IMPUTATION_DRAWS):
            mean, variance = np.concatenate([_channels(fit, member, trial) for trial in recording.trials], axis=1)
            means.append((basis.expand(mean + fit.params.mean) + varying)[missing])
            variances.append((variance @ basis.readout.T**2 + basis.leftover**2)[missing])
        for name, filled in mixture(np.array(means), np.array(variances), level).items():
            result[name][missing] = filled
    variables = {name: ((TIME, CHANNEL), value) for name, value in {**result, "missing": missing}.items()}
    coords = {**time_coords(recording), CHANNEL: list(recording.channels)}
    return xr.Dataset(variables, coords, {"level": level, **fit.attrs})


def _channels(fit: Record, member: Member, trial: Trial) -> np.ndarray:
    """The mean and variance (2, time, n) of the centred channels as their sensors show them."""
    rows = member.rows(fit, trial)
    seen = np.array([rows.x, np.zeros_like(rows.x)])
    if not np.isnan(rows.x).any():
        return seen
    found = smoothing.smooth(member.model, member.layout, rows)[..., : fit.rank]
    found[1] += member.params.sensor_variance
    return np.where(np.isnan(rows.x), found, seen)


def residuals(fit: Record, data: Any, known_inputs: Any) -> xr.DataArray:
    recording, params = conform(fit, data, known_inputs), fit.params
    gappy = packing.gappy(trial.values for trial in recording.trials)[fit.basis.kept]
    member = Member(params, *filtering.prepare(system_of(params), params.memory, gappy, fit.input_cov))
    parts = []
    for trial in recording.trials:
        rows = member.rows(fit, trial)
        result = filtering.run_filter(member.model, member.layout, rows)[1]
        parts.append(np.where(rows.warm[:, None], np.nan, (rows.x - result.predicted) / result.predicted_sd))
    coords = {**time_coords(recording), CHANNEL: list(fit.channels)}
    return xr.DataArray(np.concatenate(parts), coords, (TIME, CHANNEL), "residual")


@float64
def reconstruction_error(fit: Record, latent: np.ndarray, block: int) -> xr.DataArray:
    block = checks.whole("block", block, 1, limits.MAX_STEPS)
    params, basis, trials = fit.params, fit.basis, fit.recording.trials
    system = system_of(params)
    n = system.n
    x = np.concatenate([fit.centred(trial) for trial in trials])
    if np.isnan(x).any():
        x = np.where(np.isnan(x), smooth(fit)[0][:, :n], x)
    first = max(fit.warmup, 1)
    batch = packing.pack(by_trial(fit, x), [trial.known - params.known_mean for trial in trials], first)
    driven = packing.stack(by_trial(fit, latent @ params.A12.T + fit.u @ params.B[:n].T))
    one_step = np.asarray(residual(system, batch, params.memory)[..., :n] - delay(driven))[:, first:]
    blocks = np.pad(one_step, ((0, 0), (0, -one_step.shape[1] % block), (0, 0))).reshape(len(trials), -1, block, n)
    rolled = np.asarray(block_errors(system, blocks, params.memory)).reshape(len(trials), -1, n)

    lengths = [max(len(trial.values) - first, 0) for trial in trials]
    centred = np.concatenate([trial.values[first:] for trial in trials]) - basis.expand(params.mean)
    errors = np.where(np.isnan(centred), np.nan, packing.unstack(rolled, lengths) @ basis.readout.T)
    coords = {CHANNEL: list(fit.recording.channels)}
    return xr.DataArray(relative_error(errors, centred), coords, CHANNEL, "reconstruction_error")
