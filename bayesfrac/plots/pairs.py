"""Connectivity by frequency, a panel for each pair of channels."""

from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from bayesfrac.analysis.connectivity import MEASURES
from bayesfrac.analysis.frequency_domain import FREQUENCY
from bayesfrac.base.labels import SOURCE, TARGET
from bayesfrac.errors import OptionError
from bayesfrac.groups import by_frequency
from bayesfrac.groups.effect import Effect
from bayesfrac.plots import canvas
from bayesfrac.plots.canvas import Canvas
from bayesfrac.results.fit import Fit

_MOST_CHANNELS = 16


def connectivity(
    fit: Fit | Effect,
    measure: str = "granger",
    level: float = 0.9,
    *,
    channels: Any = None,
    frequencies: ArrayLike | None = None,
    band: Any = None,
    fdr: float = 0.05,
    fig: Canvas | None = None,
) -> Canvas:
    """A grid of `measure` by frequency, from the column's channel to the row's, on one scale.

    `channels` are by default up to six. A `band` is shaded, in orange for the pairs that its test finds.
    The other arguments are those of `bayesfrac.connectivity`.
    """
    found = by_frequency.connectivity(fit, measure, level, frequencies=frequencies, band=band, fdr=fdr)
    return connectivity_grid(fit, found.sortby(FREQUENCY), channels, fig)


def connectivity_grid(fit: Fit | Effect, found: xr.Dataset, channels: Any, fig: Canvas | None) -> Canvas:
    rate, bands = (fit.recording.sfreq, fit.bands) if isinstance(fit, Fit) else by_frequency.rate_and_bands(fit)
    is_change = isinstance(fit, Effect) and fit._is_change
    names = canvas.choose(fit.channels, channels, canvas.MOST_PANELS)
    if not 2 <= len(names) <= _MOST_CHANNELS:
        raise OptionError(f"A grid shows 2 to {_MOST_CHANNELS} channels, not {len(names)}. Choose them with channels=.")
    scale, unit = canvas.frequency_unit(rate)
    frequency = found[FREQUENCY].values
    x = frequency * scale
    breaks = _breaks(bands, frequency / (rate or 1))

    count = len(names)
    fig = canvas.figure(fig, 2.2 + 1.3 * count, 1.6 + 1.05 * count)
    grid = fig.subplots(count, count, sharex=True, sharey=True)
    for (row, target), (column, source) in product(enumerate(names), repeat=2):
        ax = canvas.axes(grid[row, column], 0, 0)
        if row == column:
            ax.set_facecolor("#f1f2f4")
        else:
            pair = found.sel({TARGET: target, SOURCE: source})
            _draw_pair(ax, x, breaks, pair)
            if is_change:
                ax.axhline(0, color=canvas.GREY, linewidth=0.6, zorder=1)
            if "found" in pair:
                colour, opacity = (canvas.ORANGE, 0.4) if pair["found"] else (canvas.GREY, 0.12)
                ax.axvspan(*np.multiply(found.attrs["band"], scale), color=colour, alpha=opacity, lw=0, zorder=0)
    for index, name in enumerate(names):
        grid[0, index].set_title(f"from {canvas.literal(name, 12)}", fontsize="small")
        grid[index, 0].set_ylabel(f"to {canvas.literal(name, 12)}", fontsize="small")
    grid[0, 0].set_ylim(bottom=None if is_change else 0)
    grid[0, 0].xaxis.set_major_locator(MaxNLocator(3))
    grid[0, 0].yaxis.set_major_locator(MaxNLocator(3))
    fig.supxlabel(f"Frequency ({unit})", fontsize="medium")
    heading = MEASURES[found.attrs["measure"]]
    if "lower" in found:
        heading += f", with {canvas.percent(found.attrs['level'])} intervals"
    if isinstance(fit, Effect):
        heading += f"\n{canvas.literal(fit._name, 40)}"
    if "found" in found:
        heading += f"; orange: found at FDR {canvas.percent(found.attrs['fdr'])}"
    fig.suptitle(heading, fontsize="medium", fontweight="bold")
    return fig


def _breaks(bands: Any, cycles: np.ndarray) -> np.ndarray:
    """The positions at which a line would cross from one fitted band to the next."""
    starts = [low for low, _ in bands or []][1:]
    return np.searchsorted(cycles, starts)


def _draw_pair(ax: Axes, x: np.ndarray, breaks: np.ndarray, pair: xr.Dataset) -> None:
    for part in np.split(np.arange(len(x)), breaks):
        marker = "." if len(part) == 1 else ""
        ax.plot(x[part], pair["mean"][part], color=canvas.BLUE, linewidth=1.4, marker=marker)
        if "lower" in pair:
            ax.fill_between(x[part], pair["lower"][part], pair["upper"][part], color=canvas.BLUE, alpha=0.25, lw=0)
