"""Orders and coupling over time."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayesfrac.base import checks
from bayesfrac.base.labels import CHANNEL, LAG, NODE, TIME, TRIAL
from bayesfrac.errors import OptionError
from bayesfrac.plots import canvas
from bayesfrac.plots.canvas import Canvas
from bayesfrac.plots.timeline import format_dates
from bayesfrac.signals.block import changes

_MOST_MARKED_TRIALS = 60


def sliding_windows(result: xr.Dataset, *, nodes: Any = None, links: int = 5, fig: Canvas | None = None) -> Canvas:
    """The orders, and the links that change most, in the result of `bayesfrac.sliding_windows`.

    Args:
        result: What `bayesfrac.sliding_windows` returned. Windows that did not converge are crossed, and intervals
            are shaded.
        nodes: Whose orders to show; by default up to six, evenly spread.
        links: How many links between different nodes to show, in noise standard deviations as in `coupling`.
        fig: Where to draw.
    """
    if not isinstance(result, xr.Dataset) or not {"orders", "coupling", "noise_sd", "converged"} <= set(result):
        raise OptionError("This plot takes the Dataset that bayesfrac.sliding_windows returns.")
    links = checks.whole("links", links, 1)
    names = result[NODE].values.tolist()
    shown = canvas.choose(names, nodes, canvas.MOST_PANELS)
    orders = {canvas.literal(name): _with_ends(result, "orders", "orders")[..., names.index(name)] for name in shown}

    fig = canvas.figure(fig, 9, 5.6)
    upper, lower = (canvas.axes(ax, 0, 0) for ax in fig.subplots(2, sharex=True))
    x, label = _axis(result)
    _draw(upper, x, orders, result)
    _draw(lower, x, _changing_links(result, links), result)
    lower.axhline(0, color=canvas.GREY, linewidth=0.6, zorder=0)
    upper.set(ylabel="Fractional order")
    lower.set(xlabel=label, ylabel="Effect (noise SDs)")
    format_dates(lower, x)
    canvas.title(upper, "Orders")
    canvas.title(lower, "The links that change most")
    return fig


def _with_ends(result: xr.Dataset, name: str, prefix: str) -> np.ndarray:
    """(1 or 3, window, ...): the values, and the ends of their intervals if there are any. Coupling is at lag 1."""
    first_lag = result.isel({LAG: 0}, missing_dims="ignore")
    return np.array([first_lag[one].values for one in (name, f"{prefix}_lower", f"{prefix}_upper") if one in result])


def _changing_links(result: xr.Dataset, count: int) -> dict[str, np.ndarray]:
    """The effects that vary most over the windows, by name. A single node has only its effect on itself."""
    names = result[NODE].values.tolist()
    noise = np.ones(len(names))
    noise[: result.sizes[CHANNEL]] = result["noise_sd"].median(result["converged"].dims).values
    effects = _with_ends(result, "coupling", "lagged") * noise / noise[:, None]
    if len(names) == 1:
        return {f"{canvas.literal(names[0])} on itself": effects[..., 0, 0]}
    spread = np.ma.masked_invalid(effects[0]).std(0).filled(0)
    pairs = sorted(np.argwhere(~np.eye(len(names), dtype=bool)), key=lambda pair: -spread[tuple(pair)])[:count]
    return {canvas.link_name(names[source], names[target]): effects[..., target, source] for target, source in pairs}


def _axis(result: xr.Dataset) -> tuple[np.ndarray, str]:
    """The windows' times if they run forwards through all trials, or else their numbers."""
    time = result[TIME].values
    if time.dtype.kind not in "fiuM" or (time[1:] <= time[:-1]).any():
        return np.arange(len(time)), "Window"
    return time, "Date" if time.dtype.kind == "M" else "Time at the window's middle"


def _draw(ax: Axes, x: np.ndarray, series: dict[str, np.ndarray], result: xr.Dataset) -> None:
    """A line for each series, broken between trials, with the legend beside the panel."""
    cuts = np.array(changes(result[TRIAL].values), int)
    doubtful = ~result["converged"].values
    entries = []
    for index, (name, (values, *ends)) in enumerate(series.items()):
        colour = canvas.PALETTE[index % len(canvas.PALETTE)]
        (line,) = ax.plot(np.insert(x, cuts, x[cuts]), np.insert(values, cuts, np.nan), ".-", color=colour)
        if ends:
            lower, upper = np.insert(ends, cuts, np.nan, axis=1)
            ax.fill_between(np.insert(x, cuts, x[cuts]), lower, upper, color=colour, alpha=0.13, linewidth=0)
        (crosses,) = ax.plot(x[doubtful], values[doubtful], "x", color="black", markersize=5)
        entries.append((line, name))
    if len(cuts) <= _MOST_MARKED_TRIALS:
        for cut in cuts:
            ax.axvline(x[cut - 1] + (x[cut] - x[cut - 1]) / 2, color=canvas.GREY, linewidth=0.7, linestyle=":")
    if doubtful.any():
        entries.append((crosses, "not converged"))
    canvas.legend(ax, entries)
    if (box := ax.get_legend()) is not None:
        box.set_loc("upper left")
        box.set_bbox_to_anchor((1, 1))
