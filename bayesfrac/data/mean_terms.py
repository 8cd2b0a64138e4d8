"""`trend=`, `period=`, `evoked=` and `center=`: the part of the mean that changes. It is found by least squares."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesfrac.base import checks
from bayesfrac.data.recording import Recording, Trial
from bayesfrac.data.trial_means import seen_mean
from bayesfrac.errors import DataError, OptionError
from bayesfrac.signals.calendars import Calendar, WorkingDays, calendar_of

_HIGHEST_DEGREE = 5
_FEWEST_HARMONICS, _MOST_HARMONICS = 3, 64
_SAMPLES_A_TERM = 3
_WEEKS_A_YEAR = 365.2425 / 7
_BACKFITS = 6


@dataclass(frozen=True, eq=False)
class MeanTerms:
    """A sample's *position* counts steps from the first training sample, along the data's own time axis."""

    degree: int
    span: float
    """The last position in the training data."""
    frequencies: np.ndarray
    """(harmonic,) in cycles a sample."""
    coefficients: np.ndarray
    """(term, channel)"""
    evoked: np.ndarray
    """(sample, channel) from the start of a trial. It is 0 after its end."""
    on_calendar: bool = False
    """Whether dates give every sample's position, so that a holiday is a step. Otherwise a trial's rows are counted."""
    common_mean: np.ndarray | None = None
    """(channel,) if each trial has a mean of its own. A trial's *level* is its sample mean less this."""
    level_samples: int | None = None
    """How many of a trial's first samples give its level, so that a backtest sees no future. None is all."""

    def level(self, values: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """(channel,) of a trial that begins with these samples."""
        if self.common_mean is None:
            return np.zeros(values.shape[1])
        values = values[: self.level_samples]
        return seen_mean(values - self.at(positions[: len(values)]) - self.common_mean)

    def over(self, first: float, length: int, done: int = 0) -> np.ndarray:
        """(length, channel) for a trial that starts at position `first`, after `done` of its samples."""
        return self.at(first + done + np.arange(length), done)

    def at(self, positions: np.ndarray, done: int = 0) -> np.ndarray:
        """(sample, channel) for the samples that follow `done` others of a trial."""
        values = self.terms(positions) @ self.coefficients
        evoked = self.evoked[done : done + len(positions)]
        values[: len(evoked)] += evoked
        return values

    def terms(self, positions: np.ndarray) -> np.ndarray:
        """(sample, term). The first is constant."""
        trend = np.polynomial.legendre.legvander(2 * positions / self.span - 1, self.degree)
        angles = 2 * np.pi * np.outer(positions, self.frequencies)
        return np.hstack([trend, np.cos(angles), np.sin(angles[:, self.frequencies < 0.5])])


def positions_of(trial: Trial, trained: Recording, on_calendar: bool, length: int | None = None) -> np.ndarray:
    """Of a trial's samples, or of `length` samples from its start."""
    length = len(trial.values) if length is None else length
    calendar = _calendar(trained) if on_calendar and trial.time.dtype.kind == "M" else None
    if calendar is None:
        return _counted_position(trial, trained) + np.arange(length)
    dated = np.round(calendar.count(trial.time) - calendar.count(trained.trials[0].time[:1]))
    return np.concatenate([dated, dated[-1] + np.arange(1, length - len(dated) + 1)])[:length]


def counting_follows_calendar(recording: Recording) -> bool:
    """Whether mean terms that were fitted to counted positions hold for the calendar's too."""
    return all(
        np.array_equal(positions_of(trial, recording, True), positions_of(trial, recording, False))
        for trial in recording.trials
    )


def _calendar(trained: Recording) -> Calendar | None:
    if trained.trials[0].time.dtype.kind != "M":
        return None
    return calendar_of(max((trial.time for trial in trained.trials), key=len))


def _goes_by_calendar(recording: Recording, period: Any) -> bool:
    """Not where the user has joined gaps, nor for a period such as 252 trading days, which leaves holidays out."""
    calendar = _calendar(recording)
    if calendar is None or any(trial.time.dtype.kind != "M" for trial in recording.trials):
        return False
    if any(calendar.jumps(trial.time).any() for trial in recording.trials):
        return False
    if not isinstance(calendar, WorkingDays):
        return True
    weeks = _periods(period) * calendar.every / sum(calendar.week)
    whole = (weeks == np.round(weeks)) & (weeks <= 4)
    has_holidays = any((np.diff(calendar.count(trial.time)) > 1).any() for trial in recording.trials)
    return not has_holidays or bool((whole | (abs(weeks - _WEEKS_A_YEAR) < 0.5)).any())


def _counted_position(trial: Trial, trained: Recording) -> float:
    """Where a trial begins. Within the training data's times it is counted, and beyond them it is extrapolated."""
    first = trained.trials[0].time
    if trial.time.dtype.kind not in "iufMm" or (trial.time.dtype.kind in "iuf") != (first.dtype.kind in "iuf"):
        return 0.0
    longest = max((one.time for one in trained.trials), key=len)
    step = (longest[-1] - longest[0]) / max(len(longest) - 1, 1)
    start = trial.time[0]
    if not step:
        return 0.0
    if first[0] <= start <= first[-1]:
        return float(abs(first - start).argmin())
    if start < first[0]:
        return float(np.round((start - first[0]) / step))
    return len(first) - 1 + float(max(np.round((start - first[-1]) / step), 1))


def find_mean_terms(
    recording: Recording, trend: Any, period: Any, evoked: Any, center: Any = "all"
) -> MeanTerms | None:
    degree = 0 if trend is None else checks.whole("trend (a polynomial's degree)", trend, 0, _HIGHEST_DEGREE)
    evoked = checks.flag("evoked", evoked)
    by_trial = checks.choice("center", center, ("all", "trial")) == "trial"
    if not (degree or evoked or by_trial) and period is None:
        return None
    trials = recording.trials
    if evoked and len(trials) < 2:
        raise OptionError("evoked=True takes the mean over trials, and the data is one trial. Cut it with cut_trials.")
    on_calendar = _goes_by_calendar(recording, period)
    positions = np.concatenate([positions_of(trial, recording, on_calendar) for trial in trials])
    values = np.concatenate([trial.values for trial in trials])
    frequencies = _harmonics(period, len(values), np.ptp(positions) + 1)
    found = MeanTerms(degree, max(float(positions.max()), 1.0), frequencies, np.zeros(0), values[:0], on_calendar)

    terms = found.terms(positions)
    if terms.shape[1] * _SAMPLES_A_TERM > len(values):
        raise DataError(f"trend and period take {terms.shape[1]} terms, too many for {len(values)} samples. Use fewer.")
    samples = [np.arange(len(trial.values)) for trial in trials]
    sample = np.concatenate(samples) if evoked else None
    if not by_trial:
        return _fitted(found, terms, values, sample)

    # The terms are fitted within the trials. Gaps and unequal lengths tie them to the levels, so the two take turns.
    owner = np.repeat(np.arange(len(trials)), [len(one) for one in samples])
    within, left = terms - _group_mean(terms, owner)[owner], values
    for _ in range(_BACKFITS if evoked or within.any() else 1):
        found = _fitted(found, within, values - _group_mean(left, owner)[owner], sample)
        left = values - np.concatenate([mean_over(found, trial, recording) for trial in trials])
    return replace(found, common_mean=seen_mean(left))


def _fitted(found: MeanTerms, terms: np.ndarray, values: np.ndarray, sample: np.ndarray | None) -> MeanTerms:
    """With an evoked response if each row's `sample` within its trial is given."""
    if sample is None:
        return replace(found, coefficients=_without_level(_least_squares(terms, values)))
    # Whatever is the same in every trial belongs to the evoked response, so the terms are fitted to what differs.
    differing = [columns - _group_mean(columns, sample)[sample] for columns in (terms, values)]
    coefficients = _without_level(_least_squares(*differing))
    left = values - terms @ coefficients
    shared = np.bincount(sample) > 1
    return replace(found, coefficients=coefficients, evoked=_group_mean(left - np.nanmean(left, 0), sample)[shared])


def mean_over(terms: MeanTerms | None, trial: Trial, trained: Recording, length: int | None = None) -> np.ndarray:
    """(time, channel) for a trial, or for `length` samples from its start."""
    length = len(trial.values) if length is None else length
    if terms is None:
        return np.broadcast_to(0.0, (length, len(trained.channels)))
    positions = positions_of(trial, trained, terms.on_calendar, max(length, len(trial.values)))
    return terms.at(positions[:length]) + terms.level(trial.values, positions)


def without_mean_terms(terms: MeanTerms | None, recording: Recording, trained: Recording) -> Recording:
    if terms is None:
        return recording
    trials = (replace(trial, values=trial.values - mean_over(terms, trial, trained)) for trial in recording.trials)
    return replace(recording, trials=tuple(trials))


def _periods(period: Any) -> np.ndarray:
    periods = np.atleast_1d(checks.finite_array("period", [] if period is None else period))
    if periods.ndim > 1 or (periods < 2).any():
        raise OptionError(f"period is the length of a cycle in samples, at least 2, or a list of them; got {period!r}.")
    return periods


def _harmonics(period: Any, samples: int, span: float) -> np.ndarray:
    """A cycle has every harmonic that its period allows, but hardly more than the data has repeats of it."""
    periods = _periods(period)
    if (periods > span).any():
        raise OptionError(f"period is {periods.max():g} samples, but the data spans {span:.0f}. Use trend instead.")
    found = [np.zeros(0)]
    for one in periods:
        count = min(one / 2, np.clip(samples / one, _FEWEST_HARMONICS, _MOST_HARMONICS))
        found.append(np.arange(1, int(count) + 1) / one)
    return np.unique(np.concatenate(found).round(12))


def _least_squares(terms: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each channel on the samples at which it was seen."""
    gram = terms.T @ terms
    cross = terms.T @ np.nan_to_num(values)
    floor = 1e-9 * len(terms) * np.eye(len(gram))
    unseen = (terms[missing] for missing in np.isnan(values).T)
    solved = [np.linalg.solve(gram - gap.T @ gap + floor, side) for gap, side in zip(unseen, cross.T, strict=True)]
    return np.transpose(solved)


def _without_level(coefficients: np.ndarray) -> np.ndarray:
    """The level is the model's `mean`."""
    return np.vstack([np.zeros_like(coefficients[0]), coefficients[1:]])


def _group_mean(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """(group, column) over the rows in which each was seen."""
    totals, counts = np.zeros((2, group.max() + 1, values.shape[1]))
    np.add.at(totals, group, np.nan_to_num(values))
    np.add.at(counts, group, ~np.isnan(values))
    return totals / np.maximum(counts, 1)
