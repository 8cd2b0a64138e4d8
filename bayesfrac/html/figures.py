"""The report's figures with their captions. Each function draws one, or gives None if it does not apply."""

import base64
import io
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from bayesfrac import plots
from bayesfrac.base.labels import input_names
from bayesfrac.plots import canvas, topography, whole_fit
from bayesfrac.results.fit import Fit

_WIDTH, _DPI = 9, 160
_FORECAST_STEPS = 20
_LEAST_SENSORS = 8
"""With fewer, a scalp map is nearly all interpolation."""
_MOST_MAPS = 9


class Picture(NamedTuple):
    title: str
    caption: str
    png: str
    """In base64."""


def time_course(fit: Fit) -> Picture:
    fig = _figure(sum(whole_fit.time_heights(fit)) + 0.4)
    whole_fit.over_time(fit, fig)
    caption = "The recording that was fitted."
    if fit.params.n_latent:
        caption += " Below it are the hidden (latent) states, whose scale and sign are arbitrary."
        if fit.posterior is None:
            caption += " Their bands take the fitted parameters as exact, so they are too narrow."
    if fit.params.n_inputs:
        caption += " Each green stem is an input event, at the first sample that shows its effect."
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
    caption = (
        "Each cell is the effect of its column's node on its row's node one step later: red raises it and blue lowers "
        "it. The grey diagonal is each node's effect on itself."
    )
    caption += " Black lines set the hidden nodes apart." * bool(fit.params.n_latent)
    caption += " Effects at longer lags are not drawn." * bool(len(fit.params.A_lags))
    caption += " These are point estimates, and single cells may be far off." * (fit.posterior is None)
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
    caption = "The head from above, nose up, at standard sensor positions. Colours between sensors are interpolated."
    caption += " The sign and size of the effect of an input or hidden node are arbitrary." * (len(maps) > 1)
    caption += f" These are the first {len(shown)} of {len(maps)} maps." * (len(shown) < len(maps))
    return _picture(fig, "On the scalp", caption)


def spectra(fit: Fit) -> Picture:
    fig = _panels(fit.rank)
    plots.spectra(fit, fig=fig)
    caption = (
        "Power by frequency. Where the model's curve leaves the data's, such as at a rhythm or at mains hum, the model "
        "does not describe the data."
    )
    return _picture(fig, "Spectra", caption + _some(fit.rank, "channels"))


def impulse_responses(fit: Fit) -> Picture:
    count = len(fit.nodes) + fit.params.n_inputs + len(fit.recording.known_names)
    fig = _panels(count)
    plots.impulse_response(fit, fig=fig)
    caption = "What the model says would follow a single shock of size 1, in the channels that respond most."
    caption += " Bands are 90% intervals." * (fit.posterior is not None)
    return _picture(fig, "Impulse responses", caption + _some(count, "sources"))


def forecast(fit: Fit) -> Picture:
    count, known = len(fit.recording.channels), fit.params.known_mean
    fig = _panels(count)
    held = np.tile(known, (_FORECAST_STEPS, 1)) if len(known) else None
    plots.forecast(fit, _FORECAST_STEPS, known_inputs=held, fig=fig)
    caption = f"The {_FORECAST_STEPS} steps after the recording ends."
    caption += " The known inputs are held at their means." * bool(len(known))
    caption += " The bands allow for noise, but not for error in the fitted parameters." * (fit.posterior is None)
    return _picture(fig, "Forecast", caption + _some(count, "channels"))


def convergence(fit: Fit) -> Picture:
    fig = _figure(3)
    plots.convergence(fit, ax=fig.add_subplot())
    if not len(fit.objective):
        return _picture(fig, "Convergence", "The chains should overlap, and none should drift.")
    caption = "The quantity that the fit climbs, which should level off."
    caption += " EM's filter is approximate, so it can also fall a little." * (fit.method == "em")
    return _picture(fig, "Convergence", caption)


def _figure(height: float) -> Figure:
    """A figure that pyplot does not know of, so that none is shown or left open."""
    return Figure((_WIDTH, height), layout="constrained")


def _panels(count: int) -> Figure:
    return _figure(canvas.panels_height(min(count, canvas.MOST_PANELS)))


def _some(count: int, what: str) -> str:
    return f" {canvas.MOST_PANELS} of the {count} {what} are shown." * (count > canvas.MOST_PANELS)


def _picture(fig: Figure, title: str, caption: str) -> Picture:
    png = io.BytesIO()
    fig.savefig(png, format="png", dpi=_DPI, metadata={"Software": None})
    return Picture(title, caption, base64.b64encode(png.getvalue()).decode("ascii"))


FIGURES = (time_course, orders, coupling, scalp, spectra, impulse_responses, forecast, convergence)
