"""The changes in a recording, drawn on its data."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from bayesfrac.base.phrases import counted
from bayesfrac.changes.search import DYNAMICS, LEVEL, LINK, NOISE
from bayesfrac.links.over_time import check_changes
from bayesfrac.plots import canvas
from bayesfrac.plots.timeline import timeline
from bayesfrac.results.fit import Fit

_STYLES = {
    LINK: (canvas.ORANGE, "v", "link into the channel"),
    DYNAMICS: (canvas.PURPLE, "s", "own dynamics"),
    NOISE: (canvas.BLUE, "o", "noise"),
    LEVEL: (canvas.GREEN, "D", "level"),
}
_MOST_LANES = 12
_HALF_LANE = 0.36


def changes(fit: Fit, fdr: float = 0.05, *, channels: Any = None, ax: Axes | None = None) -> Axes:
    """Each channel in a lane, with a mark at each change that `check_changes` finds, and a bar for the date's range.

    A link's change is on its target's lane, and names its source. `channels` are by default up to twelve: first those
    whose links change, and then those with the surest changes.
    """
    table = check_changes(fit, fdr)
    found = table[table["found"]]
    surest = dict.fromkeys([*found["target"][found["kind"] == LINK], *table["target"]])
    names = [name for name in fit.channels if name in list(surest)[:_MOST_LANES]]
    if channels is not None:
        names = canvas.choose(fit.channels, channels, _MOST_LANES)
    ax = canvas.axes(ax, 9, min(1.7 + 0.65 * len(names), 14))
    axis, data = timeline(fit.recording), fit.data
    for lane, name in enumerate(names):
        values = data.sel(channel=name).values
        low, high = np.nanmin(values), np.nanmax(values)
        scaled = _HALF_LANE * (2 * (values - low) / (high - low) - 1)
        ax.plot(*axis.broken(lane - scaled), color=canvas.GREY, linewidth=0.4, alpha=0.7)
        _mark(ax, axis.x, lane, found[found["target"] == name])
    axis.dress(ax)
    canvas.name_ticks(ax, "y", names)
    ax.set_ylim(len(names) - 0.5, -0.8)
    heading = f"{counted(len(found), 'change')} found" if len(found) else "No change found"
    heading += f", at a false discovery rate of {canvas.percent(fdr)}"
    canvas.title(ax, canvas.with_share(heading, len(names), fit.rank))
    styles = [style for kind, style in _STYLES.items() if (found["kind"] == kind).any()]
    if handles := [Line2D([], [], color=colour, marker=marker, label=label) for colour, marker, label in styles]:
        ax.legend(handles=handles, loc="upper right", ncols=4, frameon=False, fontsize="small", borderaxespad=0)
    return ax


def _mark(ax: Axes, x: np.ndarray, lane: int, found: pd.DataFrame) -> None:
    for row in found.itertuples():
        colour, marker, _ = _STYLES[row.kind]
        height = lane - _HALF_LANE + 2 * _HALF_LANE * list(_STYLES).index(row.kind) / (len(_STYLES) - 1)
        ax.plot(x[[row.earliest, row.latest]], [height] * 2, color=colour, linewidth=2)
        ax.plot(x[[row.sample] * 2], [lane - _HALF_LANE, lane + _HALF_LANE], color=colour, linewidth=0.9)
        ax.plot(x[row.sample], height, marker, color=colour, markersize=5)
        if row.kind == LINK:
            words = f"  from {canvas.literal(row.source, 12)}"
            ax.text(x[row.sample], height, words, color=colour, size="small", va="bottom", clip_on=True)
