"""The report's figures with their captions. Each function draws one, or gives None if it does not apply."""

import base64
import io
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from bayesfrac import plots
from bayesfrac.base.labels import input_names
from bayesfrac.html.rendering import sentences
from bayesfrac.links.of_fit import has_pairs
from bayesfrac.plots import canvas, topography, whole_fit
from bayesfrac.results.fit import Fit
from bayesfrac.results.reopening import by_the_paper

_WIDTH = 9
_DPI = 140
_FORECAST_STEPS = 20
_LEAST_SENSORS = 8
"""With fewer, a scalp map is nearly all interpolation."""
_MOST_MAPS = 9


class Picture(NamedTuple):
    title: str
    caption: str
    png: str
    """In base64."""


def network(fit: Fit) -> Picture | None:
    if not has_pairs(fit):
        return None
    fig = _figure(min(4.2 + 0.07 * fit.rank, 8.5))
    plots.network(fit, ax=fig.add_subplot())
    caption = sentences(
        "An arrow runs from a channel to one whose next values it helps to predict. The wider, the stronger.",
        (len(fit.recording.known_names), "Squares are known inputs."),
        (fit.params.n_latent, "Diamonds are hidden nodes: causes that no channel records."),
    )
    return _picture(fig, "The network", caption)


def time_course(fit: Fit) -> Picture:
    fig = _figure(sum(whole_fit.time_heights(fit)) + 0.4)
    whole_fit.over_time(fit, fig)
    has_latent = fit.params.n_latent > 0
    caption = sentences(
        "The recording that was fitted.",
        (has_latent, "Below it are the hidden (latent) states, whose scale and sign are arbitrary."),
        (has_latent and fit.posterior is None, "Their bands take the parameters as exact, so they are too narrow."),
        (fit.params.n_inputs, "Each green stem is an input event, at the first sample that shows its effect."),
    )
    return _picture(fig, "Over time", caption)


def orders(fit: Fit) -> Picture | None:
    if len(fit.nodes) == 1:
        return None
    fig = _figure(3.2)
    plots.orders(fit, ax=fig.add_subplot())
    return _picture(fig, "Orders", "How long each node remembers its past: the higher, the longer.")


def coupling(fit: Fit) -> Picture | None:
    if len(fit.nodes) == 1 or not fit.params.A.any():
        return None
    fig = _figure(min(4.2 + 0.06 * len(fit.nodes), 8.2))
    plots.coupling(fit, ax=fig.add_subplot())
    caption = sentences(
        "Each cell is the effect of its column's node on its row's node one step later: red raises it and blue lowers "
        "it. The grey diagonal is each node's effect on itself.",
        (fit.params.n_latent, "Black lines set the hidden nodes apart."),
        (len(fit.params.A_lags), "Effects at longer lags are not drawn."),
        (fit.posterior is None, "These are point estimates, and single cells may be far off."),
    )
    return _picture(fig, "Coupling", caption)


def scalp(fit: Fit) -> Picture | None:
    if fit.rank < _LEAST_SENSORS or not fit.recording.named or len(topography.sensors(fit.channels)) < _LEAST_SENSORS:
        return None
    maps = ["orders", *input_names(fit.params.n_inputs).tolist(), *fit.nodes[fit.rank :]]
    shown = maps[:_MOST_MAPS]
    rows = -(-len(shown) // 3)
    fig = _figure(2.5 * rows)
    for index, values in enumerate(shown):
        plots.scalp(fit, values, ax=fig.add_subplot(rows, min(len(shown), 3), index + 1))
    caption = sentences(
        "The head from above, nose up, at standard sensor positions. Colours between sensors are interpolated.",
        (len(maps) > 1, "The sign and size of the effect of an input or hidden node are arbitrary."),
        (len(shown) < len(maps), f"These are the first {len(shown)} of {len(maps)} maps."),
    )
    return _picture(fig, "On the scalp", caption)


def spectra(fit: Fit) -> Picture:
    fig = _panels(fit.rank)
    plots.spectra(fit, fig=fig)
    caption = sentences(
        "Power by frequency. Where the model's curve leaves the data's, such as at a rhythm or at mains hum, the model "
        "does not describe the data.",
        (fit.bands, "The shaded frequencies were not fitted."),
        (fit.mean_terms is not None, "The part of the mean that changes with time is taken out of the data."),
        _some(fit.rank, "channels"),
    )
    return _picture(fig, "Spectra", caption)


def impulse_responses(fit: Fit) -> Picture:
    count = len(fit.nodes) + fit.params.n_inputs + len(fit.recording.known_names)
    fig = _panels(count)
    plots.impulse_response(fit, fig=fig)
    caption = sentences(
        "What the model says would follow a single shock of size 1, in the channels that respond most.",
        (fit.posterior is not None, "Bands are 90% intervals."),
        _some(count, "sources"),
    )
    return _picture(fig, "Impulse responses", caption)


def forecast(fit: Fit) -> Picture:
    count = len(fit.recording.channels)
    known = fit.params.known_mean
    fig = _panels(count)
    held = np.tile(known, (_FORECAST_STEPS, 1)) if len(known) else None
    plots.forecast(fit, _FORECAST_STEPS, known_inputs=held, fig=fig)
    caption = sentences(
        f"The {_FORECAST_STEPS} steps after the recording ends.",
        (len(known), "The known inputs are held at their means."),
        (fit.posterior is None, "The bands allow for noise, but not for error in the fitted parameters."),
        _some(count, "channels"),
    )
    return _picture(fig, "Forecast", caption)


def convergence(fit: Fit) -> Picture:
    fig = _figure(3)
    plots.convergence(fit, ax=fig.add_subplot())
    if not len(fit.objective):
        return _picture(fig, "Convergence", "The chains should overlap, and none should drift.")
    caption = sentences(
        "The quantity that the fit maximises, which should level off.",
        (by_the_paper(fit), "The paper's filter is approximate, so it can also fall a little."),
    )
    return _picture(fig, "Convergence", caption)


def _figure(height: float) -> Figure:
    """A figure that pyplot does not know of, so that none is shown or left open."""
    return Figure((_WIDTH, height), layout="constrained")


def _panels(count: int) -> Figure:
    return _figure(canvas.panels_height(min(count, canvas.MOST_PANELS)))


def _some(count: int, what: str) -> tuple[bool, str]:
    return count > canvas.MOST_PANELS, f"{canvas.MOST_PANELS} of the {count} {what} are shown."


def _picture(fig: Figure, title: str, caption: str) -> Picture:
    png = io.BytesIO()
    fig.savefig(png, format="png", dpi=_DPI, metadata={"Software": None})
    return Picture(title, caption, base64.b64encode(png.getvalue()).decode("ascii"))


OPENING = (network,)
FIGURES = (time_course, orders, coupling, scalp, spectra, impulse_responses, forecast, convergence)
