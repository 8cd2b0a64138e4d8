"""The demo's figure: what was recovered of the simulated network, and the EEG's spectrum."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

import bayesfrac as bf
from bayesfrac import plots
from bayesfrac.cli.demo_studies import Simulated, links_of
from bayesfrac.plots import canvas
from bayesfrac.plots.canvas import BLUE, GREY, ORANGE

_SHOWN = slice(0, 500)
_TRUE = "#b4b9bf"


def draw(found: Simulated, eeg: bf.Fit) -> Figure:
    figure = Figure(figsize=(11, 7.8), layout=ConstrainedLayoutEngine(h_pad=0.07, w_pad=0.1))
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=[1.9, 1])[0]
    channels, hidden, spikes, spectrum = left.subplots(4, height_ratios=[1.5, 1.1, 0.8, 1.5])
    for ax in left.axes:
        canvas.axes(ax, 0, 0)
    _over_time(found, channels, hidden, spikes)
    _spectrum(eeg, spectrum)
    discovered, blind = right.subplots(2)
    _network(found.discovery, discovered, "discover finds the two true links")
    tested = links_of(found.blind)[["source", "target", "strength", "found"]]
    _network(tested, blind, "Ignoring hidden causes: false ones")
    return figure


def _over_time(found: Simulated, channels: Axes, hidden: Axes, spikes: Axes) -> None:
    fit, truth = found.fit, found.truth
    x = truth["x"].values[_SHOWN]
    lanes = -6 * np.arange(x.shape[1])
    channels.plot(x / x.std(0) + lanes, color="#3c4146", linewidth=0.6)
    channels.margins(y=0.01)
    channels.set_yticks(lanes, fit.channels)
    canvas.title(channels, "Simulated: the fit sees only these four channels")

    # The sign and scale of a hidden node are arbitrary, as is the sign of an input.
    z, true_z = (
        (values - values.mean()) / values.std() for values in (fit.latent.values[:, 0], truth["z"].values[:, 0])
    )
    (true_line,) = hidden.plot(true_z[_SHOWN], color=_TRUE, linewidth=2.2)
    (line,) = hidden.plot(z[_SHOWN] * np.sign(z @ true_z), color=BLUE, linewidth=0.8)
    hidden.set_ylabel("Standardised")
    canvas.title(hidden, "It recovers the hidden node that drives them")
    _key(hidden, [(true_line, "true"), (line, "found")])

    u, true_u = fit.inputs.values[:, 0], truth["u"].values[:, 0]
    u, true_u = (u * np.sign(u @ true_u))[_SHOWN], true_u[_SHOWN]
    bars = spikes.vlines(np.flatnonzero(true_u) + 1, 0, true_u[true_u != 0], color=_TRUE, linewidth=3)
    (dots,) = spikes.plot(np.flatnonzero(u) + 1, u[u != 0], "o", color=ORANGE, markersize=4.5)
    spikes.axhline(0, color=GREY, linewidth=0.5)
    spikes.set_xlabel(f"Sample (the first {len(x)} of {len(fit.data)})")
    spikes.set_ylabel("Input")
    spikes.margins(y=0.15)
    canvas.title(spikes, "and the spikes that struck them")
    _key(spikes, [(bars, "true"), (dots, "found")])
    for ax in (channels, hidden, spikes):
        ax.set_xlim(0, len(x))
        ax.tick_params(labelbottom=ax is spikes)


def _network(links: Any, ax: Axes, title: str) -> None:
    legend = plots.network(links, ax=ax).get_legend()
    assert legend is not None
    legend.remove()
    canvas.title(ax, title)


def _spectrum(eeg: bf.Fit, ax: Axes) -> None:
    channel = eeg.channels[0]
    found = bf.spectra(eeg).sel(channel=channel).isel(frequency=slice(-1))
    frequency = found["frequency"].values
    inside = found.sel(frequency=slice(eeg.settings["band"][0][0], None))
    (data,) = ax.loglog(frequency, found["data"], color=GREY, linewidth=0.9)
    (model,) = ax.loglog(inside["frequency"], inside["model"], color=BLUE, linewidth=1.6)
    bounds = inside["model_lower"], inside["model_upper"]
    ax.fill_between(inside["frequency"], *bounds, color=BLUE, alpha=0.25, linewidth=0)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlabel="Frequency (Hz)", ylabel=f"Power of {channel}")
    canvas.title(ax, "Real EEG, fitted on the band that its filter left")
    _key(ax, [(data, "data"), (model, "model")])


def _key(ax: Axes, entries: list[tuple[Any, str]]) -> None:
    """A legend on the title's line, clear of the data."""
    handles, labels = zip(*entries, strict=True)
    place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0, "borderpad": 0.2}
    ax.legend(handles, labels, ncols=len(labels), frameon=False, fontsize="small", columnspacing=1, **place)
