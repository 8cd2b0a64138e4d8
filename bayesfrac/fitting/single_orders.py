"""One order a channel, each channel taken alone."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesfrac.base import checks, limits
from bayesfrac.base.labels import CHANNEL
from bayesfrac.data.recording import Recording, as_recording
from bayesfrac.dynamics.fractional import ORDER_BOUNDS
from bayesfrac.errors import ConvergenceWarning, warn
from bayesfrac.fitting.vetting import at_bound, refusing_singular_data
from bayesfrac.inference.em import likelihood_orders, run_em
from bayesfrac.inference.equations import Equations
from bayesfrac.inference.options import EM
from bayesfrac.inference.paper.haar import haar_orders
from bayesfrac.inference.problem import make_problem


@refusing_singular_data
def estimate_order(data: Any, method: str = "likelihood", *, lags: int = 0) -> xr.DataArray:
    """One fractional order a channel, each channel taken alone.

    Args:
        data: Anything that `fit` takes.
        method: "likelihood", or "haar" for the paper's wavelet slope.
        lags: For "likelihood", how many of the channel's own past samples absorb short memory.
    """
    checks.choice("method", method, ("likelihood", "haar"))
    recording = as_recording(data)
    lags = checks.whole("lags", lags, 0, limits.MAX_LAGS)
    orders = []
    for column, name in enumerate(recording.channels):
        problem = make_problem(_one_channel(recording, column), lags=lags)
        if method == "haar":
            orders.append(haar_orders(problem.trials)[0])
            continue
        order = likelihood_orders(Equations(problem.batch(), lags, None), np.array([lags > 0]))[0]
        if problem.gappy.any():
            order = run_em(problem, EM(), 0, False)[0].system.alpha[0]
        if not ORDER_BOUNDS[0] < order < ORDER_BOUNDS[1]:
            warn(at_bound([name]).sentence, ConvergenceWarning)
        orders.append(order)
    return xr.DataArray(orders, {CHANNEL: list(recording.channels)}, CHANNEL, "alpha")


def _one_channel(recording: Recording, column: int) -> Recording:
    trials = tuple(replace(trial, values=trial.values[:, [column]]) for trial in recording.trials)
    return replace(recording, trials=trials, channels=(recording.channels[column],))
