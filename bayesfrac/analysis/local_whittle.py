"""Robinson's local Whittle estimate of an order: the slope of the spectrum at its lowest frequencies."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from bayesfrac.data.packing import interpolate
from bayesfrac.likelihood.periodogram import ALL_FREQUENCIES, Bands, band_index

_HANN_INFLATION = 35 / 18
"""How many frequencies of a Hann-tapered series are worth one independent one."""
_BANDWIDTH_POWER = 0.65
_NEARLY_A_RANDOM_WALK = 0.75
_MOST_DIFFERENCES = 2
_SLOPES = (-1.5, 3.0)


class LocalWhittle(NamedTuple):
    order: float
    standard_error: float


def local_whittle(trials: list[np.ndarray], bands: Bands | None = None, count: int | None = None) -> LocalWhittle:
    """The order of one channel's trials, from the lowest `count` frequencies of each (by default length ** 0.65).

    The estimate holds only for orders below about 0.75, so a series above that is differenced first. With `bands`,
    the frequencies are the lowest inside them, and the series is tapered so that others do not leak in.
    """
    for differences in range(_MOST_DIFFERENCES + 1):
        cycles, power = np.hstack([_lowest(trial, differences, bands, count) for trial in trials])
        logs = np.log(cycles) - np.log(cycles).mean()
        slope = minimize_scalar(_objective, bounds=_SLOPES, args=(logs, power), options={"xatol": 1e-7}).x
        is_polynomial = not any(np.ptp(np.diff(trial, differences + 1)) != 0 for trial in trials)
        if slope < _NEARLY_A_RANDOM_WALK or bands or is_polynomial:
            break
    inflation = _HANN_INFLATION if bands else 1
    return LocalWhittle(float(slope + differences), float(np.sqrt(inflation / (4 * logs @ logs))))


def usable_frequencies(length: int, bands: Bands | None) -> np.ndarray:
    """The indices of a series' Fourier frequencies in `bands`, below Nyquist's and clear of the mean."""
    index = np.arange(2 if bands else 1, (length + 1) // 2)  # A taper spreads the mean over the first.
    return index[band_index(index / length, bands or ALL_FREQUENCIES) >= 0]


def _lowest(trial: np.ndarray, differences: int, bands: Bands | None, count: int | None) -> np.ndarray:
    """(2, frequency): the lowest frequencies, and the power at each. Robinson's estimate takes them one by one."""
    series = np.diff(interpolate(trial[:, None])[:, 0], differences)
    window = np.hanning(len(series) + 2)[1:-1] if bands else np.ones(len(series))
    index = usable_frequencies(len(series), bands)[: count or max(int(len(trial) ** _BANDWIDTH_POWER), 2)]
    waves = np.fft.rfft(window * (series - np.average(series, weights=window)))[index]
    return np.array([index / len(series), abs(waves) ** 2 / (window @ window)])


def _objective(order: float, centred_logs: np.ndarray, power: np.ndarray) -> float:
    return np.mean(np.exp(2 * order * centred_logs) * power)
