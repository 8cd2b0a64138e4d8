"""Plots of a fit. One with a single panel takes `ax=` and returns the Axes; the others take `fig=` and return it."""

from bayesfrac.plots.estimation import convergence, methods
from bayesfrac.plots.network import coupling, orders
from bayesfrac.plots.prediction import forecast
from bayesfrac.plots.responses import impulse_response, spectra
from bayesfrac.plots.series import inputs, latent
from bayesfrac.plots.summary import overview
from bayesfrac.plots.topography import scalp
from bayesfrac.plots.windows import sliding_windows

__all__ = [
    "convergence",
    "coupling",
    "forecast",
    "impulse_response",
    "inputs",
    "latent",
    "methods",
    "orders",
    "overview",
    "scalp",
    "sliding_windows",
    "spectra",
]
