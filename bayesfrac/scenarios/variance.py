"""The forecast error variance decomposition."""

import numpy as np
import xarray as xr

from bayesfrac.analysis.impulses import response_draws
from bayesfrac.analysis.shared import distinct, mean_and_interval, result_attrs
from bayesfrac.analysis.sources import SHOCKS, sources_of
from bayesfrac.base import checks, limits
from bayesfrac.base.labels import SOURCE, STEP, TARGET
from bayesfrac.dynamics.params import Params
from bayesfrac.errors import OptionError
from bayesfrac.results.fit import Fit
from bayesfrac.results.outlook import superpose, unit_responses

KIND = "kind"
SENSOR_NOISE = "sensor noise"


def variance_decomposition(
    fit: Fit | Params, steps: int = 20, level: float = 0.9, *, shocks: str = "cholesky"
) -> xr.Dataset:
    """Each source's share of each node's forecast error variance, as `mean` over (step, target, source).

    Step 0 is the sample that the shocks first strike: the forecast one step ahead. The sources are the nodes, the
    unknown inputs, the known inputs and any sensor noise, and the coordinate `kind` says which is which. A known
    input's part is the error of holding it at its mean, given how it varied in the training data. A posterior adds
    the central interval `lower`, `upper`.

    Args:
        fit: A fit, or `Params`, whose channels are named by position.
        steps: The number of steps, step 0 included.
        level: The probability of the interval.
        shocks: "cholesky" gives what two channels' errors share to the earlier one. "generalized" gives it to both,
            and then scales the shares to add up to 1.
    """
    steps = checks.whole("steps", steps, 1, limits.MAX_STEPS)
    level = checks.fraction("level", level)
    if checks.choice("shocks", shocks, SHOCKS) == "unit":
        raise OptionError('shocks="unit" ignores how large the shocks are. Use "cholesky" or "generalized".')
    sources = sources_of(fit)
    extra = [SENSOR_NOISE] if sources.params.sensor_variance.any() else []
    correlation = _known_autocorrelation(fit, steps)

    shares = []
    for draw in response_draws(fit, steps):
        parts = _variances(unit_responses(draw, sources.impact(draw, shocks), steps), correlation)
        if extra:
            sensors = np.pad(draw.sensor_variance, (0, draw.n_latent))
            parts = np.dstack([parts, np.tile(sensors, (steps, 1))])
        shares.append(parts / parts.sum(2, keepdims=True))

    found = mean_and_interval(fit, np.array(shares), level)
    variables = {name: ((STEP, TARGET, SOURCE), value) for name, value in found.items()}
    coords = {STEP: np.arange(steps), TARGET: sources.nodes, SOURCE: distinct([*sources.names, *extra])}
    attrs = {name: value for name, value in result_attrs(fit, level).items() if name != "units"}
    return xr.Dataset(variables, {**coords, KIND: (SOURCE, [*sources.kinds, *extra])}, attrs)


def _variances(responses: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """(step, N, source). The last sources are the known inputs, which unlike shocks are correlated over time."""
    with np.errstate(over="ignore"):
        growth = responses**2
        if not np.isfinite(growth.sum()):
            raise OptionError("The variance overflows, because the model is unstable. Ask for fewer steps.")
    first = responses.shape[2] - correlation.shape[1]
    for source, by_lag in enumerate(correlation.T, first):
        for node, response in enumerate(responses[..., source].T):
            growth[:, node, source] += 2 * response * np.convolve(response, by_lag)[: len(response)]
    return np.maximum(growth.cumsum(0), 0)


def _known_autocorrelation(fit: Fit | Params, steps: int) -> np.ndarray:
    """(lag, known input) within the training trials, with 0 at lag 0. `Params` has no data, and its are white."""
    if isinstance(fit, Params):
        return np.zeros((steps, len(fit.known_mean)))
    sums = np.zeros((steps, len(fit.params.known_mean)))
    for trial in fit.recording.trials:
        series = (trial.known - fit.params.known_mean).T[..., None, None]
        products = superpose(series[:, ::-1], series)[:, ::-1, 0, 0].T[:steps]
        sums[: len(products)] += products
    return sums / sums[0] * (np.arange(steps) > 0)[:, None]
