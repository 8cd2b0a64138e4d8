"""The periodogram of one trial of one channel."""

from typing import NamedTuple

import numpy as np

from bayesfrac.analysis.frequency_domain import Bands
from bayesfrac.data.packing import interpolate

TAPER_INFLATION = 35 / 18
"""How many frequencies of a Hann-tapered periodogram are worth one independent one."""


class Periodogram(NamedTuple):
    cycles: np.ndarray
    power: np.ndarray


def periodogram(trial: np.ndarray, bands: Bands | None, differences: int = 0) -> Periodogram:
    """Above zero and below the Nyquist frequency, with gaps bridged. With `bands` it is tapered, and inside them."""
    series = np.diff(interpolate(trial[:, None])[:, 0], differences)
    taper = np.hanning(len(series) + 2)[1:-1] if bands else np.ones(len(series))
    series = series - np.average(series, weights=taper)
    cycles = np.fft.rfftfreq(len(series))
    power = abs(np.fft.rfft(taper * series)) ** 2 / (taper @ taper)
    kept = (cycles > 0) & (cycles < 0.5)
    if bands:
        kept[:2] = False  # The taper spreads the mean over these.
        kept &= np.any([(cycles >= low) & (cycles <= high) for low, high in bands], axis=0)
    return Periodogram(cycles[kept], power[kept])
