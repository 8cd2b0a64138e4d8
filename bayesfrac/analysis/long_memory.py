"""Whether each channel's long memory is real."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesfrac.analysis import frequency_domain
from bayesfrac.analysis.band_contest import band_contest
from bayesfrac.analysis.frequency_domain import Bands
from bayesfrac.analysis.local_whittle import local_whittle
from bayesfrac.analysis.memory_contest import Verdict, contest
from bayesfrac.analysis.periodogram import periodogram
from bayesfrac.analysis.shared import check_fit, interval
from bayesfrac.base import checks
from bayesfrac.base.labels import CHANNEL
from bayesfrac.dynamics.fractional import ORDER_BOUNDS
from bayesfrac.errors import DataError
from bayesfrac.results.fit import Fit

_LEAST_EVIDENCE = 0.5
_LEAST_EVIDENCE_IN_A_BAND = 4.0  # Within a band, an order can win on nothing but having one parameter fewer.
_SHORTEST_TRIAL = 8
_FEWEST_VALUES = 32
_FEWEST_FREQUENCIES = 12
_GRID_POINTS = 200
_ORDER_STEP = 1e-5


def check_memory(fit: Fit, level: float = 0.9) -> pd.DataFrame:
    """Each channel's order beside a local Whittle estimate, and the evidence that short memory would not do.

    A fit gives every channel an order, whether or not the data needs one. This check fits small models of its own to
    the training data, with and without a fractional order, and each with its best number of lags. So its verdict does
    not depend on the method, and holds for a fit with fixed orders too. The fit's trend, cycles and evoked response are
    taken out first, and after `band=` only those frequencies are used.

    Args:
        fit: The model.
        level: The probability of the interval.

    Returns:
        One row a channel. `order` is the fit's, with the interval `lower`, `upper`: a posterior's own, or for a point
        estimate an approximation from the channel's own equation. `whittle` and `whittle_se` are the local Whittle
        estimate and its standard error. `rival` is the best model without long memory, and `evidence` the log Bayes
        factor against it, by BIC. `long_memory` is True if that exceeds 0.5 + log(channels) for a positive order;
        after `band=`, 4 + log(channels).
    """
    check_fit(fit)
    level = checks.fraction("level", level)
    bands = fit.bands
    trials = [fit.centred(trial) for trial in fit.recording.trials]
    table = pd.DataFrame({"order": fit.params.alpha[: fit.rank]}, pd.Index(fit.channels, name=CHANNEL))

    own = [_usable_trials(trials, index, name, bands) for index, name in enumerate(fit.channels)]
    table["lower"], table["upper"] = _order_interval(fit, trials, bands, level)
    table[["whittle", "whittle_se"]] = [local_whittle(series, bands) for series in own]
    verdicts = [band_contest(series, bands) for series in own] if bands else _contests(fit, trials)
    needed = (_LEAST_EVIDENCE_IN_A_BAND if bands else _LEAST_EVIDENCE) + np.log(fit.rank)
    table["rival"] = [one.rival for one in verdicts]
    table["evidence"] = [one.evidence for one in verdicts]
    table["long_memory"] = [one.evidence > needed and one.order > 0 for one in verdicts]
    return table


def _usable_trials(trials: list[np.ndarray], index: int, name: str, bands: Bands | None) -> list[np.ndarray]:
    """One channel's trials, each from its first value to its last, less those that are too short or flat."""
    found = []
    for trial in trials:
        seen = np.flatnonzero(~np.isnan(trial[:, index]))
        if len(seen) >= _SHORTEST_TRIAL and np.ptp(trial[seen, index]):
            found.append(trial[seen[0] : seen[-1] + 1, index])
    if sum(np.isfinite(np.diff(series)).sum() for series in found) < _FEWEST_VALUES:
        raise DataError(
            f"Channel {name} has too few values to check its memory: it needs {_FEWEST_VALUES} that follow another, "
            f"in trials of at least {_SHORTEST_TRIAL}. Fit longer data."
        )
    if bands:
        counts = [len(periodogram(series, bands).cycles) for series in found]
        if sum(counts) < _FEWEST_FREQUENCIES or max(counts) < 3:
            raise DataError(f"The band holds too few frequencies to check {name}. Widen it, or fit longer trials.")
    return found


def _contests(fit: Fit, trials: list[np.ndarray]) -> list[Verdict]:
    joined = np.concatenate(trials)
    mean = np.nanmean(joined, 0)
    sd = np.nanstd(joined, 0)
    known = [trial.known for trial in fit.recording.trials]
    series = [np.hstack([(trial - mean) / sd, inputs]) for trial, inputs in zip(trials, known, strict=True)]
    return [contest(series, index, fit.settings["lags"]) for index in range(fit.rank)]


def _order_interval(fit: Fit, trials: list[np.ndarray], bands: Bands | None, level: float) -> np.ndarray:
    """The ends (2, n) of each channel's interval. An order that was fixed has one of no width."""
    orders = fit.params.alpha[: fit.rank]
    if fit.posterior is not None:
        return interval(np.array([draw.alpha[: fit.rank] for draw in fit.param_draws()]), level)
    if fit.settings["alpha"] is not None:
        return np.array([orders, orders])
    reach = ndtri((1 + level) / 2) * _order_errors(fit, trials, bands)
    ends = np.clip([orders - reach, orders + reach], *ORDER_BOUNDS)
    return np.array([np.minimum(ends[0], orders), np.maximum(ends[1], orders)])


def _order_errors(fit: Fit, trials: list[np.ndarray], bands: Bands | None) -> np.ndarray:
    """Standard errors from Whittle's information, with each channel's own lags and noise as the other unknowns."""
    slowest = 1 / max(map(len, trials))
    spans = [(max(low, slowest), high) for low, high in bands or [(0.0, 0.5)] if high > slowest]
    edges = np.array([np.geomspace(low, high, _GRID_POINTS + 1) for low, high in spans])
    cycles = ((edges[:, 1:] + edges[:, :-1]) / 2).ravel()
    widths = np.diff(edges).ravel()

    params = fit.params
    own = np.einsum("fii->if", frequency_domain.whitening(params, cycles))
    nudged = np.einsum("fii->if", frequency_domain.whitening(params.replace(alpha=params.alpha - _ORDER_STEP), cycles))
    delays = np.exp(-2j * np.pi * np.outer(cycles, np.arange(1, fit.settings["lags"] + 1)))
    counts = (~np.isnan(np.concatenate(trials))).sum(0)
    errors = []
    for index, count in enumerate(counts):
        weight = np.sqrt(count * widths)
        by_order = weight * 2 * np.log(abs(own[index] / nudged[index])) / _ORDER_STEP
        by_others = weight[:, None] * np.column_stack([np.ones(len(cycles)), (delays / own[index][:, None]).real])
        alone = by_order - by_others @ np.linalg.lstsq(by_others, by_order)[0]
        errors.append(1 / max(float(np.linalg.norm(alone)), 1e-9))
    return np.array(errors)
