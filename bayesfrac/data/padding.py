"""Telling zero padding at the end of a recording from a signal that ends in zeros."""

import numpy as np

from bayesfrac.signals.block import runs

CHANCE = 1e-6
"""A run of zeros is padding only if the rest of the data makes it less likely than this."""


def count_padding(values: np.ndarray) -> int:
    """The number of rows at the end of a (time, channel) array that were only added to fill it up."""
    zero = values == 0
    missing = np.isnan(values)
    empty = (zero | missing).all(axis=1) & zero.any(axis=1)
    if not empty[-1] or empty.all():
        return 0
    run = int(np.argmin(empty[::-1]))
    body = values[:-run]
    earlier = empty[:-run]
    if not np.nan_to_num(body).any():
        return 0
    could_be_counts = values.shape[1] == 1 or np.array_equal(body, np.round(body), equal_nan=True)
    longest = int(np.diff(runs(earlier)).max(initial=0))
    if run <= 2 * longest or (could_be_counts and not 4 <= run < len(body)):
        return 0
    by_channel = (zero[:-run].sum(axis=0) + 1) / (len(body) + 2)
    chance = max(float(np.prod(by_channel[zero[-1]])), float(earlier.mean()))
    return run if chance**run < CHANCE else 0
