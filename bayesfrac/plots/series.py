"""What happened when: the channels, the latent states and the inputs, one lane each."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri

from bayesfrac.analysis.events import input_events
from bayesfrac.analysis.shared import check_fit
from bayesfrac.base import checks
from bayesfrac.base.labels import INPUT, LATENT, TRIAL
from bayesfrac.plots import canvas
from bayesfrac.plots.timeline import timeline
from bayesfrac.results.fit import Fit

MOST_CHANNELS = 8
_HALF_LANE = 0.46


def signals(fit: Fit, ax: Axes) -> Axes:
    """Some of the channels, about their means."""
    names = canvas.choose(fit.channels, None, MOST_CHANNELS)
    line = timeline(fit.recording)
    values = fit.data.sel(channel=names).values
    if len(names) == 1:
        ax.plot(*line.broken(values[:, 0]), color=canvas.BLUE, linewidth=0.7)
        ax.set_ylabel(f"{canvas.literal(names[0])} ({canvas.units(fit)})")
    else:
        centred = values - np.nanmean(values, 0)
        spacing = 2 * np.nanquantile(abs(centred), 0.995, axis=0)
        if fit.recording.units != "mixed" and spacing.max() < 10 * spacing.min():
            spacing = np.full_like(spacing, float(f"{spacing.max():.1e}"))
            ax.set_ylabel(f"{spacing[0]:g} {canvas.units(fit)} apart")
        else:
            ax.set_ylabel("Each on its own scale")
        for lane, column in enumerate((centred / np.where(spacing > 0, spacing, 1)).T):
            ax.plot(*line.broken(lane - column), color=canvas.BLUE, linewidth=0.5)
        _lanes(ax, names)
    total = len(fit.recording.channels)
    canvas.title(ax, canvas.with_share("Data", len(names), total))
    line.dress(ax)
    return ax


def latent(fit: Fit, *, level: float = 0.9, ax: Axes | None = None) -> Axes:
    """The latent states over time, each with a band of probability `level`. Their scale and sign are arbitrary.

    The band of a point estimate takes the parameters and inputs as known, so it is too narrow.
    """
    check_fit(fit)
    level = checks.fraction("level", level)
    count = fit.params.n_latent
    ax = canvas.axes(ax, 9, 1.6 + 0.55 * count)
    if not count:
        return canvas.nothing(ax, "This fit has no latent nodes.")
    line = timeline(fit.recording)
    mean = fit.latent
    half = ndtri((1 + level) / 2) * fit.latent_sd.values
    centred = mean.values - mean.values.mean(0)
    # The band is very wide at the start of a trial, which must not set the scale.
    scale = _lane_scale(abs(centred) + np.median(half, axis=0))
    x, middles = line.broken(centred * scale)
    for lane, (middle, width) in enumerate(zip(middles.T, line.broken(half * scale)[1].T, strict=True)):
        ax.fill_between(x, lane - middle - width, lane - middle + width, color=canvas.ORANGE, alpha=0.3, linewidth=0)
        ax.plot(x, lane - middle, color=canvas.ORANGE, linewidth=0.6)
    _lanes(ax, mean[LATENT].values.tolist())
    ax.set_ylabel("Arbitrary units")
    canvas.title(ax, f"Latent states, with {canvas.percent(level)} bands")
    line.dress(ax)
    return ax


def inputs(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The events of `bayesfrac.input_events`, a stem at each sample that was struck. Scale and sign are arbitrary.

    Every method but EM estimates an input at every step, which is drawn in grey.
    """
    check_fit(fit)
    ax = canvas.axes(ax, 9, 1.6 + 0.55 * fit.params.n_inputs)
    if not fit.params.n_inputs:
        return canvas.nothing(ax, "This fit has no unknown inputs.")
    line = timeline(fit.recording)
    events = input_events(fit)
    names = fit.inputs[INPUT].values.tolist()
    rows = events["sample"].to_numpy()
    if TRIAL in events:
        rows = rows + line.starts[[line.trials.index(label) for label in events[TRIAL]]]
    heights = np.roll(fit.u, 1, axis=0)  # row t drives sample t + 1
    heights[line.starts] = 0
    heights = heights * _lane_scale(abs(heights))
    for lane, name in enumerate(names):
        if fit.method == "em":
            ax.axhline(lane, color=canvas.GREY, linewidth=0.5)
        else:
            ax.plot(*line.broken(lane - heights[:, lane]), color=canvas.GREY, linewidth=0.5, zorder=1)
        struck = rows[events[INPUT] == name]
        tips = lane - heights[struck, lane]
        size = 1.0 if len(struck) < 300 else 0.5
        ax.vlines(line.x[struck], lane, tips, color=canvas.GREEN, linewidth=size)
        ax.plot(line.x[struck], tips, "o", color=canvas.GREEN, markersize=2.5 * size)
    _lanes(ax, names)
    ax.set_ylabel("Arbitrary units")
    noun = "event" if len(events) == 1 else "events"
    canvas.title(ax, f"Unknown inputs: {len(events):,} {noun}")
    line.dress(ax)
    return ax


def _lane_scale(sizes: np.ndarray) -> np.ndarray:
    """What makes each column of (time, lane) fill its lane."""
    largest = sizes.max(0)
    return _HALF_LANE / np.where(largest > 0, largest, 1)


def _lanes(ax: Axes, names: Sequence[str]) -> None:
    """The first lane is on top, so the axis points down and values are subtracted from their lane's number."""
    canvas.name_ticks(ax, "y", names)
    ax.set_ylim(len(names) - 0.4, -0.7)
