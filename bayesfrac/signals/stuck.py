"""Stretches where an amplifier froze or clipped, told from counts and rounded values, which repeat by right."""

import math
from typing import NamedTuple

import numpy as np

from bayesfrac.signals.block import runs

CHANCE = 1e-9
"""A run of one value is frozen only if the rest of the data makes it less likely than this."""
LEAST_FROZEN = 8
"""Samples."""
LEAST_CLIPPED = 3
"""Samples in a row at the limit, somewhere in the channel."""
_NEIGHBOURS = 20
_AMPLIFIER_RATE = 20
"""Hz. A slower channel of one sign may have a natural bound, as humidity has."""


class Stuck(NamedTuple):
    """Each is (time, channel), and True where the value is no measurement."""

    frozen: np.ndarray
    clipped: np.ndarray


def find_stuck(values: np.ndarray, sfreq: float | None) -> Stuck:
    """In one unbroken (time, channel) stretch."""
    frozen = np.zeros(values.shape, dtype=bool)
    clipped = np.zeros(values.shape, dtype=bool)
    if len(values) <= _NEIGHBOURS:
        return Stuck(frozen, clipped)
    repeats = values[1:] == values[:-1]
    present = ~np.isnan(values)
    moves = present[1:] & present[:-1] & ~repeats
    lively = np.flatnonzero(moves.any(axis=0))
    resting = np.zeros(values.shape, dtype=bool)
    for column in lively[repeats[:, lively].sum(axis=0) >= LEAST_CLIPPED - 1]:
        channel = np.ascontiguousarray(values[:, column])
        resting[:, column] = _at_natural_bound(channel, sfreq)
        clipped[:, column] = _clipped(channel) & ~resting[:, column]
        frozen[:, column] = _frozen(repeats[:, column], moves[:, column], channel == 0) & ~resting[:, column]
    moving = moves.any(axis=1)
    still = repeats[:, lively].any(axis=1) & ~moving
    if len(lively) > 1 and still.any():
        together = _frozen(still, moving, (values[:, lively] == 0).all(axis=1))
        together &= ~(resting | ~present)[:, lively].all(axis=1)
        if _most_channels_move(repeats[~still][:, lively], moves[~still][:, lively]):
            frozen[together] = present[together]
    return Stuck(frozen & ~clipped, clipped)


def _most_channels_move(repeats: np.ndarray, moves: np.ndarray) -> bool:
    """Slow gauges with rounded values may all stand still together on a quiet night."""
    return bool(moves.sum() > repeats.sum())


def _at_natural_bound(channel: np.ndarray, sfreq: float | None) -> np.ndarray:
    """Where a quantity of one sign rests: rain at zero, a concentration at the limit of detection, humidity at 100."""
    low, high = np.nanmin(channel), np.nanmax(channel)
    if low < 0 < high:
        return np.zeros(len(channel), dtype=bool)
    if sfreq and sfreq >= _AMPLIFIER_RATE:
        return channel == 0
    return (channel == low) | (channel == high)


def _frozen(repeats: np.ndarray, moves: np.ndarray, zero: np.ndarray) -> np.ndarray:
    """The samples in long runs of one value that the steps around them make implausible.

    `repeats` and `moves` are about steps. A run's first sample was measured, unless it is a zero that fills a hole.
    """
    found = np.zeros(len(zero), dtype=bool)
    stretches = runs(repeats)
    lengths = np.diff(stretches)[:, 0]
    long = lengths >= LEAST_FROZEN - 1
    ordinary = lengths[~long].sum()
    share = (ordinary + 1) / (ordinary + moves.sum() + 2)
    if share > 0.25:
        return found
    needed = max(math.log(CHANCE / len(zero)) / math.log(share), 3 * lengths[~long].max(initial=0))
    brief = repeats.copy()
    for first, end in stretches[long]:
        brief[first:end] = False
    for first, end in stretches[long & (lengths > needed)]:
        sides = (slice(max(first - _NEIGHBOURS, 0), first), slice(end, end + _NEIGHBOURS))
        lively = any(moves[side].sum() >= 0.8 * _NEIGHBOURS for side in sides)
        if lively and all(moves[side].sum() >= 3 * brief[side].sum() for side in sides):
            found[first if zero[first] else first + 1 : end + 1] = True
    return found


def _clipped(channel: np.ndarray) -> np.ndarray:
    """The samples at an extreme where far more lie than at the levels next to it."""
    found = np.zeros(len(channel), dtype=bool)
    for limit, inwards in ((np.nanmin(channel), 1), (np.nanmax(channel), -1)):
        at_limit = channel == limit
        if at_limit.sum() < 2 * LEAST_CLIPPED or np.diff(runs(at_limit)).max() < LEAST_CLIPPED:
            continue
        counts = np.unique(channel[~np.isnan(channel)], return_counts=True)[1][::inwards]
        if len(counts) >= 30 and counts[0] >= 6 * counts[1:6].mean() and counts[0] >= 4 * counts[1:6].max():
            found |= at_limit
    return found
