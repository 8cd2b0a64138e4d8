"""The simple forecasters that a model has to beat."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import xarray as xr

from bayesfrac.analysis import ridge_var
from bayesfrac.base import checks, limits
from bayesfrac.base.labels import CHANNEL, STEP
from bayesfrac.data.rank import find_basis
from bayesfrac.data.recording import Trial, as_recording
from bayesfrac.errors import DataError, OptionError
from bayesfrac.results.forecasting import future_inputs
from bayesfrac.results.members import conform, mixture

__all__ = ["LastValue", "RidgeVAR"]

_ORDERS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
_PENALTIES = (1e-8, 1e-6, 1e-5, 1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 100.0)
_MOST_REGRESSORS = 2048
_FEWEST_SAMPLES = 20
_PILOT_PENALTY = 0.01
_FILLING_ROUNDS = 2


class Baseline(ABC):
    """A Gaussian forecaster trained on anything that `fit` takes."""

    mean_terms = None
    """Unlike a fit, it has no trend or cycle that new data would have to be placed in."""

    def __init__(self, data: Any, known_inputs: Any) -> None:
        self.recording = as_recording(data, known_inputs)
        self.basis = find_basis(self.recording)[0]

    def forecast(
        self,
        steps: int,
        history: Any = None,
        level: float = 0.9,
        *,
        known_inputs: Any = None,
        history_inputs: Any = None,
    ) -> xr.Dataset:
        """`mean`, `lower`, `upper` and `sd` over (step, channel), with the arguments of `Fit.forecast`."""
        steps = checks.whole("steps", steps, 1, limits.MAX_STEPS)
        level = checks.fraction("level", level)
        trained: Any = self  # these two need only a fit's `recording`
        past = conform(trained, history, history_inputs, "history_inputs").trials[-1]
        known = np.vstack([past.known, np.pad(future_inputs(trained, known_inputs, steps), ((0, 1), (0, 0)))])
        trial = Trial(np.pad(past.values, ((0, steps), (0, 0))), np.arange(len(known)), past.label, known)
        mean, sd = self._moments(trial, np.array([len(past.values)]), steps)
        variables = {name: ((STEP, CHANNEL), value) for name, value in mixture(mean, sd**2, level).items()}
        coords = {STEP: np.arange(1, steps + 1), CHANNEL: list(self.recording.channels)}
        return xr.Dataset(variables, coords, {"level": level})

    @abstractmethod
    def _moments(self, trial: Trial, origins: np.ndarray, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        """Mean and standard deviation (origin, step, channel), each origin's from the values before it alone."""


