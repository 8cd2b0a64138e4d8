"""Plots of a fit. One with a single panel takes `ax=` and returns the Axes; the others take `fig=` and return it."""

from bayesfrac.plots.control import rank_sensors, steer
from bayesfrac.plots.decompositions import historical_decomposition, variance_decomposition
from bayesfrac.plots.diagram import network
from bayesfrac.plots.estimation import convergence, methods
from bayesfrac.plots.fans import forecast
from bayesfrac.plots.groups import forest, population
from bayesfrac.plots.over_time import changes
from bayesfrac.plots.over_windows import sliding_windows
from bayesfrac.plots.pairs import connectivity
from bayesfrac.plots.parameters import coupling, orders
from bayesfrac.plots.responses import impulse_response, spectra
from bayesfrac.plots.series import inputs, latent
from bayesfrac.plots.topography import scalp
from bayesfrac.plots.whole_fit import overview

__all__ = [
    "changes",
    "connectivity",
    "convergence",
    "coupling",
    "forecast",
    "forest",
    "historical_decomposition",
    "impulse_response",
    "inputs",
    "latent",
    "methods",
    "network",
    "orders",
    "overview",
    "population",
    "rank_sensors",
    "scalp",
    "sliding_windows",
    "spectra",
    "steer",
    "variance_decomposition",
]
