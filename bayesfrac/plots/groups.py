"""A group: its population or a contrast at a glance, and its subjects one by one."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes

from bayesfrac.base import checks
from bayesfrac.base.labels import NODE, SOURCE, TARGET
from bayesfrac.errors import OptionError
from bayesfrac.groups.effect import Effect
from bayesfrac.groups.pooled import CONDITION
from bayesfrac.groups.population import Group
from bayesfrac.links.checking import is_mixed, leading_links, link_table
from bayesfrac.plots import canvas, parameters
from bayesfrac.signals.channels import pick

_UNTESTED = "#c9ccd0"


def population(group: Effect, *, level: float = 0.9, fdr: float = 0.05, fig: canvas.Canvas | None = None) -> Any:
    """The orders and the links of a group's population, or of a contrast.

    Orders have intervals of probability `level`. Links are drawn by their `strength` in `check_links`, over all lags,
    and a dot marks those found at the false discovery rate `fdr`; where the channels look mixed, the `directed` ones.
    """
    if not isinstance(group, Effect):
        raise OptionError(f"Expected a group or a contrast, not {type(group).__name__}. Pass the result of group.")
    rows = group.summary(level).iloc[: len(group.channels)]
    fdr = checks.fraction("fdr", fdr)
    side = min(4 + 0.06 * len(rows), 8)
    fig = canvas.figure(fig, 2 * side + 1.2, side)
    left, right = (canvas.axes(fig.add_subplot(1, 2, place), 0, 0) for place in (1, 2))

    places = np.arange(len(rows))
    left.vlines(places, rows["lower"], rows["upper"], color=canvas.BLUE, linewidth=1.2)
    left.plot(places, rows["mean"], "o", color=canvas.BLUE, markersize=4)
    if group._is_change:
        left.axhline(0, color=canvas.GREY, linewidth=0.6, linestyle="--", zorder=0)
        canvas.name_ticks(left, "x", group.channels)
        left.set(ylabel="Change in order")
    else:
        parameters.order_axis(left, group.channels)
    canvas.title(left, f"Orders, with {canvas.percent(level)} intervals")
    _link_matrix(right, group, fdr)
    fig.suptitle(canvas.literal(group._name[:1].upper() + group._name[1:], 80))
    return fig


def forest(group: Group, source: Any = None, target: Any = None, *, level: float = 0.9, ax: Axes | None = None) -> Axes:
    """Every subject's value in each condition, before and after pooling, above the population's.

    With `source` and `target` it is their coupling at lag 1, and with `source` alone that channel's order. The default
    is the link with the most evidence. Bars are intervals of probability `level`.
    """
    from scipy.special import ndtri

    if not isinstance(group, Group):
        raise OptionError(f"Expected a group, not {type(group).__name__}. Pass the result of bayesfrac.group.")
    reach = ndtri((1 + checks.fraction("level", level)) / 2)
    name, place, label, row_name = _parameter(group, source, target)
    count = len(group.subjects)
    ax = canvas.axes(ax, 6.5, forest_height(group))
    bottom = count + 0.5
    entries = []
    for index, condition in enumerate(group.conditions):
        colour = canvas.PALETTE[index % len(canvas.PALETTE)]
        offset = 0.7 * ((index + 0.5) / len(group.conditions) - 0.5)
        rows = np.arange(count) + offset
        cells = group._pooled.subjects.sel({CONDITION: condition, **place})
        mean, half = cells[name].values, reach * cells[f"{name}_sd"].values
        ax.hlines(rows, mean - half, mean + half, color=colour, linewidth=1)
        (dot,) = ax.plot(mean, rows, "o", color=colour, markersize=3.5)
        ax.plot(cells[f"{name}_alone"].values, rows, "x", color=colour, markersize=4, alpha=0.6)
        whole = group.contrast(condition).summary(level).loc[[row_name]].iloc[0]
        ax.hlines(bottom + offset, whole["lower"], whole["upper"], color=colour, linewidth=2.5)
        ax.plot(whole["mean"], bottom + offset, "D", color=colour, markersize=5)
        ax.axvline(whole["mean"], color=colour, linewidth=0.6, alpha=0.6, zorder=0)
        entries.append((dot, canvas.literal(condition) if len(group.conditions) > 1 else "pooled"))

    canvas.name_ticks(ax, "y", list(map(str, group.subjects)))
    ax.set_yticks([*ax.get_yticks(), bottom], [*(text.get_text() for text in ax.get_yticklabels()), "Population"])
    ax.set(ylim=(bottom + 1, -1), xlabel=label)
    (cross,) = ax.plot([], [], "x", color=canvas.GREY, markersize=4)
    canvas.legend(ax, [*entries, (cross, "fitted alone")])
    canvas.title(ax, f"Subjects, with {canvas.percent(level)} intervals")
    return ax


def forest_height(group: Group) -> float:
    return min(1.8 + (0.12 + 0.07 * len(group.conditions)) * len(group.subjects), 12)


def _link_matrix(ax: Axes, group: Effect, fdr: float) -> None:
    evidence = group._link_evidence()
    links = link_table(evidence, fdr)
    if links.empty:
        canvas.nothing(ax, "The model has no links.")
        return
    limit = links["strength"].abs().max()
    hidden = np.isnan(evidence.p) | np.eye(len(group.channels), dtype=bool)
    colours = mpl.colormaps[canvas.SIGNED].with_extremes(bad=_UNTESTED)
    image = ax.imshow(np.ma.array(evidence.strength, mask=hidden), colours, vmin=-limit, vmax=limit)
    canvas.colour_bar(ax, image, "Strength of the change" if group._is_change else "Strength")
    found = leading_links(links)
    columns, rows = (found[end].map(group.channels.index) for end in (SOURCE, TARGET))
    ax.scatter(columns, rows, min(300 / len(group.channels), 25), "black", edgecolors="white", linewidths=0.4)
    canvas.name_ticks(ax, "x", group.channels)
    canvas.name_ticks(ax, "y", group.channels)
    ax.spines[:].set_visible(False)
    ax.set(xlabel="From (source)", ylabel="To (target)")
    kind, why = ("directed", "\nThe channels look mixed") if is_mixed(links) else ("found", "")
    canvas.title(ax, f"Links (• {kind} at FDR {canvas.percent(fdr)}){why}")


def _parameter(group: Group, source: Any, target: Any) -> tuple[str, dict[str, str], str, str]:
    """Its variable in `by_subject`, its place there, its label, and its row in `summary`."""
    if source is None and target is not None:
        raise OptionError("target was given without source. Give both for a link, or source alone for an order.")
    if source is None:
        links = link_table(group._link_evidence(), 0.05)
        source, target = (group.channels[0], None) if links.empty else links.loc[0, [SOURCE, TARGET]]
    source = _channel(group, source)
    if target is None:
        return "orders", {NODE: source}, f"Order of {canvas.literal(source)}", f"order[{source}]"
    target = _channel(group, target)
    label = f"Coupling {canvas.link_name(source, target)} at lag 1"
    return "coupling", {SOURCE: source, TARGET: target}, label, f"coupling[{source}->{target}]"


def _channel(group: Group, choice: Any) -> str:
    if isinstance(choice, str) and choice in group.channels:
        return choice
    picked = pick(group.channels, choice) or []
    if len(picked) != 1:
        raise OptionError(f"{choice!r} picks {len(picked)} channels. Give one.")
    return group.channels[picked[0]]
