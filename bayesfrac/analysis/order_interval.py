"""The interval of each channel's order: a posterior's own, or an approximation about a point estimate."""

import numpy as np
from scipy.special import ndtri

from bayesfrac.analysis import frequency_domain
from bayesfrac.analysis.frequency_domain import Bands
from bayesfrac.analysis.memory_regression import Regression
from bayesfrac.analysis.shared import interval
from bayesfrac.dynamics.fractional import ORDER_BOUNDS
from bayesfrac.results.fit import Fit

_GRID_POINTS = 200
_ORDER_STEP = 1e-5
_ORDERS = np.linspace(*ORDER_BOUNDS, 61)
_OTHER_MODEL = 14.0
"""A fit whose order has this deviance or more in the channel's own regression is not described by that regression."""


def order_interval(fit: Fit, trials: list[np.ndarray], level: float) -> np.ndarray:
    """The ends (2, n) of each channel's interval. An order that was fixed has one of no width."""
    orders = fit.params.alpha[: fit.rank]
    if fit.posterior is not None:
        return interval(np.array([draw.alpha[: fit.rank] for draw in fit.param_draws()]), level)
    if fit.settings["alpha"] is not None:
        return np.array([orders, orders])
    reach = ndtri((1 + level) / 2) * _order_errors(fit, trials, fit.bands)
    ends = np.clip([orders - reach, orders + reach], *ORDER_BOUNDS)
    return np.array([np.minimum(ends[0], orders), np.maximum(ends[1], orders)])


def other_likely_orders(fit: Fit, channel: int, regression: Regression, level: float) -> np.ndarray:
    """Those that a likelihood-ratio test keeps, for a point estimate with one lag and no latent nodes.

    Orders alpha and 1 - alpha have the same second lag, and self-coupling can make up the first. So the likelihood
    often has a peak near each, and a standard error sees only one.
    """
    estimated = fit.posterior is None and fit.settings["alpha"] is None
    if not estimated or fit.settings["lags"] != 1 or fit.params.n_latent:
        return np.zeros(0)
    misfit = regression.differenced(np.r_[fit.params.alpha[channel], _ORDERS])[1]
    deviance = misfit - misfit.min()
    if deviance[0] >= _OTHER_MODEL:
        return np.zeros(0)
    return _ORDERS[deviance[1:] < ndtri((1 + level) / 2) ** 2]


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
