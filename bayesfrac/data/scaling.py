"""The change of units between the data and the model that is fitted."""

from typing import NamedTuple

import numpy as np

from bayesfrac.dynamics.params import Params, system_of
from bayesfrac.dynamics.system import System


class Scaling(NamedTuple):
    """The fitted model describes (x - mean) / scale, driven by (v - known_mean) / known_scale."""

    mean: np.ndarray
    scale: np.ndarray
    known_mean: np.ndarray
    known_scale: np.ndarray

    def to_data_units(self, system: System) -> System:
        """Works on a stack of draws too."""
        return _rescale(system, self.scale, self.known_scale)

    def to_params(self, system: System, memory: int | None) -> Params:
        arrays = self.to_data_units(system)._asdict()
        return Params(**arrays, mean=self.mean, known_mean=self.known_mean, memory=memory)

    def to_system(self, params: Params) -> System:
        return _rescale(system_of(params), 1 / self.scale, 1 / self.known_scale)


def find_scaling(trials: list[np.ndarray], known: list[np.ndarray], common: bool) -> Scaling:
    """Centre each channel, and make its unit the size of one step's surprise, so that the noise is near 1.

    With `common`, all channels share one unit, which keeps isotropic noise isotropic.
    """
    mean = np.nanmean(np.concatenate(trials), axis=0)
    scale = _innovation_sd([trial - mean for trial in trials])
    if common:
        scale = np.full_like(scale, np.sqrt(np.mean(scale**2)))
    inputs = np.concatenate(known)
    return Scaling(mean, scale, inputs.mean(0), inputs.std(0))


def _innovation_sd(trials: list[np.ndarray]) -> np.ndarray:
    """Each channel's residual standard deviation after regression on its last value and its last change."""
    sd = np.nanstd(np.concatenate(trials), axis=0)
    last, change, target = (
        np.concatenate(parts) / sd
        for parts in zip(*((x[1:-1], x[1:-1] - x[:-2], x[2:] - x[1:-1]) for x in trials), strict=True)
    )
    whole = ~np.isnan(change + target)
    last, change, target = (np.where(whole, column, 0.0) for column in (last, change, target))

    def without(column: np.ndarray, regressor: np.ndarray) -> np.ndarray:
        return column - regressor * (column * regressor).sum(0) / np.maximum((regressor**2).sum(0), 1e-300)

    left = without(without(target, last), without(change, last))
    count = whole.sum(0)
    return sd * np.where(count >= 10, np.maximum(np.sqrt((left**2).sum(0) / np.maximum(count, 1)), 1e-6), 1.0)


def _rescale(system: System, scale: np.ndarray, known_scale: np.ndarray) -> System:
    nodes = np.concatenate([scale, np.ones(system.m)])[:, None]
    return system._replace(
        A=system.A * nodes / nodes.T,
        A_lags=system.A_lags * scale[:, None] / scale,
        B=system.B * nodes,
        C=system.C * nodes / known_scale,
        sigma1=system.sigma1 * scale[:, None] * scale,
    )
