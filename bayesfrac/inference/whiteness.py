"""How far errors are from white noise."""

from typing import NamedTuple

import numpy as np

from bayesfrac.likelihood.periodogram import taper

_GROUPS = 20
_FEWEST_IN_GROUP = 8
_FAR_FROM_WHITE = 0.06
"""About the sum of the squared autocorrelations: one of 0.25, or six of 0.1."""


class Roughness(NamedTuple):
    """The log of a spectrum's mean over its geometric mean, less what chance gives, in the worst channel."""

    channel: int
    value: float
    limit: float

    @property
    def is_white(self) -> bool:
        return self.value <= self.limit


def error_power(errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies above 0, and the tapered periodogram (frequency, channel)."""
    power = abs(np.fft.rfft(errors * taper(len(errors))[:, None], axis=0)[1:]) ** 2
    return np.fft.rfftfreq(len(errors))[1:], power


def roughness(power: np.ndarray) -> Roughness | None:
    """None if there are too few frequencies to tell."""
    groups = min(_GROUPS, len(power) // _FEWEST_IN_GROUP)
    if groups < 2:
        return None
    levels = np.array([part.mean(0) for part in np.array_split(power, groups)]) + 1e-300
    by_chance = (groups - 1) / (2 * len(power))
    values = np.log(levels.mean(0)) - np.log(levels).mean(0) - by_chance
    limit = _FAR_FROM_WHITE + 4 * by_chance * np.sqrt(2 / (groups - 1))
    return Roughness(int(values.argmax()), float(values.max()), float(limit))
