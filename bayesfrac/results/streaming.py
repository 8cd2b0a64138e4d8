"""The exact filter, fed as samples arrive."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesfrac.base import checks, limits
from bayesfrac.base.labels import LATENT, TIME
from bayesfrac.data.mean_terms import positions_of
from bayesfrac.data.recording import Trial
from bayesfrac.dynamics.params import system_of
from bayesfrac.errors import DataError
from bayesfrac.likelihood import filtering, kalman
from bayesfrac.likelihood.kalman import Row, State
from bayesfrac.results.forecasting import dated, forecast_dataset, future_inputs, moments_ahead
from bayesfrac.results.members import Member, conform
from bayesfrac.results.record import Record
from bayesfrac.signals.future import recent_times


class Stream:
    """A running filter on `fit.params`. Its time and memory for a sample do not grow with the samples it has seen."""

    def __init__(self, fit: Record) -> None:
        self._fit = fit
        self._gappy = np.zeros(len(fit.channels), bool)
        self._member = self._prepare()
        self._state = kalman.at_rest(len(fit.channels), self._member.layout)
        self._known = fit.params.known_mean[None]
        self._times = np.arange(0)
        self._first = 0.0
        self._level = np.zeros(len(fit.recording.channels))
        self.n_samples = 0
        """Samples seen so far."""

    def update(self, samples: Any, known_inputs: Any = None) -> xr.Dataset:
        """Take one sample (channel,) or several (time, channel); NaN means missing.

        Returns the latent states `z` and `z_sd` at these samples, each given the data up to it and no later.
        """
        fit = self._fit
        if isinstance(samples, np.ndarray | list | tuple) and np.ndim(samples) == 1 and len(fit.recording.channels) > 1:
            samples = np.asarray(samples)[None]
            known_inputs = None if known_inputs is None else np.reshape(known_inputs, (1, -1))
        trials = conform(replace(fit, mean_terms=None) if self.n_samples else fit, samples, known_inputs).trials
        if len(trials) > 1:
            raise DataError(
                "These samples hold several trials, and no memory may cross between them. Use a stream each."
            )
        x, known = (np.pad(rows, ((0, trials[0].padding), (0, 0))) for rows in (trials[0].values, trials[0].known))
        x = (x - self._mean_of(trials[0], len(x)))[:, fit.basis.kept] - fit.params.mean
        known = np.vstack([self._known, known])
        self._track(np.isnan(x).any(0))

        self._times = recent_times(self._times, trials[0].time, self.n_samples)
        time = self.n_samples + np.arange(len(x))
        rows = Row(x, self._member.drive(known[:-1]), time < fit.warmup)
        self._state, result = filtering.run_filter(self._member.model, self._member.layout, rows, self._state)
        self._known = known[-1:]
        self.n_samples += len(x)
        n = fit.rank
        variables = {"z": result.value[:, n:], "z_sd": np.sqrt(result.variance[:, n:])}
        coords = {TIME: time, LATENT: np.array(fit.nodes[n:], dtype=str)}
        return xr.Dataset({name: ((TIME, LATENT), value) for name, value in variables.items()}, coords)

    def forecast(self, steps: int, level: float = 0.9, *, known_inputs: Any = None) -> xr.Dataset:
        """The forecast from the last sample on, as `Fit.forecast` gives it for a point estimate."""
        steps, level = checks.whole("steps", steps, 1, limits.MAX_STEPS), checks.fraction("level", level)
        known = np.vstack([self._known, future_inputs(self._fit, known_inputs, steps)])
        moments = moments_ahead(self._fit, self._member, self._state, known)
        return dated(forecast_dataset(self._fit, [moments], self._varying_mean(steps), level), self._fit, self._times)

    def __repr__(self) -> str:
        return f"Stream({len(self._fit.recording.channels)} channels, {self.n_samples} samples seen)"

    def _mean_of(self, trial: Trial, length: int) -> np.ndarray:
        """Dated samples take their positions from the calendar, and others go on from the last."""
        terms = self._fit.mean_terms
        if terms is None or (self.n_samples and not (terms.on_calendar and trial.time.dtype.kind == "M")):
            return self._varying_mean(length)
        positions = positions_of(trial, self._fit.recording, terms.on_calendar, length)
        if not self.n_samples:
            if terms.common_mean is not None and length <= self._fit.warmup:
                raise DataError(
                    'With center="trial" a stream takes its mean from the first samples that it is given. '
                    f"Begin with a history of more than {self._fit.warmup}."
                )
            self._level = terms.level(trial.values, positions)
        self._first = positions[-1] + 1 - length - self.n_samples
        return terms.at(positions, self.n_samples) + self._level

    def _varying_mean(self, length: int) -> np.ndarray:
        """Over the next samples."""
        terms = self._fit.mean_terms
        return np.zeros((length, 1)) if terms is None else terms.over(self._first, length, self.n_samples) + self._level

    def _prepare(self) -> Member:
        params = self._fit.params
        return Member(
            params, *filtering.prepare(system_of(params), params.memory, self._gappy, self._fit.input_cov, np.inf)
        )

    def _track(self, gappy: np.ndarray) -> None:
        """Widen the state for channels that are missing for the first time. Their corrections so far were all 0."""
        if not (gappy & ~self._gappy).any():
            return
        before = np.asarray(self._member.model.tracked)
        self._gappy = self._gappy | gappy
        self._member = self._prepare()
        same = np.asarray(self._member.model.tracked)[:, None] == before
        widen = np.kron(np.eye(self._member.layout.unknown.size), same)
        memory, mean, cov = map(np.asarray, self._state)
        self._state = State(memory, widen @ mean, widen @ cov @ widen.T)
