"""A Butterworth filter is already 3 or 6 dB down at its stated edges, and that slope inside a band passes for memory.

The skirt outside the band shows the filter's cut-off and steepness, so the loss inside can be worked out and undone.
An FIR filter is flat up to its edges, and is left alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.fft import dct, idct
from scipy.optimize import least_squares

from bayesfrac.data.log_spectrum import LogSpectrum, log_spectrum
from bayesfrac.data.packing import interpolate
from bayesfrac.data.passband import Band, find_passband

_DECIBELS = 10 / np.log(10)
_INSIDE, _OUTSIDE = 1.2, 1.5
"""How far to look on each side of an edge, in log frequency."""
_MARGIN = 0.1
_STEPS = 54
_FIRST_CLEAN_BIN = 3
_DEEPEST, _SHALLOWEST = 45.0, 15.0
"""In dB, as is the next. A skirt must fall by the second, and below the first it may be lost in rounding."""
_LEAST_LOSS = 2.0


class Skirt(NamedTuple):
    """One side of a Butterworth filter."""

    edge: float
    """The band's, as a `_position`."""
    side: int
    """1 for a low-pass filter and -1 for a high-pass one."""
    cutoff: float
    """How far beyond the edge it is. A band is taken not to reach past it."""
    order: float
    passes: int

    def loss(self, beyond: np.ndarray | float) -> np.ndarray:
        """In dB, at that far beyond the edge."""
        return self.passes * _DECIBELS * np.logaddexp(0, 2 * self.order * (beyond - self.cutoff))


def find_skirts(trials: list[np.ndarray], bands: list[Band]) -> list[Skirt]:
    """Those that reach into the band, of data that has plainly been filtered."""
    if find_passband(trials) is None:
        return []
    return [skirt for skirt in _skirts_beside(trials, bands) if skirt.loss(0) > _LEAST_LOSS]


def widened(trials: list[np.ndarray], bands: list[Band]) -> list[Band]:
    """A band that is surely flat, taken out to near the cut-offs."""
    edges = np.ravel(bands)
    for skirt in _skirts_beside(trials, bands):
        position = skirt.edge + skirt.side * max(skirt.cutoff - _MARGIN, 0)
        edges[0 if skirt.side < 0 else -1] = np.arctan(np.exp(position)) / np.pi
    return [(low, high) for low, high in edges.reshape(-1, 2).tolist()]


def _skirts_beside(trials: list[np.ndarray], bands: list[Band]) -> list[Skirt]:
    spectrum = log_spectrum(trials)
    if spectrum is None:
        return []
    low, high = _position(np.array([bands[0][0], bands[-1][1]]))
    inside = min(_INSIDE, (high - low) / 2)
    found = (_fit_skirt(spectrum, edge, side, inside) for edge, side in ((low, -1), (high, 1)))
    return [skirt for skirt in found if skirt is not None]


def power_restored(skirts: Sequence[Skirt], frequencies: np.ndarray) -> np.ndarray:
    """The factor that undoes the loss. Outside the band it stays as at the edge."""
    losses = (skirt.loss(np.minimum(skirt.side * (_position(frequencies) - skirt.edge), 0)) for skirt in skirts)
    return np.exp(sum(losses, np.zeros(len(frequencies))) / _DECIBELS)


def restored(trial: np.ndarray, skirts: Sequence[Skirt]) -> np.ndarray:
    if not skirts:
        return trial
    gain = np.sqrt(power_restored(skirts, np.arange(len(trial)) / (2 * len(trial))))
    gain[0] = 1
    return np.where(np.isnan(trial), np.nan, idct(dct(interpolate(trial), axis=0) * gain[:, None], axis=0))


def _position(frequencies: np.ndarray) -> np.ndarray:
    """The axis on which a digital Butterworth filter has straight skirts."""
    return np.log(np.tan(np.pi * np.clip(frequencies, 1e-9, 0.5 - 1e-9)))


def _fit_skirt(spectrum: LogSpectrum, edge: float, side: int, inside: float) -> Skirt | None:
    """The level about an edge is taken to be a straight line, less the filter's loss."""
    steps = edge + side * np.linspace(-inside, _OUTSIDE, _STEPS)
    bins = np.unique((np.arctan(np.exp(steps)) / np.pi * spectrum.length).round().astype(int))
    bins = bins[(bins >= _FIRST_CLEAN_BIN) & (bins <= len(spectrum.level))]
    beyond = (side * (_position((bins[1:] + bins[:-1] - 1) / (2 * spectrum.length)) - edge))[::side]
    level = spectrum.mean(bins[:-1], bins[1:])[::side]
    error = np.hypot(spectrum.noise() / np.sqrt(np.diff(bins)), 0.5)[::side]
    if min((beyond < 0).sum(), (beyond > 0).sum()) < 4:
        return None
    fall = level[beyond < 0][-4:].mean() - level
    if fall.max() < _SHALLOWEST:
        return None
    lost = (beyond > 0) & (fall > min(_DEEPEST, fall.max() - 3))
    kept = slice(lost.argmax() + 1)

    def misfit(values: np.ndarray, passes: int) -> np.ndarray:
        height, slope, cutoff, order = values
        expected = height + slope * beyond - Skirt(edge, side, cutoff, order, passes).loss(beyond)
        return ((level - expected) / error)[kept]

    bounds = [-np.inf, -np.inf, 0.0, 1.0], [np.inf, np.inf, _OUTSIDE, 50.0]
    start = [level[0], 0.0, 0.05, 4.0]
    fits = {passes: least_squares(misfit, start, bounds=bounds, loss="soft_l1", args=(passes,)) for passes in (1, 2)}
    passes = min(fits, key=lambda count: fits[count].cost)
    return Skirt(edge, side, fits[passes].x[2], fits[passes].x[3], passes)
