"""Plots of a steering plan and of a ranking of sensors."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayesfrac.base.labels import CHANNEL
from bayesfrac.data.recording import Recording
from bayesfrac.plots import canvas
from bayesfrac.plots.canvas import Canvas
from bayesfrac.plots.fans import draw_fan
from bayesfrac.plots.timeline import format_dates
from bayesfrac.results.fit import Fit
from bayesfrac.results.members import conform
from bayesfrac.scenarios import sensors, steering

_CURVES = {"error": "all nodes", "channel_error": "channels not kept", "latent_error": "latent nodes"}


def steer(
    fit: Fit,
    target: Any,
    steps: int,
    drivers: Any = None,
    *,
    channels: Any = None,
    fig: Canvas | None = None,
    **options: Any,
) -> Canvas:
    """The course of each of `channels` (by default up to five that have a target), and the inputs that bring it about.

    The other arguments are those of `bayesfrac.steer`.
    """
    plan = steering.steer(fit, target, steps, drivers, **options)
    recording = conform(fit, options.get("history"), options.get("history_inputs"), "history_inputs")
    return draw_plan(fit, recording, target, plan, channels, fig)


def draw_plan(
    fit: Fit, history: Recording, target: Any, plan: xr.Dataset, channels: Any = None, fig: Canvas | None = None
) -> Canvas:
    every = fit.recording.channels
    goals = {every[index]: goal for index, goal in zip(*steering.target_values(fit, target), strict=True)}
    names = canvas.choose(list(goals) if channels is None else every, channels, canvas.MOST_PANELS - 1)

    fig, (*panels, last) = canvas.panels(fig, len(names) + 1)
    marks = []
    for ax, name in zip(panels, names, strict=True):
        future, entries = draw_fan(ax, fit, history, name, {plan.attrs["level"]: plan}, "steered")
        if name in goals:
            marks = [(ax.plot(future[-1], goals[name], "X", color=canvas.ORANGE, markersize=8)[0], "target")]
    canvas.legend(fig, [*entries, *marks])

    inputs = plan["inputs"]
    shown = np.sort(np.argsort(-abs(inputs.values).max(0), kind="stable")[: len(canvas.PALETTE)])
    lines = [
        (last.plot(future, inputs[:, index], ".-", color=colour, linewidth=1.2)[0], canvas.literal(name))
        for index, name, colour in zip(shown, inputs[steering.DRIVER].values[shown], canvas.PALETTE, strict=False)
    ]
    last.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    format_dates(last, future)
    last.set(xlabel=panels[0].get_xlabel(), ylabel="Input")
    some = f"{len(shown)} largest of {inputs.shape[1]} inputs" if len(shown) < inputs.shape[1] else "Inputs"
    canvas.title(last, f"{some} (energy {float(plan['energy']):.3g})")
    canvas.legend(last, lines)
    return fig


def rank_sensors(fit: Fit, level: float = 0.9, *, ax: Axes | None = None) -> Axes:
    """The error that is left as each channel of `bayesfrac.rank_sensors` is kept in turn."""
    return draw_ranking(sensors.rank_sensors(fit, level), level, ax)


def draw_ranking(table: pd.DataFrame, level: float, ax: Axes | None = None) -> Axes:
    ax = canvas.axes(ax, max(6, 0.14 * len(table)), 3.6)
    x = np.arange(len(table))
    entries: list[tuple[Any, str]] = []
    for (column, label), colour in zip(_CURVES.items(), canvas.PALETTE, strict=False):
        if column in table:
            shown = table[column].where(table[column] > 0) if column == "channel_error" else table[column]
            entries.append((ax.plot(x, shown, ".-", color=colour, linewidth=1.3, clip_on=False)[0], label))
    if "lower" in table:
        band = ax.fill_between(x, table["lower"], table["upper"], color=canvas.BLUE, alpha=0.2, linewidth=0)
        entries.append((band, f"{canvas.percent(level)} interval"))
    canvas.name_ticks(ax, "x", table[CHANNEL].tolist())
    ax.set(ylim=(0, 1), xlabel="Kept up to this sensor", ylabel="Error (share of standard deviation)")
    canvas.title(ax, "What the sensors leave unknown")
    canvas.legend(ax, entries)
    return ax
