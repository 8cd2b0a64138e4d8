"""BIC of one channel's regressions on the past, with and without a fractional order, for every number of lags."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from bayesfrac.data.packing import interpolate
from bayesfrac.dynamics.fractional import convolve, difference
from bayesfrac.errors import DataError

_MOST_OWN_LAGS = 16
_FEWEST_CROSS_LAGS = 3
_MOST_CROSS_TERMS = 64
_ROWS_A_TERM = 10
_EXPECTED_LAG_COST = 4.0
"""A channel likely has as many lags of its own as of the others. At BIC's cost, one order would pass for weak ones."""
_LONGEST_MEAN = 4000  # The slowest weights have fallen by 1e-15 there.


class _Split(NamedTuple):
    """Columns taken apart by the regressors."""

    unexplained: np.ndarray  # (row, column)
    by_own_lag: np.ndarray  # (lag, column): what each own lag adds to the regressors before it


class Regression:
    """Least squares of one channel on the recent past of the other series and on its own first q lags.

    Args:
        trials: Standardised (time, series), with NaN where missing.
        channel: The column to explain.
        lags: Those of the fit. At least as many are tried, if the data allows.
    """

    def __init__(self, trials: list[np.ndarray], channel: int, lags: int) -> None:
        lengths = np.array([len(trial) for trial in trials])
        typical = int(lengths @ lengths / lengths.sum())
        self.own_lags = max(min(max(_MOST_OWN_LAGS, lags), typical // _ROWS_A_TERM), 2)
        self.rows = _usable_rows(trials, channel, self.own_lags)
        self.count = sum(map(len, self.rows))
        if self.count < 2 * self.own_lags + 8:
            raise DataError("Too few values lie clear of gaps and of a trial's start to check memory. Fit more data.")
        self.penalty = np.log(self.count)
        filled = [interpolate(trial) for trial in trials]
        self.own = [trial[:, channel] for trial in filled]
        others = [np.delete(trial, channel, 1) for trial in filled]

        past = [self._lagged(self.own, lag) for lag in range(1, self.own_lags + 1)]
        cross = self._cross_terms(others)
        cross_lags = self._cross_lags(cross, past)
        self._lag_costs = self._costs_of_own_lags(expected=cross_lags)
        design = np.column_stack([np.ones(self.count), *cross[: max(cross_lags, _FEWEST_CROSS_LAGS)], *past])
        self.basis = qr(design, mode="economic", check_finite=False)[0]
        self.present = self._split(self._lagged(self.own, 0)[:, None])

    def differenced(self, orders: np.ndarray) -> np.ndarray:
        """BIC (lags, order) after a difference of each order, with no charge for the order."""
        parts = self._split(self._lagged(self._transformed(_fractional_differences, orders), 0))
        return self._bic(_products(parts, parts))

    def arfima(self, orders: np.ndarray) -> np.ndarray:
        """BIC (1, order) of ARFIMA(1, d, 0), in which the lag is of the difference and not of the channel."""
        differences = self._transformed(_fractional_differences, orders)
        now = self._split(self._lagged(differences, 0))
        before = self._split(self._lagged(differences, 1))
        return self._bic(_squares_left(now, before), extra_lags=1)[:1] + self.penalty

    def moving_average(self, decays: np.ndarray) -> np.ndarray:
        """BIC (lags, decay) with a weighted mean of the past as one more regressor: ARMA(lags + 1, 1)."""
        means = self._split(self._lagged(self._transformed(_past_means, np.tanh(decays)), 0))
        return self._bic(_squares_left(self.present, means), extra_lags=1) + self.penalty

    def _cross_terms(self, others: list[np.ndarray]) -> list[np.ndarray]:
        """The other series at each lag that the data can afford."""
        width = others[0].shape[1]
        if not width:
            return []
        most = min(max(_MOST_CROSS_TERMS // width, 1), self.count // (_ROWS_A_TERM * width), self.own_lags)
        return [self._lagged(others, lag) for lag in range(1, most + 1)]

    def _cross_lags(self, cross: list[np.ndarray], past: list[np.ndarray]) -> int:
        """As many as AIC chooses: one left out would pass for memory."""
        if not cross:
            return 0
        width = cross[0].shape[1]
        columns = np.column_stack([np.ones(self.count), *past, *cross, self._lagged(self.own, 0)])
        parts = np.asarray(np.linalg.qr(columns, mode="r"))[1 + self.own_lags :, -1]
        squares = np.cumsum(parts[::-1] ** 2)[::-1][::width]
        aic = self.count * np.log(squares + np.finfo(float).tiny) + 2 * width * np.arange(len(cross) + 1)
        return int(aic.argmin())

    def _costs_of_own_lags(self, expected: int) -> np.ndarray:
        """Of 0, 1, 2, ... of them."""
        each = np.full(self.own_lags + 1, self.penalty)
        each[:expected] = min(self.penalty, _EXPECTED_LAG_COST)
        return np.r_[0, each.cumsum()]

    def _lagged(self, trials: list[np.ndarray], lag: int) -> np.ndarray:
        return np.concatenate([trial[rows - lag] for trial, rows in zip(trials, self.rows, strict=True)])

    def _transformed(self, transform: Callable[..., np.ndarray], values: np.ndarray) -> list[np.ndarray]:
        return [transform(trial, values) for trial in self.own]

    def _split(self, columns: np.ndarray) -> _Split:
        loadings = self.basis.T @ columns
        return _Split(columns - self.basis @ loadings, loadings[-self.own_lags :])

    def _bic(self, squares: np.ndarray, extra_lags: int = 0) -> np.ndarray:
        rounding = 1e-26 * self.count
        costs = self._lag_costs[extra_lags : extra_lags + len(squares), None]
        return self.count * np.log(np.maximum(squares, rounding)) + costs


def _products(left: _Split, right: _Split) -> np.ndarray:
    """(lags, column): inner products of the residuals after 0, 1, 2, ... own lags."""
    later_lags = np.cumsum((left.by_own_lag * right.by_own_lag)[::-1], axis=0)[::-1]
    return (left.unexplained * right.unexplained).sum(0) + np.pad(later_lags, ((0, 1), (0, 0)))


def _squares_left(target: _Split, regressor: _Split) -> np.ndarray:
    """(lags, column): the residual sums of squares with one more regressor."""
    spread = _products(regressor, regressor)
    rounding = 1e-20 * spread[0] + np.finfo(float).tiny  # All that is left of a regressor that the lags contain.
    return _products(target, target) - _products(regressor, target) ** 2 / (spread + rounding)


def _usable_rows(trials: list[np.ndarray], channel: int, own_lags: int) -> list[np.ndarray]:
    """The samples to explain: those furthest from gaps, since bridged regressors leave errors that look like memory."""
    own = np.concatenate([_seen_before(np.isnan(trial[:, channel])) for trial in trials])
    every = np.concatenate([_seen_before(np.isnan(trial).any(1)) for trial in trials])
    time = np.concatenate([np.arange(len(trial)) for trial in trials])
    seen = np.concatenate([~np.isnan(trial[:, channel]) for trial in trials])
    usable = seen & (time >= own_lags) & (own >= 1)
    if usable.sum() >= 8 * own_lags + 32:
        usable &= every >= min(np.median(every[usable]), _FEWEST_CROSS_LAGS)
        usable &= own >= min(np.median(own[usable]), own_lags)
    ends = np.cumsum([len(trial) for trial in trials])
    return [np.flatnonzero(part) for part in np.split(usable, ends[:-1])]


def _seen_before(missing: np.ndarray) -> np.ndarray:
    """How many samples in a row were seen just before each one."""
    time = np.arange(len(missing))
    last_gap = np.maximum.accumulate(np.where(missing, time, -1))
    return time - 1 - np.r_[-1, last_gap[:-1]]


def _fractional_differences(series: np.ndarray, orders: np.ndarray) -> np.ndarray:
    return difference(series[:, None], orders, None, running=True)


def _past_means(series: np.ndarray, decays: np.ndarray) -> np.ndarray:
    """(time, decay): the mean of the values before each time, with weights that decay geometrically."""
    reach = min(len(series), _LONGEST_MEAN)
    weights = np.zeros((len(series), len(decays)))
    weights[1:reach] = np.vander(decays, reach - 1, increasing=True).T
    return convolve(series[:, None], weights) / np.maximum(abs(weights).cumsum(0), 1)
