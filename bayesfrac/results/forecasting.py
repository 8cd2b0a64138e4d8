"""Causal forecasts and backtests, with intervals that allow for inputs still to come."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesfrac.base import checks, limits
from bayesfrac.base.labels import CHANNEL, ORIGIN, STEP, TIME, TRIAL
from bayesfrac.data.known import in_fitted_order
from bayesfrac.data.recording import Trial
from bayesfrac.errors import DataError, OptionError, warn
from bayesfrac.likelihood import filtering, kalman, prediction
from bayesfrac.likelihood.kalman import Row, State
from bayesfrac.results.members import Member, conform, members, mixture
from bayesfrac.results.outlook import make_outlook, under_scenario
from bayesfrac.results.record import Record
from bayesfrac.results.scenario import Scenario, make_scenario
from bayesfrac.signals.future import block_times, times_after

PATH = "path"
DEFAULT_START = 20
SEEN_THE_FUTURE = (
    "The data has been filtered. A zero-phase filter (MNE's default, or filtfilt) puts the future into every sample, "
    "so these predictions are not true forecasts, and their scores flatter. Use unfiltered data to judge forecasts."
)


def forecast(
    fit: Record,
    steps: int,
    history: Any,
    level: float,
    known_inputs: Any,
    history_inputs: Any,
    given: Any = None,
    do: Any = None,
    paths: int | None = None,
    seed: int | None = 0,
) -> xr.Dataset:
    steps, level = checks.whole("steps", steps, 1, limits.MAX_STEPS), checks.fraction("level", level)
    most_paths = limits.MAX_VALUES // (4 * steps * (len(fit.recording.channels) + fit.params.n_latent))
    paths = 0 if paths is None else checks.whole("paths", paths, 0, most_paths)
    rng = np.random.default_rng(None if seed is None else checks.whole("seed", seed))
    trial = conform(fit, history, history_inputs, "history_inputs").trials[-1]
    known = np.vstack([trial.known[-1:], future_inputs(fit, known_inputs, steps)])
    scenario = make_scenario(fit, given, do, steps, _times_ahead(fit, trial.time, steps))
    varying = fit.varying_mean(trial, len(trial.values) + steps)[-steps:]
    starts = final_states(fit, trial)
    if scenario.is_free and not paths:
        moments = [moments_ahead(fit, member, state, known) for member, state in starts]
        return dated(forecast_dataset(fit, moments, varying, level), fit, trial.time)

    centre = fit.basis.expand(fit.params.mean) + varying
    centred = Scenario(scenario.given - centre, scenario.do - centre)
    owner = rng.permutation(max(paths, len(starts)))[:paths] % len(starts)
    moments, drawn = [], np.empty((paths, *centre.shape))
    for index, (member, state) in enumerate(starts):
        outlook = make_outlook(fit, member, state, known)
        found, drawn[owner == index] = under_scenario(outlook, centred, (owner == index).sum(), rng)
        moments.append(found)
    result = forecast_dataset(fit, moments, varying, level)
    if paths:
        result = result.assign(paths=((PATH, STEP, CHANNEL), drawn + centre)).assign_coords({PATH: np.arange(paths)})
    return dated(result, fit, trial.time)


def final_states(fit: Record, trial: Trial) -> list[tuple[Member, State]]:
    """Each set of parameters, with its filter's state at the end of a trial."""
    return [
        (member, filtering.run_filter(member.model, member.layout, member.rows(fit, trial))[0])
        for member in members(fit, (trial,))
    ]


def dated(result: xr.Dataset, fit: Record, time: np.ndarray) -> xr.Dataset:
    """A forecast with the times that follow `time`, if they can be told."""
    times = _times_ahead(fit, time, result.sizes[STEP])
    return result if times is None else result.assign_coords({TIME: (STEP, times)})


def _times_ahead(fit: Record, time: np.ndarray, steps: int) -> np.ndarray | None:
    return times_after(time, steps, fit.recording.sfreq, [trial.time for trial in fit.recording.trials])


def future_inputs(fit: Record, known_inputs: Any, steps: int) -> np.ndarray:
    """The known inputs at the forecast's steps, less the last, which would drive a step beyond it."""
    names = fit.recording.known_names
    if known_inputs is None:
        if names and steps > 1:
            raise OptionError(f"The fit has {len(names)} known input(s). Give known_inputs, one row a forecast step.")
        return np.zeros((steps - 1, len(names)))
    if not names:
        raise OptionError("This fit has no known inputs. Leave known_inputs out, or fit with them.")
    return checks.columns("known_inputs", in_fitted_order(known_inputs, names), steps, len(names))[:-1]


def moments_ahead(fit: Record, member: Member, state: State, known: np.ndarray) -> np.ndarray:
    """Centred mean and variance (2, step, channel) after `state`. Row j of `known` drives step j + 1."""
    parts = prediction.spread(member.model, member.layout, len(known), fit.basis.readout)
    return np.array(prediction.forecast(member.model, member.layout, parts, state, member.drive(known)))


