"""How a fit was reached, and whether the methods agree."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayesfrac.analysis.shared import check_fit
from bayesfrac.base import checks
from bayesfrac.base.labels import CHAIN, DRAW
from bayesfrac.errors import OptionError
from bayesfrac.plots import canvas
from bayesfrac.plots.canvas import Canvas
from bayesfrac.plots.parameters import order_axis
from bayesfrac.results.fit import Fit

_OBJECTIVES = {"em": "Penalised log-likelihood\nper value", "map": "Log posterior", "svi": "ELBO"}
_MOST_LINKS = 12
_MOST_NAMED_CHAINS = 7


def convergence(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """What the method climbed, by iteration. For NUTS it is each chain's log density, and the chains should overlap."""
    check_fit(fit)
    ax = canvas.axes(ax, 7, 3.4)
    if len(fit.objective):
        values = fit.objective
        style: dict[str, Any] = {"marker": "." * (len(values) <= 40), "linewidth": 0.6 if fit.method == "svi" else 1.5}
        ax.plot(np.arange(1, len(values) + 1), values, color=canvas.BLUE, **style)
        ax.set(xlabel="Iteration", ylabel=_OBJECTIVES.get(fit.method, "Objective"))
    elif fit.posterior is not None:
        _chains(ax, fit.posterior, fit.nodes[0])
    else:
        return canvas.nothing(ax, "This fit has no iterations to show.")
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    ax.ticklabel_format(axis="y", useOffset=False)
    canvas.title(ax, f"{fit.method.upper()}: {'converged' if fit.converged else 'not converged'}")
    return ax


def methods(fits: Mapping[str, Fit], *, level: float = 0.9, fig: Canvas | None = None) -> Canvas:
    """Several fits of the same channels side by side: their orders, and the strongest lag-1 links between channels.

    Posteriors have intervals of probability `level`. Latent nodes are left out, since they differ from fit to fit.
    """
    if not isinstance(fits, Mapping) or not fits:
        raise OptionError('fits must be a dict of fits by name, such as {"EM": em, "NUTS": nuts}.')
    level, first = checks.fraction("level", level), next(iter(fits.values()))
    for name, fit in fits.items():
        check_fit(fit)
        if fit.channels != first.channels:
            raise OptionError(f"The fit {name!r} has other channels than the first. Fit the same channels with each.")
    names, n = first.channels, first.rank
    noise = np.sqrt(np.diag(first.params.sigma1))
    size = np.mean([abs(fit.params.A11) for fit in fits.values()], axis=0) * noise / noise[:, None] * (1 - np.eye(n))
    ranked = np.argsort(-size, axis=None, kind="stable")[: min(_MOST_LINKS, np.count_nonzero(size))]
    targets, sources = np.unravel_index(ranked, size.shape)

    fig = canvas.figure(fig, 9, 7 if len(ranked) else 3.6)
    panels = [canvas.axes(ax, 0, 0) for ax in fig.subplots(1 + bool(len(ranked)), squeeze=False)[:, 0]]
    shifts = (np.arange(len(fits)) - (len(fits) - 1) / 2) * min(0.18, 0.7 / len(fits))
    entries = []
    for (name, fit), shift, colour, marker in zip(fits.items(), shifts, cycle(canvas.PALETTE), cycle("osD^v")):
        for ax, variable, cells in zip(panels, ("alpha", "A11"), ((np.arange(n),), (targets, sources)), strict=False):
            values = getattr(fit.params, variable)[cells]
            x = np.arange(len(values)) + shift
            (dots,) = ax.plot(x, values, marker, color=colour, markersize=3.5 if len(values) < 30 else 2.5)
            if fit.posterior is not None:
                bounds = fit.posterior["posterior"][variable].quantile(
                    [(1 - level) / 2, (1 + level) / 2], (CHAIN, DRAW)
                )
                lower, upper = (bound[cells] for bound in bounds.values)
                ax.vlines(x, lower, upper, color=colour, linewidth=1.2)
        interval = "no interval" if fit.posterior is None else f"{canvas.percent(level)} interval"
        entries.append((dots, f"{canvas.literal(name, 30)} ({interval})"))

    order_axis(panels[0], names)
    canvas.title(panels[0], "Orders")
    if len(ranked):
        ax = panels[1]
        links = [
            f"{canvas.literal(names[j])} → {canvas.literal(names[i])}" for i, j in zip(targets, sources, strict=True)
        ]
        ax.set_xticks(range(len(links)), links, rotation=35, ha="right", rotation_mode="anchor")
        ax.axhline(0, color=canvas.GREY, linewidth=0.6, zorder=0)
        ax.set(xlabel="Source → target", ylabel="Coupling (target units\nper source unit)")
        canvas.title(ax, "Strongest links at lag 1")
    canvas.legend(fig, entries)
    return fig


def _chains(ax: Axes, posterior: xr.DataTree, first_node: str) -> None:
    if "sample_stats" in posterior.children and "lp" in posterior["sample_stats"]:
        traces, label = np.asarray(posterior["sample_stats"]["lp"]), "Log posterior density"
    else:
        traces, label = np.asarray(posterior["posterior"]["alpha"])[..., 0], f"Order of {canvas.literal(first_node)}"
    lines = [
        ax.plot(trace, color=colour, linewidth=0.6, alpha=0.75)[0]
        for trace, colour in zip(traces, cycle(canvas.PALETTE))
    ]
    if len(lines) <= _MOST_NAMED_CHAINS:
        canvas.legend(ax, [(line, f"chain {index}") for index, line in enumerate(lines)])
    ax.set(xlabel="Draw", ylabel=label)
