"""The fits of successive windows as one Dataset, in which each latent node keeps its place and sign."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import linear_sum_assignment

from bayesfrac.base.labels import CHANNEL, LAG, NODE, SOURCE, TARGET, node_names
from bayesfrac.dynamics.params import Params

WINDOW = "window"


class Intervals(NamedTuple):
    coupling: np.ndarray  # (3, lag, target, source): the debiased estimate, then its lower and upper ends
    orders: np.ndarray  # (2, channel)


class Window(NamedTuple):
    """What is kept of one window's fit. `params` is None if its data could not be fitted."""

    params: Params | None
    kept: list[int]
    converged: bool
    message: str
    notices: tuple[str, ...] = ()
    intervals: Intervals | None = None


def as_series(found: list[Window], channel_names: tuple[str, ...], m: int, exchangeable: bool) -> xr.Dataset:
    """There are m latent nodes. Unless they are `exchangeable`, only their signs are matched."""
    modelled = sorted({channel for one in found for channel in one.kept})
    n = len(modelled)
    orders = np.full((len(found), n + m), np.nan)
    coupling = np.full((len(found), n + m, n + m), np.nan)
    noise = np.full((len(found), n), np.nan)
    reference = None
    for index, one in enumerate(found):
        if one.params is None:
            continue
        rows = np.searchsorted(modelled, one.kept)
        noise[index, rows] = np.sqrt(np.diag(one.params.sigma1))
        loadings = np.zeros((n, m))
        loadings[rows] = one.params.A12 / noise[index, rows, None]
        order, signs = match_latents(loadings, loadings if reference is None else reference, exchangeable)
        reference = loadings[:, order] * signs

        in_fit = np.r_[: len(rows), len(rows) + order]
        in_series = np.r_[rows, n : n + m]
        signs = np.r_[np.ones(len(rows)), signs]
        orders[index, in_series] = one.params.alpha[in_fit]
        coupling[index][np.ix_(in_series, in_series)] = one.params.A[np.ix_(in_fit, in_fit)] * np.outer(signs, signs)

    channels = [channel_names[index] for index in modelled]
    variables = {
        "orders": ((WINDOW, NODE), orders),
        "coupling": ((WINDOW, TARGET, SOURCE), coupling),
        "noise_sd": ((WINDOW, CHANNEL), noise),
        "converged": (WINDOW, [one.converged for one in found]),
        "message": (WINDOW, [one.message for one in found]),
    }
    names = dict.fromkeys([NODE, TARGET, SOURCE], node_names(channels, m))
    return xr.Dataset(variables, {WINDOW: np.arange(len(found)), CHANNEL: channels, **names})


def with_intervals(series: xr.Dataset, found: list[Window], lags: int) -> xr.Dataset:
    """They are NaN for latent nodes."""
    modelled, nodes = sorted({channel for one in found for channel in one.kept}), series.sizes[NODE]
    coupling = np.full((len(found), 3, lags, nodes, nodes), np.nan)
    orders = np.full((len(found), 2, nodes), np.nan)
    for index, one in enumerate(found):
        if one.intervals is not None:
            rows = np.searchsorted(modelled, one.kept)
            coupling[index][..., rows[:, None], rows] = one.intervals.coupling
            orders[index][:, rows] = one.intervals.orders
    for index, name in enumerate(["lagged_coupling", "lagged_lower", "lagged_upper"]):
        series[name] = (WINDOW, LAG, TARGET, SOURCE), coupling[:, index]
    for index, name in enumerate(["orders_lower", "orders_upper"]):
        series[name] = (WINDOW, NODE), orders[:, index]
    return series.assign_coords({LAG: np.arange(1, lags + 1)})


def match_latents(loadings: np.ndarray, reference: np.ndarray, exchangeable: bool) -> tuple[np.ndarray, np.ndarray]:
    """The order and signs that bring the columns of `loadings` (channel, latent) closest to those of `reference`."""
    overlap = reference.T @ loadings
    nodes = np.arange(loadings.shape[1])
    order = linear_sum_assignment(abs(overlap), maximize=True)[1] if exchangeable else nodes
    return order, np.where(overlap[nodes, order] < 0, -1.0, 1.0)
