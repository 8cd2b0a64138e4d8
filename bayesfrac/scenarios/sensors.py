"""Sensor selection: the order in which to keep the channels."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesfrac.analysis.shared import has_posterior, interval
from bayesfrac.analysis.sources import sources_of
from bayesfrac.base import checks
from bayesfrac.base.labels import CHANNEL
from bayesfrac.dynamics.params import Params, system_of
from bayesfrac.dynamics.stability import unstable_roots
from bayesfrac.errors import OptionError
from bayesfrac.results.fit import Fit
from bayesfrac.scenarios.window import FREQUENCIES, Window, make_window

_BEAM_VALUES = 12_000_000
"""The search follows as many sets of each size as have this many covariances between them."""
_DRAWS = 20
_NEGLIGIBLE = 1e-8


class Chain(NamedTuple):
    """Nested sets of sensors. Their regret is their error variance over that of the best set found of their size."""

    worst_regret: float
    total_regret: float
    order: tuple[int, ...]

    def grown(self, sensor: int, regret: float) -> "Chain":
        return Chain(max(self.worst_regret, regret), self.total_regret + regret, (*self.order, sensor))


def rank_sensors(fit: Fit | Params, level: float = 0.9) -> pd.DataFrame:
    """The channels in the order in which to keep them, by the Kalman filter's error about all the nodes.

    Returns:
        One row a channel, with what is unknown once it and those above it are kept. `error` is the root mean square
        error over all nodes, each as a share of its own standard deviation: 1 with no sensor, and 0 if all is known.
        `channel_error` covers the channels below the row, and `latent_error` the latent nodes, if there are any. A
        posterior adds the central interval `lower`, `upper` of `error`. Channels that the fit left out come last.

    Args:
        fit: A fit, or `Params`, whose channels are named by position.
        level: The probability of the interval.
    """
    level = checks.fraction("level", level)
    sources = sources_of(fit)
    params = sources.params
    if _explodes(params):
        raise OptionError(
            "The model is unstable, so its nodes have no steady spread against which to measure the filter's error. "
            "fit.diagnose() says how to get a stable fit."
        )
    central = make_window(params, sources.input_cov)
    order = _search(central)
    windows = _windows_of_draws(fit) if isinstance(fit, Fit) and has_posterior(fit) else [central]
    errors = np.array([_errors(window, order) for window in windows])

    table = pd.DataFrame({CHANNEL: [sources.nodes[index] for index in order], "error": errors[..., 0].mean(0)})
    if has_posterior(fit):
        table["lower"], table["upper"] = interval(errors[..., 0], level)
    table["channel_error"] = errors[..., 1].mean(0)
    if params.n_latent:
        table["latent_error"] = errors[..., 2].mean(0)
    if isinstance(fit, Fit):
        left_out = [name for name in fit.recording.channels if name not in fit.channels]
        table = pd.concat([table, *(table[-1:].assign(channel=name) for name in left_out)], ignore_index=True)
    return table


def _windows_of_draws(fit: Fit) -> Iterator[Window]:
    draws = [draw for draw in fit.param_draws(_DRAWS) if not _explodes(draw)]
    if not draws:
        raise OptionError("The posterior's draws are unstable. fit.diagnose() says how to get a stable fit.")
    return (make_window(draw, fit.input_cov) for draw in draws)


def _explodes(params: Params) -> bool:
    """Growth too slow for the grid of frequencies to resolve is as good as a random walk."""
    return unstable_roots(system_of(params), params.memory, np.pi / FREQUENCIES) > 0


def _search(start: Window) -> tuple[int, ...]:
    """Greedy, with a beam: each of the best few sets grows by one sensor. The chain of least regret wins."""
    width = max(_BEAM_VALUES // start.among.size, 1)
    beam = [(Chain(1.0, 0.0, ()), start)]
    for _ in start.sensors:
        errors = [np.maximum((window.error - window.gains()).mean(1), _NEGLIGIBLE) for _, window in beam]
        best = np.min(errors)
        grown = [
            (chain.grown(sensor, regret), regret, window)
            for (chain, window), error in zip(beam, errors, strict=True)
            for sensor, regret in zip(window.sensors, error / best, strict=True)
        ]
        # Of the ways to one set, the one with the least regret is written last.
        by_set = {frozenset(way[0].order): way for way in sorted(grown, key=lambda way: way[0], reverse=True)}
        leading = sorted(by_set.values(), key=lambda way: way[1])[:width]
        beam = [(chain, window.keeping(chain.order[-1])) for chain, _, window in leading]
    return beam[0][0].order


def _errors(window: Window, order: tuple[int, ...]) -> np.ndarray:
    """(sensors kept, 3): the relative error of all nodes, of the channels not kept, and of the latent nodes."""
    rows = []
    for sensor in order:
        window = window.keeping(sensor)
        shares = np.where(window.error > _NEGLIGIBLE, window.error, 0.0)
        groups = shares, shares[list(window.sensors)], shares[len(order) :]
        rows.append([group.sum() / max(len(group), 1) for group in groups])
    return np.sqrt(rows)