class LastValue(Baseline):
    """Repeats the last value that was seen. Its spread is that of the training data's changes over as many steps."""

    def __init__(self, data: Any, *, known_inputs: Any = None) -> None:
        super().__init__(data, known_inputs)
        values = np.concatenate([trial.values for trial in self.recording.trials])
        self._mean = np.nanmean(values, 0)
        self._sd = np.nanstd(values, 0)

    def _moments(self, trial: Trial, origins: np.ndarray, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        last = _last_seen(trial.values)[origins][:, None]
        channel = np.arange(len(self._mean))
        distance = origins[:, None, None] + np.arange(horizon)[:, None] - last
        lags, which = np.unique(distance, return_inverse=True)
        sd = np.array([self._change(lag) for lag in lags])[which, channel]
        mean = np.where(last < 0, self._mean, trial.values[last, channel])
        return np.repeat(mean, horizon, axis=1), np.where(last < 0, self._sd, sd)

    def _change(self, lag: int) -> np.ndarray:
        """The root mean square change over `lag` steps; that of independent samples if the data cannot tell."""
        changes = np.concatenate([trial.values[lag:] - trial.values[:-lag] for trial in self.recording.trials])
        count = (~np.isnan(changes)).sum(0)
        total = np.nansum(changes**2, axis=0)
        return np.where((count >= 10) & (total > 0), np.sqrt(total / np.maximum(count, 1)), np.sqrt(2) * self._sd)


class RidgeVAR(Baseline):
    """A vector autoregression with a ridge penalty, on standardised channels and any known inputs.

    The order (up to 32) and penalty are those that forecast the last quarter of `data` best when fitted to the rest;
    then it is fitted to all of `data`. Missing values are replaced by their causal predictions, and the intervals do
    not widen for that.

    Args:
        data: The training data: anything that `fit` takes.
        horizon: The tuning minimises the error over steps 1 to `horizon`.
        order: Fixes the number of lags.
        penalty: Fixes the weight of the squared coefficients against the mean squared error. 0 is least squares.
        known_inputs: Stimuli or regressors, one row a sample. Row t drives step t + 1.
    """

    order: int
    penalty: float

    def __init__(
        self,
        data: Any,
        horizon: int = 5,
        *,
        order: int | None = None,
        penalty: float | None = None,
        known_inputs: Any = None,
    ) -> None:
        horizon = checks.whole("horizon", horizon, 1, limits.MAX_STEPS)
        penalties = _PENALTIES if penalty is None else (checks.number("penalty", penalty, zero=True),)
        super().__init__(data, known_inputs)
        raw = np.concatenate([self._columns(trial) for trial in self.recording.trials])
        self._mean = np.nanmean(raw, 0)
        self._scale = np.where(np.nanstd(raw, 0) > 0, np.nanstd(raw, 0), 1.0)
        series = [self._series(trial) for trial in self.recording.trials]
        seen = [~np.isnan(one[:, : len(self.basis.kept)]) for one in series]
        orders = _orders(order, seen, raw.shape[1])

        gappy = np.isnan(raw).any()
        filled = [_carry_forward(one) for one in series]
        for _ in range(_FILLING_ROUNDS if gappy else 0):
            pilot = ridge_var.estimate(filled, seen, orders[len(orders) // 2], _PILOT_PENALTY)
            filled = [ridge_var.fill(pilot, one) for one in series]
        self.order, self.penalty = ridge_var.tune(filled, seen, horizon, orders, penalties)
        self._model = ridge_var.estimate(filled, seen, self.order, self.penalty)

    def __repr__(self) -> str:
        return f"RidgeVAR(order={self.order}, penalty={self.penalty:g})"

    def _columns(self, trial: Trial) -> np.ndarray:
        return np.hstack([trial.values[:, self.basis.kept], trial.known])

    def _series(self, trial: Trial) -> np.ndarray:
        return (self._columns(trial) - self._mean) / self._scale

    def _moments(self, trial: Trial, origins: np.ndarray, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        (coefficients, noise) = self._model
        basis = self.basis
        n = len(self.basis.kept)
        series = ridge_var.fill(self._model, self._series(trial))
        known = series[origins[:, None] + np.arange(horizon), n:]
        mean = ridge_var.roll(coefficients, ridge_var.windows(series, origins, self.order), known)

        shocks = np.linalg.cholesky(noise).T
        struck = np.pad(shocks, ((0, 0), (0, len(coefficients) - n)))
        later = ridge_var.roll(coefficients, struck, np.zeros((n, *known.shape[1:])))[:, :-1]
        response = (np.concatenate([shocks[:, None], later], axis=1) * self._scale[:n]) @ basis.readout.T
        sd = np.sqrt(np.cumsum((response**2).sum(0), axis=0) + basis.leftover**2)
        return basis.expand(mean * self._scale[:n] + self._mean[:n]), np.tile(sd, (len(origins), 1, 1))


def _orders(order: int | None, seen: list[np.ndarray], width: int) -> list[int]:
    """The orders to try: those that leave most of the samples to fit."""

    def usable(lags: int) -> int:
        return sum(int(mask[lags:].any(1).sum()) for mask in seen)

    smallest = 1 if order is None else checks.whole("order", order, 1, limits.MAX_LAGS)
    if smallest * width > limits.MAX_REGRESSORS:
        raise OptionError(f"{width} series x {order} lags is above the limit of {limits.MAX_REGRESSORS}. Use fewer.")
    if usable(smallest) < _FEWEST_SAMPLES:
        raise DataError(f"A VAR needs {_FEWEST_SAMPLES} samples after each trial's first {smallest}. Give more data.")
    enough = max(0.75 * usable(0), _FEWEST_SAMPLES)
    larger = [lags for lags in _ORDERS[1:] if usable(lags) >= enough and lags * width <= _MOST_REGRESSORS]
    return [smallest, *larger] if order is None else [smallest]


def _last_seen(values: np.ndarray) -> np.ndarray:
    """(time + 1, column): the last row before each row that has a value, or -1."""
    rows = np.where(np.isnan(values), -1, np.arange(len(values))[:, None])
    return np.maximum.accumulate(np.pad(rows, ((1, 0), (0, 0)), constant_values=-1), axis=0)


def _carry_forward(series: np.ndarray) -> np.ndarray:
    last = _last_seen(series)[1:]
    return np.where(last < 0, 0.0, np.take_along_axis(series, last, axis=0))