def forecast_dataset(
    fit: Record, moments: list[np.ndarray], varying: np.ndarray, level: float, outer: tuple[str, ...] = ()
) -> xr.Dataset:
    """`varying` is the part of the mean that changes with time."""
    means, variances = np.swapaxes(moments, 0, 1)
    values = mixture(means + fit.basis.expand(fit.params.mean) + varying, variances + fit.basis.leftover**2, level)
    coords = {STEP: np.arange(1, means.shape[-2] + 1), CHANNEL: list(fit.recording.channels)}
    variables = {name: ((*outer, STEP, CHANNEL), value) for name, value in values.items()}
    attrs = {"level": level, **fit.attrs}
    if fit.filtered:
        warn(SEEN_THE_FUTURE)
        attrs["caution"] = SEEN_THE_FUTURE
    return xr.Dataset(variables, coords, attrs)


def backtest(fit: Record, data: Any, horizon: int, start: int | None, level: float, known_inputs: Any) -> xr.Dataset:
    horizon, level = checks.whole("horizon", horizon, 1, limits.MAX_STEPS), checks.fraction("level", level)
    start = max(fit.warmup, DEFAULT_START) if start is None else checks.whole("start", start)
    recording = conform(fit, data, known_inputs)
    if fit.mean_terms is not None:
        fit = replace(fit, mean_terms=replace(fit.mean_terms, level_samples=start))
    counts = [(len(trial.values) + trial.padding - start) // horizon for trial in recording.trials]
    if max(counts) < 1:
        raise DataError(
            f"A backtest from sample {start} with horizon {horizon} needs at least {start + horizon} samples; the data "
            f"has {max(len(trial.values) for trial in recording.trials)}. Give more, or lower start or horizon."
        )
    trials = tuple(
        _cut(t, start + count * horizon) for t, count in zip(recording.trials, counts, strict=True) if count > 0
    )
    moments = [
        np.concatenate([_roll(fit, member, trial, start, horizon) for trial in trials], axis=1)
        for member in members(fit, trials)
    ]
    varying = np.concatenate([fit.varying_mean(trial)[start:] for trial in trials])
    result = forecast_dataset(fit, moments, varying.reshape(-1, horizon, varying.shape[1]), level, (ORIGIN,))

    blocks = []
    for trial in trials:
        real = np.arange(len(trial.values)) < len(trial.values) - trial.padding
        blocks.append(
            np.where(real[:, None], trial.values, np.nan)[start:].reshape(-1, horizon, len(recording.channels))
        )
    observed, centre = np.concatenate(blocks), fit.basis.expand(fit.params.mean)
    result["observed"] = (ORIGIN, STEP, CHANNEL), observed
    result["error"] = CHANNEL, relative_error(observed - result["mean"].values, observed - centre)
    result = result.assign_coords(
        {ORIGIN: np.concatenate([start + horizon * np.arange(len(block)) for block in blocks])}
    )
    if len(recording.trials) > 1:
        labels = np.repeat([trial.label for trial in trials], [len(block) for block in blocks])
        result = result.assign_coords({TRIAL: (ORIGIN, labels)})
    times = block_times([trial.time for trial in recording.trials], counts, start, horizon, recording.sfreq)
    return result if times is None else result.assign_coords({TIME: ((ORIGIN, STEP), times)})


def relative_error(errors: np.ndarray, centred: np.ndarray) -> np.ndarray:
    """The paper's equation (8) for each channel (the last axis), over the values that are not missing."""
    missed, total = (np.nansum(values.reshape(-1, values.shape[-1]) ** 2, axis=0) for values in (errors, centred))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(missed > 0, np.sqrt(missed / total), 0.0)
    return np.where(np.isnan(centred).reshape(-1, len(ratio)).all(0), np.nan, ratio)


def _cut(trial: Trial, length: int) -> Trial:
    """The first `length` rows, with as much of the trimmed padding as that takes."""
    padding = max(length - len(trial.values), 0)
    values, known = (np.pad(rows[:length], ((0, padding), (0, 0))) for rows in (trial.values, trial.known))
    return replace(trial, values=values, known=known, padding=padding)


def _roll(fit: Record, member: Member, trial: Trial, start: int, horizon: int) -> np.ndarray:
    model, layout, rows = member.model, member.layout, member.rows(fit, trial)
    before, after = (Row(*(column[part] for column in rows)) for part in (slice(start), slice(start, None)))
    state = filtering.run_filter(model, layout, before)[0] if start else kalman.at_rest(model.system.n, layout)
    parts = prediction.spread(model, layout, horizon, fit.basis.readout)
    return np.array(prediction.backtest(model, layout, parts, state, after))
