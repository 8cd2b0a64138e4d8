"""A whole fit in one figure."""

from bayesfrac.analysis.shared import check_fit
from bayesfrac.plots import canvas, parameters, series
from bayesfrac.plots.canvas import Canvas
from bayesfrac.results.fit import Fit

_MOST_SIDE_BY_SIDE = 24


def overview(fit: Fit, *, fig: Canvas | None = None) -> Canvas:
    """The data, the latent states and the inputs on one time axis, above the orders and the coupling."""
    check_fit(fit)
    count = len(fit.nodes)
    heights = time_heights(fit)
    below = _parameters_height(count)
    fig = canvas.figure(fig, 10, sum(heights) + below)
    top, bottom = fig.subfigures(2, squeeze=False, height_ratios=[sum(heights), below])[:, 0]
    over_time(fit, top)
    if count == 1:
        parameters.orders(fit, ax=bottom.add_subplot())
    else:
        left, right = bottom.subplots(1, 2) if count <= _MOST_SIDE_BY_SIDE else bottom.subplots(2, height_ratios=[1, 4])
        parameters.orders(fit, ax=left)
        parameters.coupling(fit, ax=right)
    return fig


def _parameters_height(nodes: int) -> float:
    if nodes == 1:
        return 2.4
    return 3.8 if nodes <= _MOST_SIDE_BY_SIDE else 10.6


def time_heights(fit: Fit) -> list[float]:
    """Inches for each panel of `over_time`."""
    lanes = max(min(fit.rank, series.MOST_CHANNELS), 4), fit.params.n_latent, fit.params.n_inputs
    return [1.0 + 0.3 * count for count in lanes if count]


def over_time(fit: Fit, fig: Canvas) -> None:
    """The data and, where the fit has them, its latent states and inputs."""
    heights = time_heights(fit)
    panels = fig.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    series.signals(fit, canvas.axes(panels[0], 0, 0))
    if fit.params.n_latent:
        series.latent(fit, ax=panels[1])
    if fit.params.n_inputs:
        series.inputs(fit, ax=panels[-1])
    for ax in panels[:-1]:
        ax.set_xlabel("")
    fig.align_ylabels(panels)
