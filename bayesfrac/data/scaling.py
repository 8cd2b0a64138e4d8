"""The change of units between the data and the model that is fitted."""

from typing import NamedTuple

import numpy as np

from bayesfrac.data.packing import interpolate
from bayesfrac.dynamics.params import Params, system_of
from bayesfrac.dynamics.structure import ORDER_PRIOR
from bayesfrac.dynamics.system import System
from bayesfrac.likelihood.periodogram import Bands, Periodogram, periodogram


class Scaling(NamedTuple):
    """The fitted model describes (x - mean) / scale, driven by (v - known_mean) / known_scale."""

    mean: np.ndarray
    scale: np.ndarray
    known_mean: np.ndarray
    known_scale: np.ndarray

    def to_data_units(self, system: System) -> System:
        """Works on a stack of draws too."""
        return _rescale(system, self.scale, self.known_scale)

    def to_model_units(self, system: System) -> System:
        return _rescale(system, 1 / self.scale, 1 / self.known_scale)

    def to_params(self, system: System, memory: int | None) -> Params:
        arrays = self.to_data_units(system)._asdict()
        return Params(**arrays, mean=self.mean, known_mean=self.known_mean, memory=memory)

    def to_system(self, params: Params) -> System:
        return self.to_model_units(system_of(params))


def find_scaling(
    trials: list[np.ndarray], known: list[np.ndarray], common: bool, bands: Bands | None = None
) -> Scaling:
    """Centre each channel, and make its unit its innovation standard deviation, so that the noise is near 1.

    With `common`, all channels share one unit, which keeps isotropic noise isotropic. With `bands`, the unit depends on
    those frequencies alone, so that a filter which spares them changes nothing.
    """
    mean = np.nanmean(np.concatenate(trials), axis=0)
    centred = [trial - mean for trial in trials]
    if bands is None:
        scale = _innovation_sd(centred)
    else:
        scale = np.sqrt(np.diag(noise_in_band(periodogram([interpolate(trial) for trial in centred], bands, 1))))
    if common:
        scale = np.full_like(scale, np.sqrt(np.mean(scale**2)))
    inputs = np.concatenate(known)
    return Scaling(mean, scale, inputs.mean(0), inputs.std(0))


def noise_in_band(data: Periodogram) -> np.ndarray:
    """A rough noise covariance: the spectrum's size once flattened as by a usual order, with its mean coherence."""
    used = data.count > 0
    share = data.count[used] / data.count.sum()
    flattened = data.power[used].real * (2 * np.sin(data.omega[used, None, None] / 2)) ** (2 * ORDER_PRIOR.mean)
    sd = np.sqrt(np.maximum(np.einsum("fii->fi", flattened), 1e-300))
    typical = np.exp(share @ np.log(sd))
    return np.tensordot(share, flattened / sd[:, :, None] / sd[:, None], 1) * np.outer(typical, typical)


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
        sensor_variance=system.sensor_variance * scale**2 if system.has_sensor_noise else system.sensor_variance,
    )
