"""The demo's figure: what was recovered of the simulated network, and forecasts of the EEG."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from bayesfrac.cli.demo_studies import HORIZON, Simulated, Study
from bayesfrac.plots import canvas
from bayesfrac.plots.canvas import BLUE, GREY, ORANGE

_SHOWN = slice(0, 500)
_TRUE = "#b4b9bf"


def draw(found: Simulated, eeg: Study) -> Figure:
    figure = Figure(figsize=(11, 7.8), layout=ConstrainedLayoutEngine(h_pad=0.07, w_pad=0.1))
    mosaic: Any = [["channels", "orders"], ["hidden", "links"], ["spikes", "links"], ["eeg", "errors"]]
    panels = figure.subplot_mosaic(mosaic, width_ratios=[2.9, 1], height_ratios=[1.5, 1.1, 0.8, 1.5])
    for ax in panels.values():
        canvas.axes(ax, 0, 0)
    _over_time(found, panels["channels"], panels["hidden"], panels["spikes"])
    _orders(found, panels["orders"])
    _links(found, panels["links"])
    _forecasts(eeg, panels["eeg"])
    _errors(eeg, panels["errors"])
    return figure


def _over_time(found: Simulated, channels: Axes, hidden: Axes, spikes: Axes) -> None:
    fit, truth = found.study.fit, found.truth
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


def _orders(found: Simulated, ax: Axes) -> None:
    fit = found.study.fit
    (true,) = ax.plot(found.params.alpha, "_", color=_TRUE, markersize=20, markeredgewidth=3)
    (dots,) = ax.plot(fit.params.alpha, "o", color=BLUE, markersize=5)
    ax.set_xticks(range(len(fit.nodes)), [*fit.channels, "hidden"])
    ax.margins(y=0.2)
    ax.set(xlim=(-0.5, len(fit.nodes) - 0.5), ylim=(0, None))
    canvas.title(ax, "Orders")
    _key(ax, [(true, "true"), (dots, "found")])


def _links(found: Simulated, ax: Axes) -> None:
    fit = found.study.fit
    targets, sources = np.nonzero(~np.eye(fit.rank, dtype=bool))
    rows = -np.arange(len(targets))
    ax.axvline(0, color=GREY, linewidth=0.5)
    ax.plot(found.params.A[targets, sources], rows, "|", color=_TRUE, markersize=11, markeredgewidth=3)
    ax.plot(fit.params.A[targets, sources], rows, "o", color=BLUE, markersize=4.5)
    ax.set_yticks(rows, [f"{fit.channels[j]} → {fit.channels[i]}" for i, j in zip(targets, sources, strict=True)])
    ax.set_xlabel("Coupling")
    canvas.title(ax, "Links between channels")


def _forecasts(eeg: Study, ax: Axes) -> None:
    split = len(eeg.fit.data)
    result = eeg.fit.backtest(eeg.data, HORIZON, split).isel(channel=0)
    time = eeg.data["time"].values
    (data,) = ax.plot(time[split:], eeg.data.values[split:, 0], color="#3c4146", linewidth=0.9)
    for origin in result["origin"].values:
        block, when = result.sel(origin=origin), time[origin : origin + HORIZON]
        (line,) = ax.plot(when, block["mean"], color=BLUE, linewidth=1.4)
        band = ax.fill_between(when, block["lower"], block["upper"], color=BLUE, alpha=0.2, linewidth=0)
    ax.set(xlim=(time[split], time[-1]), xlabel="Time (s)", ylabel=f"{eeg.fit.channels[0]} (standardised)")
    canvas.title(ax, f"Real EEG: {HORIZON}-step forecasts of held-out data")
    _key(ax, [(data, "data"), (line, "forecast"), (band, "90% interval")])


def _errors(eeg: Study, ax: Axes) -> None:
    errors = 100 * eeg.scores["error"]
    bars = ax.barh(errors.index, errors, 0.6, color=[BLUE, *[_TRUE] * (len(errors) - 1)])
    ax.bar_label(bars, fmt="%.0f%%", padding=3, fontsize="small")
    ax.invert_yaxis()
    ax.set(xlabel="100% is guessing the mean", xlim=(0, 1.2 * max(errors.max(), 100)))
    canvas.title(ax, "Forecast error, all channels")


def _key(ax: Axes, entries: list[tuple[Any, str]]) -> None:
    """A legend on the title's line, clear of the data."""
    handles, labels = zip(*entries, strict=True)
    place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0, "borderpad": 0.2}
    ax.legend(handles, labels, ncols=len(labels), frameon=False, fontsize="small", columnspacing=1, **place)
