"""How a fit was reached, and whether the methods agree."""

from collections.abc import Mapping
from itertools import cycle
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from bayesfrac.analysis.shared import check_fit
from bayesfrac.base import checks
from bayesfrac.base.labels import CHAIN, DRAW
from bayesfrac.errors import OptionError
from bayesfrac.plots import canvas
from bayesfrac.plots.canvas import Canvas
from bayesfrac.plots.parameters import order_axis
from bayesfrac.results.describe import method_title
from bayesfrac.results.fit import Fit

_OBJECTIVES = {
    "em": "Penalised log-likelihood\nper value",
    "map": "Log posterior",
    "laplace": "Log posterior",
    "svi": "ELBO",
}
_MOST_LINKS = 12
_MOST_NAMED_CHAINS = 7

Cells = tuple[np.ndarray, ...]


class _Style(NamedTuple):
    """What sets one fit's dots apart from the others'."""

    shift: float
    colour: str
    marker: str


def convergence(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """What the method climbed, by iteration. For NUTS it is each chain's log density, and the chains should overlap."""
    check_fit(fit)
    ax = canvas.axes(ax, 7, 3.4)
    if len(fit.objective):
        values = fit.objective
        marker = "." if len(values) <= 40 else ""
        width = 0.6 if fit.method == "svi" else 1.5
        ax.plot(np.arange(1, len(values) + 1), values, color=canvas.BLUE, marker=marker, linewidth=width)
        ax.set(xlabel="Iteration", ylabel=_OBJECTIVES.get(fit.method, "Objective"))
    elif fit.posterior is not None:
        _chains(ax, fit.posterior, fit.nodes[0])
    else:
        return canvas.nothing(ax, "This fit has no iterations to show.")
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    ax.ticklabel_format(axis="y", useOffset=False)
    canvas.title(ax, f"{method_title(fit.method)}: {'converged' if fit.converged else 'not converged'}")
    return ax


def methods(fits: Mapping[str, Fit], *, level: float = 0.9, fig: Canvas | None = None) -> Canvas:
    """Several fits of the same channels side by side: their orders, and the strongest lag-1 links between channels.

    Posteriors have intervals of probability `level`. Latent nodes are left out, since they differ from fit to fit.
    """
    if not isinstance(fits, Mapping) or not fits:
        raise OptionError('fits must be a dict of fits by name, such as {"EM": em, "NUTS": nuts}.')
    level = checks.fraction("level", level)
    first = next(iter(fits.values()))
    for name, fit in fits.items():
        check_fit(fit)
        if fit.channels != first.channels:
            raise OptionError(f"The fit {name!r} has other channels than the first. Fit the same channels with each.")
    names = first.channels
    links = _strongest_links(list(fits.values()))
    has_links = len(links[0]) > 0

    fig = canvas.figure(fig, 9, 7 if has_links else 3.6)
    panels = [canvas.axes(ax, 0, 0) for ax in fig.subplots(2 if has_links else 1, squeeze=False)[:, 0]]
    shifts = (np.arange(len(fits)) - (len(fits) - 1) / 2) * min(0.18, 0.7 / len(fits))
    entries = []
    for (name, fit), shift, colour, marker in zip(fits.items(), shifts, cycle(canvas.PALETTE), cycle("osD^v")):
        style = _Style(shift, colour, marker)
        dots = _estimates(panels[0], fit, "alpha", (np.arange(len(names)),), level, style)
        if has_links:
            dots = _estimates(panels[1], fit, "A11", links, level, style)
        interval = "no interval" if fit.posterior is None else f"{canvas.percent(level)} interval"
        entries.append((dots, f"{canvas.literal(name, 30)} ({interval})"))

    order_axis(panels[0], names)
    canvas.title(panels[0], "Orders")
    if has_links:
        _link_axis(panels[1], names, links)
    canvas.legend(fig, entries)
    return fig


def _strongest_links(fits: list[Fit]) -> Cells:
    """The targets and sources of the links that are strongest on average, in the first fit's noise."""
    noise = np.sqrt(np.diag(fits[0].params.sigma1))
    size = np.mean([abs(fit.params.A11) for fit in fits], axis=0) * noise / noise[:, None]
    np.fill_diagonal(size, 0)
    count = min(_MOST_LINKS, np.count_nonzero(size))
    return np.unravel_index(np.argsort(-size, axis=None, kind="stable")[:count], size.shape)


def _estimates(ax: Axes, fit: Fit, variable: str, cells: Cells, level: float, style: _Style) -> Line2D:
    """A dot for each of a parameter's cells, with its interval for a posterior."""
    values = getattr(fit.params, variable)[cells]
    x = np.arange(len(values)) + style.shift
    (dots,) = ax.plot(x, values, style.marker, color=style.colour, markersize=3.5 if len(values) < 30 else 2.5)
    if fit.posterior is not None:
        tails = [(1 - level) / 2, (1 + level) / 2]
        lower, upper = fit.posterior["posterior"][variable].quantile(tails, (CHAIN, DRAW)).values
        ax.vlines(x, lower[cells], upper[cells], color=style.colour, linewidth=1.2)
    return dots


def _link_axis(ax: Axes, names: list[str], links: Cells) -> None:
    labels = [canvas.link_name(names[source], names[target]) for target, source in zip(*links, strict=True)]
    ax.set_xticks(range(len(labels)), labels, rotation=35, ha="right", rotation_mode="anchor")
    ax.axhline(0, color=canvas.GREY, linewidth=0.6, zorder=0)
    ax.set(xlabel="Source → target", ylabel="Coupling (target units\nper source unit)")
    canvas.title(ax, "Strongest links at lag 1")


def _chains(ax: Axes, posterior: xr.DataTree, first_node: str) -> None:
    if "sample_stats" in posterior.children and "lp" in posterior["sample_stats"]:
        traces = np.asarray(posterior["sample_stats"]["lp"])
        label = "Log posterior density"
    else:
        traces = np.asarray(posterior["posterior"]["alpha"])[..., 0]
        label = f"Order of {canvas.literal(first_node)}"
    lines = [
        ax.plot(trace, color=colour, linewidth=0.6, alpha=0.75)[0]
        for trace, colour in zip(traces, cycle(canvas.PALETTE))
    ]
    if len(lines) <= _MOST_NAMED_CHAINS:
        canvas.legend(ax, [(line, f"chain {index}") for index, line in enumerate(lines)])
    ax.set(xlabel="Draw", ylabel=label)
