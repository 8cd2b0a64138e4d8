"""Forecasts of any kind of model from the same rolling origins."""

import inspect
from dataclasses import replace
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from scipy.special import ndtri

from bayesfrac.analysis.baselines import Baseline
from bayesfrac.base import checks
from bayesfrac.base.labels import CHANNEL
from bayesfrac.data.recording import Recording, Trial
from bayesfrac.errors import DataError, OptionError
from bayesfrac.results.fit import Fit
from bayesfrac.results.members import conform


@runtime_checkable
class Forecaster(Protocol):
    """A model of your own, trained already, as `compare` needs it."""

    def forecast(self, steps: int, history: Any) -> Any:
        """A mapping with `mean` and `sd`, both (step, channel), for the `steps` samples after `history`.

        `history` is a new NumPy array (time, channel) of one trial's samples before the origin; NaN means missing.
        If the data has known inputs and this method has the arguments `history_inputs` and `known_inputs`, it gets
        their rows for the history and for the forecast's steps.
        """


class Forecasts(NamedTuple):
    """Each is (origin, step, channel)."""

    mean: np.ndarray
    sd: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class Schedule(NamedTuple):
    """The data to score. Origins are start, start + horizon, ..., and each trial ends with the last whole block."""

    recording: Recording
    start: int
    horizon: int

    @classmethod
    def of(cls, recording: Recording, start: int, horizon: int) -> "Schedule":
        trials = []
        for trial in recording.trials:
            end = start + (len(trial.values) - start) // horizon * horizon
            if end > start:
                trials.append(Trial(trial.values[:end], trial.time[:end], trial.label, trial.known[:end]))
        if not trials:
            raise DataError(
                f"Scoring from sample {start} with horizon {horizon} needs at least {start + horizon} samples; the "
                f"data has {max(len(trial.values) for trial in recording.trials)}. Give more, or lower either."
            )
        return cls(replace(recording, trials=tuple(trials)), start, horizon)

    @property
    def observed(self) -> np.ndarray:
        values = np.concatenate([trial.values[self.start :] for trial in self.recording.trials])
        return values.reshape(-1, self.horizon, values.shape[1])

    def origins(self, trial: Trial) -> np.ndarray:
        return np.arange(self.start, len(trial.values), self.horizon)


def roll(name: str, model: Any, schedule: Schedule, level: float) -> Forecasts:
    """The forecasts of a fit, a baseline or a `Forecaster`, with the channels in the schedule's order."""
    recording, start, horizon = schedule
    if isinstance(model, Fit):
        result = model.backtest(recording, horizon, start, level).sel({CHANNEL: list(recording.channels)})
        return Forecasts(*(result[field].values for field in Forecasts._fields))
    if isinstance(model, Baseline):
        trained: Any = model
        order = [model.recording.channels.index(channel) for channel in recording.channels]
        trials = conform(trained, recording, None).trials
        pieces = [np.array(model._moments(trial, schedule.origins(trial), horizon))[..., order] for trial in trials]
    else:
        pieces = [_ask(name, model, trial, schedule.origins(trial), horizon) for trial in recording.trials]
    mean, sd = np.concatenate(pieces, axis=1)
    reach = ndtri((1 + level) / 2) * sd
    return Forecasts(mean, sd, mean - reach, mean + reach)


def _ask(name: str, model: Forecaster, trial: Trial, origins: np.ndarray, horizon: int) -> np.ndarray:
    """Mean and standard deviation (2, origin, step, channel). The model gets copies, which lead to no later sample."""
    wants_inputs = trial.known.size and "known_inputs" in inspect.signature(model.forecast).parameters
    shape = (horizon, trial.values.shape[1])
    answers = []
    for origin in origins:
        inputs = {"history_inputs": trial.known[:origin], "known_inputs": trial.known[origin : origin + horizon]}
        extra = {key: rows.copy() for key, rows in inputs.items() if wants_inputs}
        answer = model.forecast(horizon, trial.values[:origin].copy(), **extra)
        try:
            parts = {key: answer[key] for key in ("mean", "sd")}
        except (KeyError, IndexError, TypeError):
            raise OptionError(f'The forecast of {name!r} must be a mapping with "mean" and "sd".') from None
        answers.append([checks.finite_array(f"The {key} from {name!r}", part, shape) for key, part in parts.items()])
    return np.swapaxes(answers, 0, 1)
