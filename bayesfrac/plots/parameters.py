"""The fitted parameters: coupling and orders."""

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes

from bayesfrac.analysis.shared import check_fit, interval
from bayesfrac.base import checks
from bayesfrac.errors import OptionError
from bayesfrac.plots import canvas
from bayesfrac.results.fit import Fit

_MOST_NUMBERED = 10
_DIAGONAL = "#c9ccd0"


def coupling(fit: Fit, *, lag: int = 1, level: float = 0.9, ax: Axes | None = None) -> Axes:
    """The coupling at one lag as a matrix: the cell in column j and row i is the effect of j on i.

    Effects are in noise standard deviations, of the target for one of the source, so that nodes in different units
    can be compared. Self-coupling would swamp the colours and is grey. For a posterior, a dot marks each link whose
    interval of probability `level` excludes zero.
    """
    check_fit(fit)
    lag = checks.whole("lag", lag, 1)
    level = checks.fraction("level", level)
    params = fit.params
    if lag > len(params.A_lags) + 1:
        raise OptionError(f"lag is {lag}, but this fit has no coupling beyond lag {len(params.A_lags) + 1}.")
    A = params.A if lag == 1 else params.A_lags[lag - 2]
    count = len(A)
    n = params.n_observed
    noise = fit.summary()["noise_sd"].to_numpy()[:count]
    effect = A * noise / noise[:, None]
    own = np.eye(count, dtype=bool)
    limit = abs(effect[~own]).max(initial=0) or 1.0

    side = min(4.2 + 0.08 * count, 10)
    ax = canvas.axes(ax, side + 1.3, side)
    if count == 1:
        return canvas.nothing(ax, f"One node has no links. Its effect on itself is {A[0, 0]:z.2f}.")
    colours = mpl.colormaps[canvas.SIGNED].with_extremes(bad=_DIAGONAL)
    image = ax.imshow(np.ma.array(effect, mask=own), colours, vmin=-limit, vmax=limit, interpolation="nearest")
    canvas.colour_bar(ax, image, "Effect (noise SDs)")
    if count <= _MOST_NUMBERED:
        _write_numbers(ax, effect, limit)
    if n < count:
        ax.axhline(n - 0.5, color="black", linewidth=0.8)
        ax.axvline(n - 0.5, color="black", linewidth=0.8)
    heading = f"Coupling at lag {lag}" if len(params.A_lags) else "Coupling"
    if fit.posterior is not None:
        _mark_cells(ax, _excludes_zero(fit, lag, level) & ~own)
        heading += f" (• {canvas.percent(level)} interval excludes 0)"

    canvas.name_ticks(ax, "x", fit.nodes[:count])
    canvas.name_ticks(ax, "y", fit.nodes[:count])
    ax.spines[:].set_visible(False)
    ax.set(xlabel="From (source)", ylabel="To (target)")
    canvas.title(ax, heading)
    return ax


def orders(fit: Fit, *, level: float = 0.9, ax: Axes | None = None) -> Axes:
    """The fractional order of each node and, for a posterior, its interval of probability `level`."""
    check_fit(fit)
    table = fit.summary(level)
    ax = canvas.axes(ax, min(4.5 + 0.08 * len(table), 10), 3.4)
    dot_size = 5 if len(table) < 30 and fit.posterior is None else 3
    for kind, colour, marker in (("observed", canvas.BLUE, "o"), ("latent", canvas.ORANGE, "D")):
        places = np.flatnonzero(table["kind"] == kind)
        rows = table.iloc[places]
        if "order_lower" in rows:
            ax.vlines(places, rows["order_lower"], rows["order_upper"], color=colour, linewidth=1.2)
        ax.plot(places, rows["order"], marker, color=colour, markersize=dot_size)
    if fit.params.n_latent:
        ax.axvspan(fit.rank - 0.5, len(table), color=canvas.ORANGE, alpha=0.08, linewidth=0)
        ax.text(0.99, 0.98, "latent", transform=ax.transAxes, ha="right", va="top", color=canvas.ORANGE, size="small")
    order_axis(ax, fit.nodes)
    intervals = "point estimates" if fit.posterior is None else f"with {canvas.percent(level)} intervals"
    canvas.title(ax, f"Orders, {intervals}")
    return ax


def order_axis(ax: Axes, nodes: list[str]) -> None:
    """Nodes along x and orders along y, with the orders of white noise and of a random walk for scale."""
    for order, meaning in ((0, "no long\nmemory"), (1, "random\nwalk")):
        ax.axhline(order, color=canvas.GREY, linewidth=0.6, linestyle="--", zorder=0)
        place = ax.get_yaxis_transform()
        ax.text(1.01, order, meaning, transform=place, va="center", fontsize="x-small", color=canvas.GREY)
    canvas.name_ticks(ax, "x", nodes)
    ax.set(xlim=(-0.7, len(nodes) - 0.3), ylabel="Fractional order")
    ax.margins(y=0.12)
    ax.grid(axis="x", color=canvas.GREY, alpha=0.15, linewidth=0.5)
    ax.set_axisbelow(True)


def _write_numbers(ax: Axes, effect: np.ndarray, limit: float) -> None:
    size = 8 if len(effect) <= 6 else 6
    for (row, column), value in np.ndenumerate(effect):
        on_dark = row != column and abs(value) > 0.6 * limit
        words = f"{value:z.2f}" if value else "0"
        ax.text(column, row, words, ha="center", va="center", color="white" if on_dark else "black", fontsize=size)


def _mark_cells(ax: Axes, marked: np.ndarray) -> None:
    """A dot in each marked cell: in its corner, if the cell holds a number."""
    count = len(marked)
    rows, columns = np.nonzero(marked)
    corner = 0.3 if count <= _MOST_NUMBERED else 0.0
    size = min(500 / count, 20) if count < 30 else 4
    ax.scatter(columns + corner, rows - corner, size, "black", edgecolors="white", linewidths=0.4)


def _excludes_zero(fit: Fit, lag: int, level: float) -> np.ndarray:
    draws = [params.A if lag == 1 else params.A_lags[lag - 2] for params in fit.param_draws()]
    lower, upper = interval(np.array(draws), level)
    return (lower > 0) | (upper < 0)
