"""Forecast fans."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from bayesfrac.analysis.shared import check_fit
from bayesfrac.base import checks
from bayesfrac.base.labels import TIME
from bayesfrac.plots import canvas
from bayesfrac.plots.canvas import Canvas
from bayesfrac.plots.timeline import format_dates, timeline
from bayesfrac.results.fit import Fit
from bayesfrac.results.members import conform

_LEAST_HISTORY = 40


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
) -> Canvas:
    """The end of the history and the forecast after it, a panel for each of `channels` (by default up to six).

    The fan has bands of probability `level` and, inside it, 50%. The other arguments are those of `Fit.forecast`.
    """
    check_fit(fit)
    level = checks.fraction("level", level)
    names = canvas.choose(fit.recording.channels, channels, canvas.MOST_PANELS)
    recording = conform(fit, history, history_inputs, "history_inputs")
    history = None if history is None else recording
    fans = {level: fit.forecast(steps, history, level, known_inputs=known_inputs)}
    if level > 0.5:
        fans[0.5] = fit.forecast(steps, history, 0.5, known_inputs=known_inputs)

    trial = recording.trials[-1]
    line = timeline(replace(recording, trials=(trial,)))
    recent = slice(-max(3 * steps, _LEAST_HISTORY), None)
    past = line.x[recent]
    future = _places_ahead(past, fans[level], steps)

    fig, panels = canvas.panels(fig, len(names))
    for ax, name in zip(panels, names, strict=True):
        values = trial.values[recent, recording.channels.index(name)]
        (seen,) = ax.plot(past, values, color=canvas.GREY, linewidth=1)
        mean = fans[level]["mean"].sel(channel=name).values
        (ahead,) = ax.plot(future, mean, color=canvas.BLUE, linewidth=1.5, marker="o" if steps == 1 else "")
        entries: list[tuple[Any, str]] = [(seen, "data"), (ahead, "forecast")]
        for (probability, fan), alpha in zip(fans.items(), (0.17, 0.3), strict=False):
            lower, upper = (fan[edge].sel(channel=name).values for edge in ("lower", "upper"))
            width = 5 if steps == 1 else 0
            band = ax.fill_between(future, lower, upper, color=canvas.BLUE, alpha=alpha, linewidth=width)
            entries.append((band, f"{canvas.percent(probability)} interval"))
        ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        format_dates(ax, past)
        ax.set(xlabel=line.label, ylabel=f"Value ({canvas.units(fit)})")
        canvas.title(ax, canvas.literal(name, 36))
    canvas.legend(fig, entries)
    return fig


def _places_ahead(past: np.ndarray, forecast: xr.Dataset, steps: int) -> np.ndarray:
    """The forecast's own dates. An axis of numbers, which may have been rescaled to seconds, goes on evenly."""
    if past.dtype.kind == "M" and TIME in forecast.coords:
        return forecast[TIME].values.astype(past.dtype)
    step = (past[-1] - past[0]) / (len(past) - 1) if len(past) > 1 else 1
    return past[-1] + step * np.arange(1, steps + 1)
