"""The filters that a recording has been through, as its file states them."""

from collections.abc import Iterable
from typing import NamedTuple


class Filters(NamedTuple):
    """Cut-off frequencies in Hz. None means that there was no such filter, or that nothing says so."""

    highpass: float | None = None
    lowpass: float | None = None
    notch: float | None = None


NO_FILTERS = Filters()


def in_effect(filters: Filters, sfreq: float | None) -> Filters:
    """Without the settings that leave every frequency of the data alone, such as MNE's 0 and half the rate."""
    nyquist = sfreq / 2 * (1 - 1e-6) if sfreq else float("inf")
    return Filters(*(float(hertz) if hertz and 0 < hertz < nyquist else None for hertz in filters))


def narrowest(several: Iterable[Filters]) -> Filters:
    """What is left to all of several channels or recordings. Of different notches, the lowest."""
    several = list(several)
    return Filters(
        highpass=max((filters.highpass for filters in several if filters.highpass), default=None),
        lowpass=min((filters.lowpass for filters in several if filters.lowpass), default=None),
        notch=min((filters.notch for filters in several if filters.notch), default=None),
    )
