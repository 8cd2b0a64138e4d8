"""The fits side by side: their channels matched by name, and their gains taken out."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfrac.base.phrases import listing
from bayesfrac.errors import DataError
from bayesfrac.groups.digest import Digest
from bayesfrac.groups.study_design import Design
from bayesfrac.signals.channels import name_key

_POLISHES = 10


@dataclass(frozen=True, eq=False)
class Roster:
    """Coupling is in units of each subject's `gains`. What a fit lacks is NaN."""

    channels: list[str]
    gains: np.ndarray  # (subject, channel)
    free: np.ndarray  # (target, source)
    weights: np.ndarray  # (fit, target, source, lag)
    covariance: np.ndarray  # (fit, target, source, lag, lag)
    order_curves: np.ndarray  # (fit, channel, order)
    net_flow: np.ndarray  # (fit, target, source)
    noise: np.ndarray  # (fit, channel, channel)
    coupling: np.ndarray  # (fit, target, source) as the fits have it
    orders: np.ndarray  # (fit, channel) the same
    notices: list[str]

    @property
    def typical_gains(self) -> np.ndarray:
        """(channel,) by median polish, so that neither a subject in other units nor a lacking channel moves them."""
        logs = np.log(self.gains)
        by_channel = np.zeros(len(self.channels))
        for _ in range(_POLISHES):
            by_subject = np.nanmedian(logs - by_channel, axis=1, keepdims=True)
            by_channel = np.nanmedian(logs - by_subject, axis=0)
        return np.exp(by_channel + np.median(by_subject))


def line_up(digests: list[Digest], names: list[str], design: Design) -> Roster:
    channels, places, notices = _match_channels(digests, names, design)

    def stacked(arrays: list[np.ndarray], axes: int) -> np.ndarray:
        """The first `axes` axes of each array are its fit's channels."""
        padded = (
            np.pad(1.0 * one, [(0, axis < axes) for axis in range(one.ndim)], constant_values=np.nan) for one in arrays
        )
        return np.array([one[np.ix_(*[place] * axes)] for one, place in zip(padded, places, strict=True)])

    gains = _subject_gains(stacked([one.gains for one in digests], 1), design)
    of_fit = gains[design.subject_of]
    ratio = of_fit[:, None] / of_fit[..., None]
    orders = stacked([one.orders for one in digests], 1)
    if digests[0].settings["alpha"] == "fixed":
        _shared(orders, names, "alpha")
    return Roster(
        channels=channels,
        gains=gains,
        free=_shared(stacked([one.free for one in digests], 2), names, "mask") != 0,
        weights=stacked([one.evidence.weights for one in digests], 2) * ratio[..., None],
        covariance=stacked([one.evidence.covariance for one in digests], 2) * ratio[..., None, None] ** 2,
        order_curves=stacked([one.evidence.order_curves for one in digests], 1),
        net_flow=stacked([one.evidence.net_flow for one in digests], 2),
        noise=stacked([one.noise for one in digests], 2) / (of_fit[:, None] * of_fit[..., None]),
        coupling=stacked([one.coupling for one in digests], 2) * ratio,
        orders=orders,
        notices=notices,
    )


def check_settings(settings: dict[str, Any], name: str, first: dict[str, Any], first_name: str) -> None:
    for key, wanted in first.items():
        value = settings[key]
        if key == "sfreq" and not _same_rate(value, wanted):
            raise DataError(
                f"{name} is sampled at {_rate(value)}, but {first_name} at {_rate(wanted)}, so a step is not the same "
                "in both. Resample the recordings to one rate, and fit again."
            )
        if key != "sfreq" and value != wanted:
            cure = f'a fixed {key} in place of "auto"' if key in ("lags", "band") else "the same settings"
            raise DataError(
                f"{name} was fitted with {key} {value}, but {first_name} with {key} {wanted}, so their parameters do "
                f"not mean the same. Fit them all with {cure}."
            )


def _same_rate(one: float | None, other: float | None) -> bool:
    return abs(one / other - 1) <= 0.02 if one and other else one == other


def _rate(sfreq: float | None) -> str:
    return f"{sfreq:g} Hz" if sfreq else "an unknown rate"


def _match_channels(digests: list[Digest], names: list[str], design: Design) -> tuple[list[str], np.ndarray, list[str]]:
    """The group's channels, the place of each in each fit (-1 if it is not there), and notices."""
    _check_unnamed(digests, names)
    distinct = all(len(set(map(name_key, one.channels))) == len(one.channels) for one in digests)
    key = name_key if distinct else str
    spelling: dict[str, str] = {}
    for one in digests:
        spelling |= {key(name): name for name in one.channels if key(name) not in spelling}
    indices = [{key(name): index for index, name in enumerate(one.channels)} for one in digests]
    places = np.array([[index.get(channel, -1) for channel in spelling] for index in indices])
    channels = np.array(list(spelling.values()), dtype=object)

    kept = np.array([design.determines(design.by_cell(place >= 0) > 0) for place in places.T])
    if strangers := [name for name, place in zip(names, places, strict=True) if (place[kept] < 0).all()]:
        raise DataError(
            f"{listing(strangers)} share no channel with enough of the other fits. Channels are matched by name; "
            f"the names found are {listing(channels.tolist())}."
        )
    notices = []
    if not kept.all():
        notices.append(f"Too few subjects have {listing(channels[~kept].tolist())}, which the group leaves out.")
    lacking = [
        f"{name} ({listing(channels[kept & (place < 0)].tolist(), 4)})"
        for name, place in zip(names, places, strict=True)
        if (place[kept] < 0).any()
    ]
    if lacking:
        notices.append(f"Some fits lack channels, and say nothing of those channels' links: {listing(lacking)}.")
    return channels[kept].tolist(), places[:, kept], notices


def _check_unnamed(digests: list[Digest], names: list[str]) -> None:
    widths = {one.width: name for one, name in zip(digests, names, strict=True) if one.unnamed}
    if len(widths) > 1:
        sizes = listing([f"{name} has {width}" for width, name in widths.items()])
        raise DataError(f"Channels without names cannot be matched when their number differs: {sizes}. Name them.")


def _subject_gains(gains: np.ndarray, design: Design) -> np.ndarray:
    """One for all of a subject's fits. Otherwise a condition that changed the noise would seem to change the links."""
    counts = design.by_cell(~np.isnan(gains)).sum(1)
    logs = design.by_cell(np.nan_to_num(np.log(gains))).sum(1)
    return np.exp(logs / np.where(counts > 0, counts, np.nan))


def _shared(values: np.ndarray, names: list[str], keyword: str) -> np.ndarray:
    """The value (...) on which all fits that have one agree."""
    highest = np.fmax.reduce(values)
    below = (values < highest).reshape(len(values), -1).any(1)
    if below.any():
        odd = below if below.mean() <= 0.5 or below.all() else ~below
        raise DataError(
            f"{listing(np.array(names)[odd].tolist())} had another {keyword} than the rest, so the parameters do not "
            "mean the same. Fit them all with the same settings."
        )
    return highest
