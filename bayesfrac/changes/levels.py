"""Steps in one channel's level (Tsay 1988), against a long memory that wanders.

The channel is a fractional autoregression about a level that steps. It is fitted again with each step, so the memory
gets its full chance to explain the data without one. The samples at the step itself are no evidence: a single large
shock would look the same there.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve

from bayesfrac.changes.regression import Design
from bayesfrac.changes.statistics import PROMISING, Change, Date, date_of, lag_window, precision, supremum_p
from bayesfrac.dynamics.fractional import delay, difference, difference_slope, psi, psi_slope, reach
from bayesfrac.inference.equations import Equations

_FEWEST_LAGS = 3
_MARGIN = 10
_ROUNDS = 4
_MOST_STEPS = 8
_HOPELESS = 6.0
"""A gain in twice the log-likelihood that further rounds will not make significant."""


class _Step(NamedTuple):
    date: Date
    terms: np.ndarray
    """Those of a step of size 1."""
    p: float


class Levels:
    def __init__(self, equations: Equations, counted: np.ndarray, channel: int, order: float, lags: int) -> None:
        self._equations = equations
        self._counted = counted
        self._order = np.array([order])
        self._lags = max(lags, _FEWEST_LAGS)
        self._x = equations.batch.x[..., channel]
        self._places = np.arange(counted.size).reshape(counted.shape)
        self._data = self._terms(self._x)

    def search(self, seen: np.ndarray) -> tuple[list[Change], np.ndarray]:
        """Every step, or else the likeliest; and the channel (trial, time) without its steps."""
        steps: list[_Step] = []
        while (best := self._next(steps, seen)).p < PROMISING and len(steps) < _MOST_STEPS:
            steps.append(best)
        listed = sorted(steps or [best], key=lambda step: step.date)
        sizes = self._fit(listed, seen)[0]
        shape = sum(size * self._unit(step.date.best) for size, step in zip(sizes, listed, strict=True))
        levels = (self._x - shape)[self._counted].mean() + np.r_[0, sizes.cumsum()]
        changes = [Change(step.date, levels[i], levels[i + 1], step.p) for i, step in enumerate(listed)]
        return changes, self._x - shape if steps else self._x

    def _next(self, steps: list[_Step], seen: np.ndarray) -> _Step:
        _, weights_of_terms, without = self._fit(steps, seen)
        weights = precision(without, seen)
        taken = [step.date.best for step in steps]
        left, date = without, None
        for _ in range(_ROUNDS):
            profile = self._profile(weights_of_terms, left, weights, taken)
            previous: int | None = None if date is None else date.best
            date = date_of(profile[_MARGIN:-_MARGIN], _MARGIN)
            if previous == date.best:
                break
            terms = self._terms(self._unit(date.best))
            sizes, weights_of_terms, errors = self._fit([*steps, _Step(date, terms, 1.0)], weights)
            left = errors + sizes[-1] * terms @ weights_of_terms
            lasting = np.ones(len(errors), bool)
            lasting[date.best : date.best + self._lags + 1] = False
            baseline = self._fit(steps, weights * lasting)[2]
            gain = (precision(errors * lasting, seen) * lasting) @ (baseline**2 - errors**2)
            if gain < _HOPELESS:
                break
        assert date is not None
        inflation = max(lag_window(errors * np.sqrt(weights)).sum(), 1)
        return _Step(date, terms, supremum_p(gain / inflation, 1, _MARGIN / len(errors)))

    def _fit(self, steps: list[_Step], weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The steps' sizes, the filter that makes errors of the terms, and those errors, by alternation."""
        root, constant = np.sqrt(weights * 1.0)[:, None], np.ones((len(weights), 1))
        sizes, terms = np.zeros(len(steps)), self._data
        for turn in range(_ROUNDS + 1 if steps else 1):
            coefficients = Design(np.hstack([terms[:, 1:], constant]) * root).solve(terms[:, 0] * root[:, 0])[0]
            of_terms = np.r_[1, -coefficients[:-1]]
            if steps and turn < _ROUNDS:
                signatures = np.column_stack([*(step.terms @ of_terms for step in steps), constant])
                sizes = Design(signatures * root).solve(self._data @ of_terms * root[:, 0])[0][:-1]
                terms = self._data - sum(size * step.terms for size, step in zip(sizes, steps, strict=True))
        return sizes, of_terms, terms @ of_terms - coefficients[-1]

    def _profile(self, of_terms: np.ndarray, errors: np.ndarray, weights: np.ndarray, taken: list[int]) -> np.ndarray:
        """(row,) what a step at each row would gain, by a matched filter that takes the trials as one."""
        rows = len(errors)
        kept = reach(rows, self._equations.memory)
        operator = np.zeros(rows)
        operator[:kept] = (psi(self._order, kept) + of_terms[1] * psi_slope(self._order, kept))[:, 0]
        operator[1 : self._lags + 1] += of_terms[2:]
        signature = operator.cumsum()
        centred = errors - weights @ errors / weights.sum()
        series = np.array([weights * centred, weights, weights])[:, ::-1]
        score, mean, square = fftconvolve(series, [signature, signature, signature**2], axes=1)[:, rows - 1 :: -1]
        profile = score**2 / np.maximum(square - mean**2 / weights.sum(), 1e-9 * square.max())
        for row in taken:
            profile[max(row - _MARGIN, 0) : row + _MARGIN] = 0
        return profile

    def _unit(self, row: int) -> np.ndarray:
        return self._places >= self._places[self._counted][row]

    def _terms(self, series: np.ndarray) -> np.ndarray:
        """(row, term): the fractional difference, its slope by the order, and the lags."""
        x = 1.0 * series[..., None]
        arguments = x, self._order, self._equations.memory, self._equations.batch.running
        lagged = [delay(x, lag) for lag in range(1, self._lags + 1)]
        return np.concatenate([difference(*arguments), difference_slope(*arguments), *lagged], axis=-1)[self._counted]
