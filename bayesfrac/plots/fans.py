"""Forecast fans."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayesfrac.analysis.shared import check_fit
from bayesfrac.base import checks
from bayesfrac.base.labels import STEP, TIME
from bayesfrac.data.recording import Recording
from bayesfrac.plots import canvas
from bayesfrac.plots.canvas import Canvas
from bayesfrac.plots.timeline import format_dates, timeline
from bayesfrac.results.fit import Fit
from bayesfrac.results.members import conform

_LEAST_HISTORY = 40
_MOST_PATHS = 20


def forecast(
    fit: Fit,
    steps: int = 20,
    history: Any = None,
    level: float = 0.9,
    *,
    channels: Any = None,
    known_inputs: Any = None,
    history_inputs: Any = None,
    fig: Canvas | None = None,
    given: Any = None,
    do: Any = None,
    paths: int | None = None,
    seed: int | None = 0,
) -> Canvas:
    """The end of the history and the forecast after it, a panel for each of `channels` (by default up to six).

    The fan has bands of probability `level` and, inside it, 50%. With `given` or `do`, a dashed line shows the forecast
    without them. The other arguments are those of `Fit.forecast`.
    """
    check_fit(fit)
    level = checks.fraction("level", level)
    names = canvas.choose(fit.recording.channels, channels, canvas.MOST_PANELS)
    recording = conform(fit, history, history_inputs, "history_inputs")
    ahead = partial(fit.forecast, steps, None if history is None else recording, known_inputs=known_inputs)
    fans = {level: ahead(level, given=given, do=do, paths=paths, seed=seed)}
    if level > 0.5:
        fans[0.5] = ahead(0.5, given=given, do=do)
    free = None if given is None and do is None else ahead(level)

    fig, panels = canvas.panels(fig, len(names))
    for ax, name in zip(panels, names, strict=True):
        future, entries = draw_fan(ax, fit, recording, name, fans, "forecast" if free is None else "scenario")
        if free is not None:
            (line,) = ax.plot(future, free["mean"].sel(channel=name), "--", color=canvas.ORANGE, linewidth=1.2)
            entries.append((line, "without the scenario"))
        if paths:
            drawn = fans[level]["paths"].sel(channel=name).values[:_MOST_PATHS]
            lines = ax.plot(future, drawn.T, color=canvas.BLUE, linewidth=0.4, alpha=0.5)
            entries.append((lines[0], "simulated paths"))
    canvas.legend(fig, entries)
    return fig


def draw_fan(
    ax: Axes, fit: Fit, recording: Recording, name: str, fans: dict[float, xr.Dataset], label: str
) -> tuple[np.ndarray, list[tuple[Any, str]]]:
    """One channel's recent history, and a band for each probability. Returns the steps' places and the legend."""
    first, trial = next(iter(fans.values())), recording.trials[-1]
    steps = first.sizes[STEP]
    line = timeline(replace(recording, trials=(trial,)))
    recent = slice(-max(3 * steps, _LEAST_HISTORY), None)
    past = line.x[recent]
    future = _places_ahead(past, first, steps)

    (seen,) = ax.plot(past, trial.values[recent, recording.channels.index(name)], color=canvas.GREY, linewidth=1)
    mean = first["mean"].sel(channel=name).values
    (ahead,) = ax.plot(future, mean, color=canvas.BLUE, linewidth=1.5, marker="o" if steps == 1 else "")
    entries: list[tuple[Any, str]] = [(seen, "data"), (ahead, label)]
    for (probability, fan), alpha in zip(fans.items(), (0.17, 0.3), strict=False):
        lower, upper = (fan[edge].sel(channel=name).values for edge in ("lower", "upper"))
        band = ax.fill_between(future, lower, upper, color=canvas.BLUE, alpha=alpha, linewidth=5 if steps == 1 else 0)
        entries.append((band, f"{canvas.percent(probability)} interval"))
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    format_dates(ax, past)
    ax.set(xlabel=line.label, ylabel=f"Value ({canvas.units(fit)})")
    canvas.title(ax, canvas.literal(name, 36))
    return future, entries


def _places_ahead(past: np.ndarray, forecast: xr.Dataset, steps: int) -> np.ndarray:
    """The forecast's own dates. An axis of numbers, which may have been rescaled to seconds, goes on evenly."""
    if past.dtype.kind == "M" and TIME in forecast.coords:
        return forecast[TIME].values.astype(past.dtype)
    step = (past[-1] - past[0]) / (len(past) - 1) if len(past) > 1 else 1
    return past[-1] + step * np.arange(1, steps + 1)
