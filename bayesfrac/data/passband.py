"""Find the frequencies that a filter left intact, from the spectrum alone.

Dynamics make peaks and gentle slopes; filters make cliffs and holes. Each test asks for a fall that is steeper or
deeper than dynamics give, by a margin that grows with the spectrum's noise. Levels are in decibels, and frequencies
in cycles a sample.
"""

from itertools import pairwise

import numpy as np

from bayesfrac.data.log_spectrum import LogSpectrum, log_spectrum, unbroken_stretches
from bayesfrac.data.rhythms import is_only_rhythms

Band = tuple[float, float]

_STEEPEST_MEMORY = 16.0  # dB an octave. Order 2.5 falls by 15.
_STEEPEST_RISE = 3.5  # dB an octave. Order -0.5 rises by 3.
_AMPLIFIER_RISE = 6.0  # dB an octave. Raw EEG has passed an amplifier's first-order high-pass, far below any rhythm.
_AMPLIFIER_CORNER = 0.0006
_CLIFF = 13.0  # dB, as are the next three.
_CREST = 8.0
_HOLE = 6.0
_DEEP_HOLE = 36.0
_FLAT_SHARE = 0.68  # A fourth-order Butterworth filter, run both ways, is flat to 0.5 dB up to 0.7 of its cutoff.
_UNSEEN_CYCLES = 6
_BROAD_DIP = 0.01
_RHYTHM_CYCLES = 0.02  # A few lags cannot shape the spectrum below this.


def find_passband(trials: list[np.ndarray]) -> list[Band] | None:
    """The bands that a filter left intact, or None if the data was not plainly filtered.

    Args:
        trials: Arrays (time, channel), with NaN for missing values.

    Returns:
        Rising (low, high) in cycles a sample, drawn in from the filter's edges; several if there are notches. A
        high-pass filter cannot be seen among the slowest few cycles of a trial, so no band includes those.
    """
    whole = log_spectrum(trials)
    if whole is None:
        return None
    # Bridged gaps leak power into a stopband, but only whole trials reach the lowest frequencies.
    stretches = unbroken_stretches(trials)
    sharp = (log_spectrum(stretches) if stretches else None) or whole

    knee = _low_pass_knee(sharp)
    shoulder = _high_pass_edge(whole, knee)
    notches = _notches(sharp, shoulder or 0.0, knee or 0.5)
    if knee is None and shoulder is None and not notches:
        return None
    high = 0.5 if knee is None else _scaled(knee, _FLAT_SHARE)
    low = min(_UNSEEN_CYCLES / whole.length, high / 2)
    if shoulder is not None:
        low = max(low, _scaled(shoulder + 2 / whole.length, 1 / _FLAT_SHARE))
    if shoulder and knee and low >= _scaled(high, 0.85):
        return [_middle_of_narrow_band(sharp, knee)]
    return _without(low, high, notches)


def _middle_of_narrow_band(spectrum: LogSpectrum, knee: float) -> Band:
    """The middle of the frequencies that lie near the top of the spectrum."""
    bins = _geometric_bins(knee * spectrum.length / 4, min(2 * knee, 0.5) * spectrum.length, 60)
    level = spectrum.mean((bins / 1.08).astype(int), (bins * 1.08).astype(int) + 2)
    passed = bins[level > level.max() - _CREST] / spectrum.length
    centre = np.sqrt(passed[0] * passed[-1])
    return _scaled(centre, 0.93), _scaled(centre, 1.1)


def _scaled(frequency: float, factor: float) -> float:
    """`factor` times a frequency, on the warped axis on which digital filters keep their shape."""
    return float(np.arctan(factor * np.tan(np.pi * frequency)) / np.pi)


def _low_pass_knee(spectrum: LogSpectrum) -> float | None:
    """Where the spectrum starts to fall faster than dynamics can, never to recover."""
    frequency, level = spectrum.coarse()
    octave = np.log2(np.sin(np.pi * frequency))
    octave_below = (frequency <= frequency[:, None]) & (frequency >= frequency[:, None] / 2)
    before = np.where(octave_below, level, np.inf).min(1)
    after = np.maximum.accumulate(level[::-1])[::-1]
    fall = before[:, None] - after
    span = octave - octave[:, None]
    excess = np.where(span > 0, fall - _STEEPEST_MEMORY * span, -np.inf)
    start = np.unravel_index(excess.argmax(), excess.shape)[0]
    if excess.max() < _CLIFF:
        return None

    if is_only_rhythms(spectrum):
        return None
    # The fall may have begun gently, or above the lowest level of the octave before it.
    tilted = level + _STEEPEST_MEMORY * octave
    return float(frequency[np.where(octave_below[start], tilted, -np.inf).argmax()])


