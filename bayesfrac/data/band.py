"""`band=`: which frequencies to fit, and whether a filter has left only some."""

from typing import Any

import numpy as np

from bayesfrac.base import checks
from bayesfrac.data.passband import find_passband
from bayesfrac.data.recording import Recording
from bayesfrac.data.rolloff import widened
from bayesfrac.errors import OptionError

Band = tuple[float, float]
_NOTCH_HZ = 2.0
"""How far to stay from a notch whose width is not known."""
_FEWEST_CYCLES = 3
"""A high-pass filter matters once a trial holds this many cycles of its cut-off."""
_HIGHEST_CUT = 0.45
_SLOW = 0.02
"""In Hz: about a sample a minute."""
_DAY = 86400.0
_YEAR = 365.2425 * _DAY


def left_by_filters(recording: Recording) -> list[Band] | None:
    """In cycles a sample, by the file's settings and the spectrum together. None if the data seems unfiltered."""
    stated = _stated(recording)
    trials = [trial.values for trial in recording.trials]
    flat = find_passband(trials)
    seen = flat and widened(trials, flat)
    if stated is None or seen is None:
        return stated or seen
    return _overlap(stated, seen) or seen


def checked_bands(band: Any, sfreq: float | None) -> list[Band]:
    """A pair or a list of pairs, in Hz if there is a rate and they can be, as sorted bands in cycles a sample."""
    band = _per_sample_in_hertz(band, sfreq) or band
    rate = sfreq or 1.0
    unit = "Hz" if sfreq else "cycles a sample (the data has no sampling rate)"
    form = f'band must be (low, high) in {unit}, a list of such pairs, or "auto"'
    if isinstance(band, str):
        raise OptionError(f"{form}, not {band!r}.")
    pairs = checks.finite_array("band", band)
    if pairs.ndim not in (1, 2) or pairs.shape[-1] != 2 or not pairs.size:
        raise OptionError(f"{form}, not {band!r}.")
    pairs = np.array(sorted(np.atleast_2d(pairs).tolist()))
    if pairs.min() < 0 or pairs.max() > rate / 2 * (1 + 1e-9):
        how = ""
        if slow := slow_unit(sfreq):
            how = f" It may also be in cycles a sample, up to 0.5: divide cycles a {slow[0]} by {rate * slow[1]:.4g}."
        raise OptionError(
            f"band must lie between 0 and {rate / 2:g} {unit}, but is {describe_bands(pairs, None)}.{how}"
        )
    if (pairs[:, 0] >= pairs[:, 1]).any() or (pairs[1:, 0] < pairs[:-1, 1]).any():
        raise OptionError(f"Each band must run from low to high, and none may overlap; got {band!r}.")
    return [(low / rate, high / rate) for low, high in pairs.tolist()]


def _per_sample_in_hertz(band: Any, sfreq: float | None) -> list[list[float]] | None:
    """A band for slow data that can only be in cycles a sample."""
    if band is None or isinstance(band, str) or not slow_unit(sfreq):
        return None
    if not are_per_sample(checks.finite_array("band", band), sfreq):
        return None
    return in_hertz(checked_bands(band, None), sfreq)


def are_per_sample(frequencies: np.ndarray, sfreq: float | None) -> bool:
    """Whether those given for slow data can only be in cycles a sample, since in Hz they lie beyond its reach."""
    if not sfreq or not slow_unit(sfreq) or not frequencies.any():
        return False
    return bool(frequencies.max() <= 0.5 and frequencies[frequencies != 0].min() > sfreq / 2 * (1 + 1e-9))


def slow_unit(sfreq: float | None) -> tuple[str, float] | None:
    """The span of time, by name and in seconds, in which people count the cycles of data this slow."""
    if not sfreq or sfreq >= _SLOW:
        return None
    return ("day", _DAY) if sfreq * _DAY > 0.5 else ("year", _YEAR)


def describe_bands(bands: Any, sfreq: float | None) -> str:
    """Bands in cycles a sample, as the value of `band=` that gives them."""
    pairs = [
        f"({low:.3g}, {min(float(f'{high:.3g}'), (sfreq or np.inf) / 2):g})" for low, high in in_hertz(bands, sfreq)
    ]
    return pairs[0] if len(pairs) == 1 else f"[{', '.join(pairs)}]"


def in_hertz(bands: Any, sfreq: float | None) -> list[list[float]]:
    return np.round(np.multiply(bands, sfreq or 1.0), 12 - int(np.log10(sfreq or 1.0))).tolist()


def share_outside(bands: list[Band], passband: list[Band]) -> float:
    """The share of `bands` that `passband` does not cover."""
    return 1 - _width(_overlap(bands, passband)) / _width(bands)


def _stated(recording: Recording) -> list[Band] | None:
    filters, rate = recording.filters, recording.sfreq
    if not rate:
        return None
    longest = max(len(trial.values) for trial in recording.trials)
    low = (filters.highpass or 0) / rate
    high = (filters.lowpass or rate) / rate
    bands = [(low if low * longest >= _FEWEST_CYCLES else 0.0, high if high <= _HIGHEST_CUT else 0.5)]
    if filters.notch:
        bands = _overlap(bands, [(0, (filters.notch - _NOTCH_HZ) / rate), ((filters.notch + _NOTCH_HZ) / rate, 0.5)])
    return bands if bands and bands != [(0.0, 0.5)] else None


def _overlap(these: list[Band], those: list[Band]) -> list[Band]:
    shared = [(max(one[0], other[0]), min(one[1], other[1])) for one in these for other in those]
    return [(low, high) for low, high in shared if low < high]


def _width(bands: list[Band]) -> float:
    return sum(high - low for low, high in bands)
