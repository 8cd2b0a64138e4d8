"""Stacked plots of where each channel's variance and history come from."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayesfrac.analysis.shared import check_fit
from bayesfrac.base.labels import SOURCE, STEP, TARGET
from bayesfrac.plots import canvas
from bayesfrac.plots.canvas import Canvas
from bayesfrac.plots.timeline import timeline
from bayesfrac.results.fit import Fit
from bayesfrac.scenarios import history, variance

_COLOURS = (*(colour for colour in canvas.PALETTE if colour != canvas.GREY), "#e58fb3")
_OTHERS = "#b4b9bf"


def variance_decomposition(
    fit: Fit, steps: int = 20, *, shocks: str = "cholesky", channels: Any = None, fig: Canvas | None = None
) -> Canvas:
    """The shares of the forecast error variance by source, a panel for each of `channels` (by default up to six).

    The other arguments are those of `bayesfrac.variance_decomposition`.
    """
    check_fit(fit)
    names = canvas.choose(fit.channels, channels, canvas.MOST_PANELS)
    shares = variance.variance_decomposition(fit, steps, shocks=shocks)["mean"].sel({TARGET: names})
    layers, labels = _layers(shares.values, shares[SOURCE].values.tolist())
    edges = np.arange(shares.sizes[STEP] + 1) + 0.5

    fig, panels = canvas.panels(fig, len(names))
    for index, (ax, name) in enumerate(zip(panels, names, strict=True)):
        entries = _stack(ax, edges, layers[[*range(len(layers)), -1], index], labels, step="post")
        ax.set(xlim=edges[[0, -1]], ylim=(0, 1), xlabel="Steps ahead", ylabel="Share of error variance")
        ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
        ax.yaxis.set_major_formatter(PercentFormatter(1))
        canvas.title(ax, canvas.literal(name, 36))
    canvas.legend(fig, entries)
    return fig


def historical_decomposition(
    fit: Fit, *, shocks: str = "cholesky", channels: Any = None, fig: Canvas | None = None
) -> Canvas:
    """The data about its level, over its parts by source, a panel for each of `channels` (by default up to six).

    `shocks` is that of `bayesfrac.historical_decomposition`.
    """
    return draw_history(fit, history.historical_decomposition(fit, shocks=shocks), channels, fig)


def draw_history(fit: Fit, result: xr.Dataset, channels: Any = None, fig: Canvas | None = None) -> Canvas:
    names = canvas.choose(fit.recording.channels, channels, canvas.MOST_PANELS)
    parts = result["mean"].sel({TARGET: names})
    is_level = parts[variance.KIND].values == history.LEVEL
    data = fit.data.sel(channel=names).values - parts.values[..., is_level][..., 0]
    layers, labels = _layers(parts.values[..., ~is_level], parts[SOURCE].values[~is_level].tolist())
    line = timeline(fit.recording)

    fig, panels = canvas.panels(fig, len(names))
    for index, (ax, name) in enumerate(zip(panels, names, strict=True)):
        x, heights = line.broken(layers[:, index])
        entries = _stack(ax, x, np.maximum(heights, 0), labels)
        _stack(ax, x, np.minimum(heights, 0), labels)
        (seen,) = ax.plot(*line.broken(data[:, index]), color="black", linewidth=0.8)
        line.dress(ax)
        ax.set_ylabel(f"From the level ({canvas.units(fit)})")
        canvas.title(ax, canvas.literal(name, 36))
    canvas.legend(fig, [(seen, "data"), *entries])
    return fig


def _layers(parts: np.ndarray, sources: list[str]) -> tuple[np.ndarray, list[str]]:
    """Parts (time, channel, source) with their labels. Of more sources than colours, the smallest are summed."""
    labels = [canvas.literal(name) for name in sources]
    if len(sources) <= len(_COLOURS) + 1:
        return parts, labels
    sizes = abs(parts).mean(0)
    weight = (sizes / np.maximum(sizes.sum(1, keepdims=True), np.finfo(float).tiny)).sum(0)
    shown = np.sort(np.argsort(-weight, kind="stable")[: len(_COLOURS)])
    others = np.delete(parts, shown, axis=2).sum(2)
    return np.dstack([parts[..., shown], others]), [*(labels[index] for index in shown), "all others"]


def _stack(ax: Axes, x: np.ndarray, heights: np.ndarray, labels: list[str], **style: Any) -> list[tuple[Any, str]]:
    areas = ax.stackplot(x, heights.T, colors=[*_COLOURS, _OTHERS], linewidth=0, alpha=0.85, **style)
    return list(zip(areas, labels, strict=True))
