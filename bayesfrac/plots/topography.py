"""Values drawn on the scalp, for channels with standard EEG names."""

import re
from functools import cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from bayesfrac.analysis.shared import check_fit
from bayesfrac.base import checks
from bayesfrac.base.labels import input_names
from bayesfrac.base.phrases import listing
from bayesfrac.errors import DataError
from bayesfrac.plots import canvas
from bayesfrac.results.fit import Fit
from bayesfrac.signals.channels import name_key

LEAST_SENSORS = 4
_MOST_NAMED = 24
_ELECTRODE = re.compile(r"[a-z]{1,3}(z|\d{1,2}h?)", re.IGNORECASE)
_LEAST_REACH = 1.3
"""Radians from the top of the head. Electrodes that lie nearer it are spread no further."""


def scalp(fit: Fit, values: Any = "orders", *, ax: Axes | None = None) -> Axes:
    """A map over the head, seen from above with the nose up. Channels without a 10-05 name are left out.

    Args:
        fit: A fit with at least four channels named as in the 10-05 system, in any case.
        values: "orders"; the name of a latent node or an input, such as "z0" or "u0", for its effect on each channel;
            or one number for each of `fit.channels`.
        ax: Where to draw.
    """
    import mne

    check_fit(fit)
    found = sensors(fit.channels)
    if len(found) < LEAST_SENSORS:
        raise DataError(
            f"A scalp map needs at least {LEAST_SENSORS} channels with standard 10-05 names such as Cz or FC5, and "
            f"{len(found)} of these have one: {listing(fit.channels)}. Rename the channels, or fit more of them."
        )
    numbers, heading, label = _values(fit, values)
    numbers = numbers[list(found.values())]
    names = list(found)
    signed = numbers.min() < 0 < numbers.max() or heading.startswith("Effect")
    limits = (-abs(numbers).max(), abs(numbers).max()) if signed else (numbers.min(), numbers.max())

    ax = canvas.axes(ax, 4.6, 3.8)
    with mne.use_log_level("error"):
        info = mne.create_info(names, 1.0, "eeg").set_montage(_montage())
        image, _ = mne.viz.plot_topomap(
            numbers,
            info,
            names=names if len(names) <= _MOST_NAMED else None,
            axes=ax,
            cmap=canvas.SIGNED if signed else "YlGnBu",
            vlim=limits,
            contours=0,
            extrapolate="head" if len(names) > _MOST_NAMED else "local",
            res=128,
            show=False,
        )
    for name in ax.texts:
        name.set_path_effects([withStroke(linewidth=2, foreground="white")])
    canvas.colour_bar(ax, image, label, 0.7)
    canvas.title(ax, canvas.with_share(heading, len(names), fit.rank))
    return ax


def sensors(channels: list[str]) -> dict[str, int]:
    """The standard name and the position in `channels` of each that has a place of its own on the head."""
    if not any(_ELECTRODE.fullmatch(name_key(str(channel))) for channel in channels):
        return {}  # MNE is slow to import.
    places = {name_key(name): (name, tuple(xyz)) for name, xyz in _montage().get_positions()["ch_pos"].items()}
    found: dict[tuple[float, ...], tuple[str, int]] = {}
    for index, channel in enumerate(channels):
        if name_key(str(channel)) in places:
            name, place = places[name_key(str(channel))]
            found.setdefault(place, (name, index))
    return dict(found.values())


def flat_places(channels: list[str]) -> np.ndarray | None:
    """(channel, 2) seen from above, nose up and within the unit circle, or None unless all are electrodes."""
    found = sensors(channels)
    if len(found) < max(len(channels), LEAST_SENSORS):
        return None
    standard = _montage().get_positions()["ch_pos"]
    every = np.array(list(standard.values()))
    centre = np.linalg.lstsq(np.column_stack([2 * every, np.ones(len(every))]), (every**2).sum(1))[0][:3]
    x, y, z = (np.array([standard[name] for name in found]) - centre).T
    across = np.hypot(x, y)
    from_top = np.arctan2(across, z)
    reach = from_top / max(from_top.max(), _LEAST_REACH) * 0.9
    return np.column_stack([x, y]) * (reach / np.maximum(across, 1e-12))[:, None]


@cache
def _montage() -> Any:
    import mne

    renamed = "colin27_1005" in mne.channels.get_builtin_montages()  # later versions of MNE deprecate the old name
    return mne.channels.make_standard_montage("colin27_1005" if renamed else "standard_1005")


def _values(fit: Fit, values: Any) -> tuple[np.ndarray, str, str]:
    """One number a channel, a title, and a label for the colours."""
    params = fit.params
    n = fit.rank
    if not isinstance(values, str):
        return checks.finite_array("values", values, (n,)), "Scalp map", ""
    sources = [*fit.nodes[n:], *input_names(params.n_inputs).tolist()]
    if checks.choice("values", values, ["orders", *sources]) == "orders":
        return params.alpha[:n], "Orders", "Fractional order"
    effect = np.hstack([params.A12, params.B[:n]])[:, sources.index(values)]
    return effect, f"Effect of {values}", f"{canvas.units(fit)} per unit of {values}"