def _high_pass_edge(spectrum: LogSpectrum, knee: float | None) -> float | None:
    """Where the spectrum has recovered from a hole at frequency zero. Less proof is asked beside a low-pass filter.

    Every end of the hole (`stops`, down the rows) is tried with every start of the passband (`starts`).
    """
    top = int((knee or 0.5) * spectrum.length)
    stops = _geometric_bins(2, top / 1.5, 40)[:, None]
    starts = _geometric_bins(3, top / 1.25, 60)
    noise = spectrum.noise(64)
    hole_centre = stops / 2
    amplifier = _AMPLIFIER_RISE * np.maximum(np.log2(_AMPLIFIER_CORNER * spectrum.length / hole_centre), 0)
    hole = spectrum.mean(1, stops) + amplifier
    natural_rise = _STEEPEST_RISE * np.log2(starts / hole_centre)

    # The passband is the lowest of three steps, so that the peak of a rhythm cannot stand for it.
    steps = [np.ceil(starts * 1.45**step).astype(int) for step in range(4)]
    passband = np.min([spectrum.mean(low, high) for low, high in pairwise(steps)], axis=0)
    error = noise * np.sqrt(1 / (stops - 0.4) + 1 / (steps[-1] - starts))
    fall_beyond = spectrum.mean(starts, steps[2]) - spectrum.mean(steps[2], 8 * starts)
    may_rise = (fall_beyond < noise / np.sqrt(starts)) | (spectrum.mean(top // 2, top) > passband)
    depth = passband - hole - np.where(may_rise, natural_rise, 0)
    doubt = _HOLE + 2.5 * error if knee is None else _HOLE / 2 + 1.5 * error
    excess = np.where(steps[-1] <= top, depth - doubt, -np.inf)

    # A passband too narrow for those steps must stand far higher, all the way to its end.
    parts = np.linspace(starts, top, 5).astype(int)
    plateau = spectrum.mean(parts[:-1], parts[1:]).min(0)
    needed = _DEEP_HOLE if knee is None else _DEEP_HOLE / 2
    excess = np.maximum(excess, plateau - hole - natural_rise - needed - 2.5 * error)
    excess = np.where(starts >= stops, excess, -np.inf)
    if excess.max() < 0:
        return None
    first = starts[np.unravel_index(excess.argmax(), excess.shape)[1]]
    if first > _RHYTHM_CYCLES * spectrum.length and is_only_rhythms(spectrum):
        return None
    return _shoulder(spectrum, first, top)


def _geometric_bins(low: float, high: float, count: int) -> np.ndarray:
    return np.unique(np.geomspace(low, max(high, low), count).astype(int))


def _shoulder(spectrum: LogSpectrum, near: int, top: int) -> float:
    """The frequency, about bin `near`, at which a steep rise ends."""
    bins = _geometric_bins(max(near / 2, 2), min(4 * near, top), 24)
    level = spectrum.mean((bins / 1.2).astype(int), np.ceil(bins * 1.2).astype(int) + 1)
    tilted = level - _STEEPEST_RISE * np.log2(bins)
    return float(min(bins[np.argmax(tilted >= tilted.max() - 1)] * 1.2 / spectrum.length, 0.4))


def _notches(spectrum: LogSpectrum, low: float, high: float) -> list[Band]:
    """Narrow holes between `low` and `high`, each with the skirts on either side of it."""
    noise = spectrum.noise()
    count = len(spectrum.level)
    found = np.zeros(count, bool)
    width = max(2, spectrum.length // 4000)
    while width <= max(2, 0.03 * spectrum.length):
        flank = max(2 * width, 8)
        reach = width + flank
        first = max(int(low * spectrum.length) + reach, 3 * reach)
        starts = np.arange(first, int(high * spectrum.length) - width - reach // 2, max(width // 3, 1))
        left = spectrum.mean(starts - reach, starts - width)
        right = spectrum.mean(starts + 2 * width, starts + width + reach)
        depth = np.minimum(left, right) - spectrum.mean(starts, starts + width)
        # A log periodogram has a long lower tail, which averaging shortens.
        variance = noise**2 / width
        luckiest = np.sqrt(2 * np.log(count / width)) - 0.2
        excess = depth - _HOLE - luckiest * np.sqrt(variance) - 0.45 * variance
        # Between two rhythms the spectrum keeps rising away from the dip; beside a notch it levels off.
        beyond = spectrum.mean(starts - reach - flank, starts - reach)
        beyond += spectrum.mean(starts + width + reach, starts + width + reach + flank)
        rise = (beyond - left - right) / 2
        for start in starts[(excess > 0) & (rise < depth / 2)]:
            if not found[start : start + width].any():
                found[start : start + width] = True
        width = int(np.ceil(1.5 * width))
    edges = np.flatnonzero(np.diff(found, prepend=False, append=False)).reshape(-1, 2) / spectrum.length
    broad = edges[:, 1] - edges[:, 0] > _BROAD_DIP
    if broad.any() and is_only_rhythms(spectrum):
        edges = edges[~broad]
    return [_with_skirts(start, stop, spectrum.length) for start, stop in edges]


def _with_skirts(start: float, stop: float, length: int) -> Band:
    skirt = max(1.5 * (stop - start), 4 / length, 0.006)
    return float(start - skirt), float(stop + skirt)


def _without(low: float, high: float, notches: list[Band]) -> list[Band]:
    bands = []
    start = low
    for notch_start, notch_stop in sorted(notches):
        bands.append((start, min(notch_start, high)))
        start = max(start, notch_stop)
    bands.append((start, high))
    return [(start, stop) for start, stop in bands if stop > start] or [(low, high)]
