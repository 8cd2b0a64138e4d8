"""What the model implies: spectra and impulse responses."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from bayesfrac.analysis import impulses
from bayesfrac.analysis.frequency_domain import FREQUENCY
from bayesfrac.analysis.shared import check_fit
from bayesfrac.analysis.spectra import spectra as model_spectra
from bayesfrac.base.labels import SOURCE, STEP, TARGET
from bayesfrac.data.band import slow_unit
from bayesfrac.plots import canvas
from bayesfrac.plots.canvas import Canvas
from bayesfrac.results.fit import Fit

_MOST_TARGETS = 4
_SHOCK_WORDS = {"unit": "", "cholesky": " (1 sd, orthogonal)", "generalized": " (1 sd, generalised)"}


def spectra(
    fit: Fit,
    data: Any = None,
    level: float = 0.9,
    *,
    channels: Any = None,
    known_inputs: Any = None,
    fig: Canvas | None = None,
) -> Canvas:
    """The model's power spectrum over the data's, a panel for each of `channels` (by default up to six).

    The other arguments are those of `bayesfrac.spectra`.
    """
    check_fit(fit)
    names = canvas.choose(fit.channels if channels is None else fit.recording.channels, channels, canvas.MOST_PANELS)
    found = model_spectra(fit, data, level, known_inputs=known_inputs)
    scale, unit = canvas.frequency_unit(fit.recording.sfreq)
    x = found[FREQUENCY].values * scale
    per = unit.replace("cycles per ", "cycle/")
    power = f"Power ({canvas.units(fit)}²" + ("/Hz)" if unit == "Hz" else f"\nper {per})")

    fig, panels = canvas.panels(fig, len(names))
    for ax, name in zip(panels, names, strict=True):
        canvas.title(ax, canvas.literal(name, 36))
        one = found.sel(channel=name)
        (measured,) = ax.plot(x, one["data"] / scale, color=canvas.GREY, linewidth=0.9)
        (model,) = ax.plot(x, one["model"] / scale, color=canvas.BLUE, linewidth=1.6)
        entries: list[tuple[Any, str]] = [(measured, "data (Welch)"), (model, "model")]
        if "model_lower" in one:
            lower = one["model_lower"] / scale
            upper = one["model_upper"] / scale
            band = ax.fill_between(x, lower, upper, color=canvas.BLUE, alpha=0.25, linewidth=0)
            entries.append((band, f"{canvas.percent(level)} interval"))
        if fit.bands:
            entries.append((_shade_unfitted(ax, fit, x, scale), "not fitted"))
        ax.set(xscale="log", yscale="log" if (one["data"] > 0).any() else "linear")
        ax.set(xlabel=f"Frequency ({unit})", ylabel=power)
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 3) if x[-1] < 300 * x[0] else (1,)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(NullFormatter())
    canvas.legend(fig, entries)
    return fig


def _shade_unfitted(ax: Axes, fit: Fit, x: np.ndarray, scale: float) -> Any:
    inner = np.clip(np.ravel(fit.bands or []) * (fit.recording.sfreq or 1) * scale, x[0], x[-1])
    outside = np.r_[x[0], inner, x[-1]].reshape(-1, 2)
    shades = [ax.axvspan(low, high, color=canvas.GREY, alpha=0.12, linewidth=0) for low, high in outside]
    return shades[0]


def impulse_response(
    fit: Fit,
    steps: int = 50,
    level: float = 0.9,
    *,
    sources: Any = None,
    channels: Any = None,
    fig: Canvas | None = None,
    shocks: str = "unit",
    cumulative: bool = False,
) -> Canvas:
    """How the channels respond to a shock at step 0, a panel for each of `sources`.

    Sources are nodes or inputs, by default up to six. A panel shows `channels`, by default the four that respond most.
    The other arguments are those of `bayesfrac.impulse_response`.
    """
    check_fit(fit)
    found = impulses.impulse_response(fit, steps, level, shocks=shocks, cumulative=cumulative)
    found = found.isel({TARGET: slice(fit.rank)})
    names = canvas.choose(found[SOURCE].values.tolist(), sources, canvas.MOST_PANELS)
    targets = None if channels is None else canvas.choose(fit.channels, channels, _MOST_TARGETS)
    shared = targets or (fit.channels if fit.rank <= _MOST_TARGETS else None)
    rate = fit.recording.sfreq
    in_seconds = rate is not None and not slow_unit(rate)
    x = found[STEP].values / (rate if in_seconds else 1)

    fig, panels = canvas.panels(fig, len(names))
    for ax, name in zip(panels, names, strict=True):
        one = found.sel({SOURCE: name})
        largest = np.argsort(-abs(one["mean"].values).max(0), kind="stable")[:_MOST_TARGETS]
        entries = []
        for target, colour in zip(shared or [fit.channels[index] for index in largest], cycle(canvas.PALETTE)):
            response = one.sel({TARGET: target})
            (line,) = ax.plot(x, response["mean"], color=colour, linewidth=1.3)
            if "lower" in response:
                ax.fill_between(x, response["lower"], response["upper"], color=colour, alpha=0.2, linewidth=0)
            entries.append((line, canvas.literal(target)))
        ax.axhline(0, color=canvas.GREY, linewidth=0.6, zorder=0)
        ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=not in_seconds))
        ax.set_xlabel("Time after the shock (s)" if in_seconds else "Steps after the shock")
        ax.set_ylabel(f"{'Summed response' if cumulative else 'Response'} ({canvas.units(fit)})")
        canvas.title(ax, f"Shock to {canvas.literal(name, 30)}" + _SHOCK_WORDS[shocks])
        if not shared:
            canvas.legend(ax, entries)
    if shared:
        canvas.legend(fig, entries)
    return fig
