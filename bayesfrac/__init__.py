"""Long-memory networks with hidden nodes and unknown inputs.

Names are imported on first use, so that importing the package (or asking the command for help) loads no JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesfrac._version import __version__ as __version__

if TYPE_CHECKING:
    from bayesfrac import plots as plots
    from bayesfrac.analysis.comparison import compare as compare
    from bayesfrac.analysis.events import input_events as input_events
    from bayesfrac.analysis.network import edges as edges
    from bayesfrac.analysis.network import impulse_response as impulse_response
    from bayesfrac.analysis.residuals import check_residuals as check_residuals
    from bayesfrac.analysis.rolling import Forecaster as Forecaster
    from bayesfrac.analysis.selection import Selection as Selection
    from bayesfrac.analysis.selection import select as select
    from bayesfrac.analysis.spectral import spectra as spectra
    from bayesfrac.analysis.windows import sliding_windows as sliding_windows
    from bayesfrac.cohort.batching import batch as batch
    from bayesfrac.data.eegmmidb import load_eegmmidb as load_eegmmidb
    from bayesfrac.data.readers import read as read
    from bayesfrac.data.trials import cut_trials as cut_trials
    from bayesfrac.data.trials import events as events
    from bayesfrac.dynamics.params import Params as Params
    from bayesfrac.errors import BayesfracError as BayesfracError
    from bayesfrac.errors import BayesfracWarning as BayesfracWarning
    from bayesfrac.errors import ConvergenceWarning as ConvergenceWarning
    from bayesfrac.errors import DataError as DataError
    from bayesfrac.errors import DataNotice as DataNotice
    from bayesfrac.errors import OptionError as OptionError
    from bayesfrac.errors import StabilityWarning as StabilityWarning
    from bayesfrac.errors import StorageError as StorageError
    from bayesfrac.features import FractionalFeatures as FractionalFeatures
    from bayesfrac.fitting import estimate_order as estimate_order
    from bayesfrac.fitting import fit as fit
    from bayesfrac.html.page import report as report
    from bayesfrac.known_model import estimate_states as estimate_states
    from bayesfrac.known_model import fractional_difference as fractional_difference
    from bayesfrac.known_model import fractional_integral as fractional_integral
    from bayesfrac.known_model import log_likelihood as log_likelihood
    from bayesfrac.known_model import simulate as simulate
    from bayesfrac.numpyro_model import model as model
    from bayesfrac.options import EM as EM
    from bayesfrac.options import MAP as MAP
    from bayesfrac.options import NUTS as NUTS
    from bayesfrac.options import SVI as SVI
    from bayesfrac.results.fit import Fit as Fit
    from bayesfrac.results.storage import load as load

_EXPORTS = {
    "analysis.comparison": ["compare"],
    "analysis.events": ["input_events"],
    "analysis.network": ["edges", "impulse_response"],
    "analysis.residuals": ["check_residuals"],
    "analysis.rolling": ["Forecaster"],
    "analysis.selection": ["Selection", "select"],
    "analysis.spectral": ["spectra"],
    "analysis.windows": ["sliding_windows"],
    "cohort.batching": ["batch"],
    "data.eegmmidb": ["load_eegmmidb"],
    "data.readers": ["read"],
    "data.trials": ["cut_trials", "events"],
    "dynamics.params": ["Params"],
    "errors": [
        "BayesfracError",
        "BayesfracWarning",
        "ConvergenceWarning",
        "DataError",
        "DataNotice",
        "OptionError",
        "StabilityWarning",
        "StorageError",
    ],
    "features": ["FractionalFeatures"],
    "fitting": ["estimate_order", "fit"],
    "html.page": ["report"],
    "known_model": ["estimate_states", "fractional_difference", "fractional_integral", "log_likelihood", "simulate"],
    "numpyro_model": ["model"],
    "options": ["EM", "MAP", "NUTS", "SVI"],
    "results.fit": ["Fit"],
    "results.storage": ["load"],
}
_HOME = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("bayesfrac.plots")
    if name not in _HOME:
        raise AttributeError(f"module 'bayesfrac' has no attribute {name!r}")
    return getattr(import_module(f"bayesfrac.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "plots", "__version__"]
