"""The interval of each channel's order: a posterior's own, or an approximation about a point estimate."""

import numpy as np
from scipy.special import ndtri

from bayesfrac.analysis.memory_regression import Regression
from bayesfrac.analysis.shared import interval
from bayesfrac.dynamics.fractional import ORDER_BOUNDS
from bayesfrac.dynamics.rows import blank_system
from bayesfrac.inference.problem import make_structure
from bayesfrac.likelihood.fisher import Grid
from bayesfrac.likelihood.information import Entries, information
from bayesfrac.likelihood.periodogram import ALL_FREQUENCIES
from bayesfrac.results.fit import Fit

_GRID_POINTS = 200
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
    reach = ndtri((1 + level) / 2) * _order_errors(fit, trials)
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


def _order_errors(fit: Fit, trials: list[np.ndarray]) -> np.ndarray:
    """Standard errors from Fisher's information, with each channel's own lags and noise as the other unknowns."""
    slowest = 1 / max(map(len, trials))
    spans = [(max(low, slowest), high) for low, high in fit.bands or ALL_FREQUENCIES if high > slowest]
    edges = np.array([np.geomspace(low, high, _GRID_POINTS + 1) for low, high in spans])
    omega = np.pi * (edges[:, 1:] + edges[:, :-1]).ravel()
    one_sample = Grid(omega, 2 * np.diff(edges).ravel(), np.zeros((len(omega), 0, 0)))

    alone = make_structure(1, 0, lags=fit.settings["lags"])
    parameters = Entries.of(alone).targets_and_sources(blank_system(alone))
    params, errors = fit.params, []
    for index, count in enumerate((~np.isnan(np.concatenate(trials))).sum(0)):
        own = slice(index, index + 1)
        system = blank_system(alone)._replace(
            alpha=params.alpha[own], A=params.A[own, own], A_lags=params.A_lags[:, own, own]
        )
        matrix = count * information(system, params.memory, one_sample, np.zeros((0, 0)), *parameters)
        order, others = alone.lags, np.arange(len(matrix)) != alone.lags
        explained = matrix[order, others] @ np.linalg.lstsq(matrix[others][:, others], matrix[others, order])[0]
        errors.append(max(matrix[order, order] - explained, 1e-18) ** -0.5)
    return np.array(errors)
