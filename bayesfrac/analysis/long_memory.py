"""Whether each channel's long memory is real."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesfrac.analysis.band_contest import band_contest
from bayesfrac.analysis.local_whittle import local_whittle, usable_frequencies
from bayesfrac.analysis.memory_contest import contest
from bayesfrac.analysis.memory_regression import Regression
from bayesfrac.analysis.order_interval import order_interval, other_likely_orders
from bayesfrac.analysis.shared import check_fit
from bayesfrac.base import checks
from bayesfrac.base.labels import CHANNEL
from bayesfrac.errors import DataError
from bayesfrac.likelihood.periodogram import Bands
from bayesfrac.results.fit import Fit

_LEAST_EVIDENCE = 0.5
_LEAST_EVIDENCE_IN_A_BAND = 4.0  # Within a band, an order can win on nothing but having one parameter fewer.
_SHORTEST_TRIAL = 8
_FEWEST_VALUES = 32
_FEWEST_FREQUENCIES = 12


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
    ends = order_interval(fit, trials, level)
    if bands:
        verdicts = [band_contest(series, bands) for series in own]
    else:
        verdicts = []
        for index, regression in enumerate(_regressions(fit, trials)):
            verdicts.append(contest(regression))
            likely = np.r_[ends[:, index], other_likely_orders(fit, index, regression, level)]
            ends[:, index] = likely.min(), likely.max()
    table["lower"], table["upper"] = ends
    table[["whittle", "whittle_se"]] = [local_whittle(series, bands) for series in own]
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
        counts = [len(usable_frequencies(len(series), bands)) for series in found]
        if sum(counts) < _FEWEST_FREQUENCIES or max(counts) < 3:
            raise DataError(f"The band holds too few frequencies to check {name}. Widen it, or fit longer trials.")
    return found


def _regressions(fit: Fit, trials: list[np.ndarray]) -> Iterator[Regression]:
    joined = np.concatenate(trials)
    mean = np.nanmean(joined, 0)
    sd = np.nanstd(joined, 0)
    known = [trial.known for trial in fit.recording.trials]
    series = [np.hstack([(trial - mean) / sd, inputs]) for trial, inputs in zip(trials, known, strict=True)]
    return (Regression(series, index, fit.settings["lags"]) for index in range(fit.rank))
