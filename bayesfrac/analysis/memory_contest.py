"""One channel's best model with a fractional order against its best without, by BIC, in the time domain.

Both regress the channel on the recent past of the others and on its own last q values, for the best q. One then takes
a fractional difference of it. The rivals take a whole difference or none, or add an exponentially weighted mean of its
past, which makes an ARMA model: the form that noise on a sensor, or a hidden node of short memory, gives.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayesfrac.analysis.memory_regression import Regression

ORDERS = np.linspace(-0.5, 2.5, 31)
DECAYS = np.linspace(-1.8, 2.7, 16)
"""The inverse hyperbolic tangents of the moving-average coefficients that are tried: -0.95 to 0.99."""

_ZOOMS = 3


class Candidate(NamedTuple):
    bic: float
    lags: int
    value: float
    """The order, or whatever else was searched over."""


class Verdict(NamedTuple):
    evidence: float
    """Half the difference in BIC: roughly the log Bayes factor for a fractional order."""
    order: float
    rival: str


def search(bic: Callable[[np.ndarray], np.ndarray], grid: np.ndarray) -> Candidate:
    """The lowest of `bic(values)`, which is (lags, value), on `grid` and then on finer grids about the best."""
    values = grid
    for _ in range(_ZOOMS + 1):
        scores = bic(values)
        lags, index = np.unravel_index(scores.argmin(), scores.shape)
        best = Candidate(float(scores[lags, index]), int(lags), float(values[index]))
        step = np.diff(values).max()
        values = np.unique(np.clip(best.value + step * np.linspace(-2, 2, 5) / 3, grid[0], grid[-1]))
    return best


def verdict(fractional: Candidate, whole: np.ndarray, moving_average: Candidate) -> Verdict:
    """`whole` holds the BIC (lags, differences) of the models with 0, 1 and 2 whole differences."""
    lags, differences = np.unravel_index(whole.argmin(), whole.shape)
    rival = f"ARIMA({lags}, {differences}, 0)" if differences else f"AR({lags})"
    if moving_average.bic < whole.min():
        rival = f"ARMA({moving_average.lags}, 1)"
    return Verdict((min(whole.min(), moving_average.bic) - fractional.bic) / 2, fractional.value, rival)


def contest(regression: Regression) -> Verdict:
    with_lags = search(lambda orders: regression.differenced(orders) + regression.penalty, ORDERS)
    arfima = search(regression.arfima, ORDERS)
    arma = search(regression.moving_average, DECAYS)
    return verdict(min(with_lags, arfima), regression.differenced(np.arange(3.0)), arma._replace(lags=arma.lags + 1))
