"""Robinson's local Whittle estimate of an order: the slope of the spectrum at its lowest frequencies."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from bayesfrac.analysis.frequency_domain import Bands
from bayesfrac.analysis.periodogram import TAPER_INFLATION, Periodogram, periodogram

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
        parts = [_lowest(trial, differences, bands, count) for trial in trials]
        cycles = np.concatenate([part.cycles for part in parts])
        power = np.concatenate([part.power for part in parts])
        logs = np.log(cycles) - np.log(cycles).mean()
        slope = minimize_scalar(_objective, bounds=_SLOPES, args=(logs, power), options={"xatol": 1e-7}).x
        is_polynomial = not any(np.ptp(np.diff(trial, differences + 1)) != 0 for trial in trials)
        if slope < _NEARLY_A_RANDOM_WALK or bands or is_polynomial:
            break
    inflation = TAPER_INFLATION if bands else 1
    return LocalWhittle(float(slope + differences), float(np.sqrt(inflation / (4 * logs @ logs))))


def _lowest(trial: np.ndarray, differences: int, bands: Bands | None, count: int | None) -> Periodogram:
    found = periodogram(trial, bands, differences)
    count = count or max(int(len(trial) ** _BANDWIDTH_POWER), 2)
    return Periodogram(found.cycles[:count], found.power[:count])


def _objective(order: float, centred_logs: np.ndarray, power: np.ndarray) -> float:
    return np.mean(np.exp(2 * order * centred_logs) * power)
