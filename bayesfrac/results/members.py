"""A fit as one or more parameter sets, each ready to filter new data. A posterior has many, a point estimate one."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from bayesfrac.data import packing
from bayesfrac.data.known import known_order
from bayesfrac.data.recording import Recording, Trial, as_recording
from bayesfrac.dynamics.params import Params, system_of
from bayesfrac.errors import BayesfracError, DataError, DataNotice, OptionError, warn
from bayesfrac.likelihood import filtering
from bayesfrac.likelihood.kalman import Filter, Layout, Row
from bayesfrac.results.explosive_draws import without_runaways
from bayesfrac.results.record import Record

FORECAST_DRAWS = 50
"""How many posterior draws a forecast mixes."""


class Member(NamedTuple):
    params: Params
    model: Filter
    layout: Layout

    def drive(self, known: np.ndarray) -> np.ndarray:
        return (known - self.params.known_mean) @ self.params.C.T

    def rows(self, fit: Record, trial: Trial) -> Row:
        return filtering.make_rows(fit.centred(trial), self.drive(trial.known), fit.warmup)


def members(fit: Record, trials: tuple[Trial, ...], count: int = FORECAST_DRAWS) -> Iterator[Member]:
    """Filters for `trials`. Nobody knows the inputs in new data, so they count as noise of the fitted variance."""
    gappy = packing.gappy(trial.values for trial in trials)[fit.basis.kept]
    for params in without_runaways(fit, fit.param_draws(count)):
        yield Member(params, *filtering.prepare(system_of(params), params.memory, gappy, fit.input_cov))


def conform(fit: Record, data: Any, known_inputs: Any, argument: str = "known_inputs") -> Recording:
    """New data with the fit's channels, rate, units and known inputs. None stands for the training data."""
    if data is None:
        if known_inputs is not None:
            raise OptionError(f"{argument} was given without the data that it belongs to. Give both, or neither.")
        return fit.recording
    new, old = as_recording(data, known_inputs, channels=fit.recording.channels), fit.recording
    if new.units and old.units and new.units != old.units:
        raise DataError(f"The data is in {new.units}, but the fit was made in {old.units}. Convert the data.")
    if new.sfreq and old.sfreq and abs(new.sfreq / old.sfreq - 1) > 0.02:
        raise DataError(f"The data is sampled at {new.sfreq:g} Hz, but the fit at {old.sfreq:g} Hz. Resample the data.")
    if len(new.known_names) != len(old.known_names):
        raise OptionError(
            f"The fit has {len(old.known_names)} known input(s), and {len(new.known_names)} came with the data. "
            f"Give {argument} with one row a sample and the fit's columns."
        )
    _check_place(fit, new)
    order = known_order(old.known_names, new.known_names)
    trials = tuple(replace(trial, known=trial.known[:, order]) for trial in new.trials)
    return replace(new, trials=trials, known_names=old.known_names)


def _check_place(fit: Record, new: Recording) -> None:
    """A trend or a cycle has to know where new data lies in time, and a bare array does not say."""
    terms, first, trained = fit.mean_terms, new.trials[0], fit.recording.trials
    if terms is None or not (terms.degree or terms.frequencies.size) or len(trained) > 1 or len(first.values) < 2:
        return
    shared = min(len(first.values), len(trained[0].values))
    same_start = np.allclose(first.values[:shared], trained[0].values[:shared], equal_nan=True)
    if first.time.dtype.kind in "iu" and first.time[0] == 0 and not same_start:
        warn(
            "The data has no time axis, so the trend and cycles are placed as if it began when the training data did. "
            "If it follows the training data, put that in front of it, or give it a time axis.",
            DataNotice,
        )


def mixture(means: np.ndarray, variances: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """Mean, central interval and standard deviation of an equal mixture of Gaussians along axis 0."""
    sds = np.sqrt(variances)
    tail = (1 - level) / 2
    with np.errstate(over="ignore", invalid="ignore"):
        sd = np.sqrt(variances.mean(0) + means.var(0))
    if not np.isfinite(sd).all():
        raise BayesfracError("The prediction overflows, because the fitted model is unstable. Ask for fewer steps.")

    def quantile(probability: float) -> np.ndarray:
        each = means + ndtri(probability) * sds
        low, high = each.min(0), each.max(0)
        for _ in range(30 if len(means) > 1 else 0):
            middle = (low + high) / 2
            below = ndtr((middle - means) / np.maximum(sds, 1e-150)).mean(0) < probability
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return (low + high) / 2

    return {"mean": means.mean(0), "lower": quantile(tail), "upper": quantile(1 - tail), "sd": sd}
