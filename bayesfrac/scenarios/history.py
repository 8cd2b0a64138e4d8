"""The historical decomposition."""

import numpy as np
import xarray as xr

from bayesfrac.analysis.shared import check_fit, distinct, interval, result_attrs
from bayesfrac.analysis.sources import SHOCKS, Sources, sources_of
from bayesfrac.base import checks, limits
from bayesfrac.base.labels import SOURCE, TARGET, TIME
from bayesfrac.data.recording import time_coords
from bayesfrac.dynamics.fractional import delay, difference
from bayesfrac.dynamics.operator import coupling_by_lag
from bayesfrac.dynamics.params import Params, system_of
from bayesfrac.errors import OptionError
from bayesfrac.results import states
from bayesfrac.results.explosive_draws import without_runaways
from bayesfrac.results.fit import Fit
from bayesfrac.results.members import FORECAST_DRAWS
from bayesfrac.results.outlook import superpose, unit_responses
from bayesfrac.results.reopening import by_trial
from bayesfrac.scenarios.variance import KIND, SENSOR_NOISE

LEVEL, INITIAL = "level", "initial"
_LARGEST_PART = 1e4
"""In standard deviations of the data. Parts so large only cancel each other."""
_UNSTABLE = (
    "The model is unstable, so each source's part grows without bound and the parts only cancel. "
    "fit.diagnose() says how to get a stable fit."
)


def historical_decomposition(fit: Fit, level: float = 0.9, *, shocks: str = "cholesky") -> xr.Dataset:
    """Each source's part of each training sample, as `mean` over (time, target, source). The parts add up to the data.

    The sources are the nodes' shocks, the unknown inputs, the known inputs, any "sensor noise", "initial" (what
    remains of the time before each trial and of its warm-up) and "level" (the mean, with any trend, cycles and evoked
    response). The coordinate `kind` says which is which. In a gap, the parts add up to the value expected there. A
    posterior adds the central interval `lower`, `upper`, over draws of the parameters and the latent states.

    Args:
        fit: A fit by any method.
        level: The probability of the interval.
        shocks: "cholesky" gives what two channels' errors share to the earlier one. "unit" leaves each channel its
            own equation's error, whatever their order.
    """
    check_fit(fit)
    level = checks.fraction("level", level)
    if checks.choice("shocks", shocks, SHOCKS) == "generalized":
        raise OptionError('With shocks="generalized" the parts overlap, and cannot add up. Use "cholesky" or "unit".')
    sources = sources_of(fit)
    extra = [SENSOR_NOISE] * _has_sensor_noise(fit) + [INITIAL, LEVEL]
    names, channels = distinct([*sources.names, *extra]), list(fit.recording.channels)
    draws = without_runaways(fit, fit.param_draws(FORECAST_DRAWS))
    if len(draws) * len(fit.u) * len(channels) * len(names) > limits.MAX_VALUES:
        raise OptionError(
            f"The parts of {len(fit.u):,} samples of {len(channels)} channels make over {limits.MAX_VALUES:,} values. "
            "Fit a shorter stretch or fewer channels" + (", or use a point estimate." if len(draws) > 1 else ".")
        )

    def parts(params: Params, rng: np.random.Generator | None = None) -> np.ndarray:
        return _parts(fit, sources, params, states.smooth(fit, params, rng)[0], shocks)

    found = {"mean": sum(map(parts, draws)) / len(draws)}
    if fit.posterior is not None:
        rng = np.random.default_rng(0)
        found["lower"], found["upper"] = interval(np.array([parts(draw, rng) for draw in draws]), level)
    variables = {name: ((TIME, TARGET, SOURCE), value) for name, value in found.items()}
    coords = {**time_coords(fit.recording), TARGET: channels, SOURCE: names, KIND: (SOURCE, [*sources.kinds, *extra])}
    return xr.Dataset(variables, coords, result_attrs(fit, level))


def _has_sensor_noise(fit: Fit) -> bool:
    """The rounding error of a channel that follows from others counts as such."""
    return bool(fit.params.sensor_variance.any()) or fit.rank < len(fit.recording.channels)


def _parts(fit: Fit, sources: Sources, params: Params, nodes: np.ndarray, shocks: str) -> np.ndarray:
    """(time, channel, source), from the centred values (time, N) of every node."""
    trials, readout, count = fit.recording.trials, fit.basis.readout, len(params.alpha)
    impact = sources.impact(params, "unit")
    impact[:, :count] = sources.impact(params, shocks)[:, :count]
    try:
        responses = readout @ unit_responses(params, impact, max(len(trial.values) for trial in trials))[:, : fit.rank]
    except OptionError:
        raise OptionError(_UNSTABLE) from None
    by_source = np.moveaxis(responses, 2, 0)[..., None]

    found = []
    for trial, s, u in zip(trials, by_trial(fit, nodes), by_trial(fit, fit.u), strict=True):
        inputs = delay(np.hstack([u, trial.known - params.known_mean]))
        errors = _driving(params, s, fit.warmup > 0) - inputs @ impact[:, count:].T
        sizes = np.hstack([np.linalg.solve(impact[:, :count], errors.T).T, inputs])
        sizes[: fit.warmup] = 0
        moved = np.moveaxis(superpose(by_source, sizes.T[..., None, None])[..., 0], 0, 2)

        signal = s[:, : fit.rank] @ readout.T
        level = fit.basis.expand(params.mean) + fit.varying_mean(trial)
        noise = [np.nan_to_num(trial.values - level - signal)] * _has_sensor_noise(fit)
        found.append(np.dstack([moved, *noise, signal - moved.sum(2), level]))
    parts = np.concatenate(found)
    if not (abs(parts[:, fit.basis.kept, :-1]).max((0, 2)) <= _LARGEST_PART * nodes[:, : fit.rank].std(0)).all():
        raise OptionError(_UNSTABLE)
    return parts


def _driving(params: Params, nodes: np.ndarray, running: bool) -> np.ndarray:
    """(time, N): the errors and inputs that gave the nodes these values. `running` is as for `difference`."""
    n = params.n_observed
    observed = difference(nodes[:, :n], params.alpha[:n], params.memory, running)
    latent = difference(nodes[:, n:], params.alpha[n:], params.memory)
    coupled = sum(delay(nodes, lag) @ matrix.T for lag, matrix in enumerate(coupling_by_lag(system_of(params)), 1))
    return np.hstack([observed, latent]) - coupled
