"""How channels are connected at each frequency, by the measures that are usual for a VAR."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesfrac.analysis import frequency_domain
from bayesfrac.analysis.frequency_domain import FREQUENCY
from bayesfrac.analysis.granger import conditional_granger
from bayesfrac.analysis.shared import affordable_draws, check_fit, interval
from bayesfrac.base import checks, limits
from bayesfrac.base.labels import SOURCE, TARGET
from bayesfrac.data.band import Band, are_per_sample
from bayesfrac.dynamics.params import Params, system_of
from bayesfrac.dynamics.precision import float64
from bayesfrac.errors import DataError, OptionError, StabilityWarning, warn
from bayesfrac.results.fit import Fit

MEASURES = {
    "granger": "Granger causality (nats)",
    "pdc": "Partial directed coherence",
    "dtf": "Directed transfer function",
    "coherence": "Squared coherence",
}
_DEFAULT_FREQUENCIES = 128
_GRANGER_COST = 20  # Beside that of the other measures.


@float64
def connectivity(
    fit: Fit, measure: str = "granger", level: float = 0.9, *, frequencies: ArrayLike | None = None
) -> xr.Dataset:
    """That of one fit. `groups.by_frequency` has the public function."""
    check_fit(fit)
    measure = checks.choice("measure", measure, MEASURES)
    level = checks.fraction("level", level)
    if fit.rank < 2:
        raise DataError("Connectivity needs at least two independent channels, but the fit has one. Fit more channels.")
    cycles = chosen_cycles(frequencies, fit.recording.sfreq, fit.bands)
    size = len(cycles) * len(fit.nodes) ** 2
    draws = affordable_draws(fit, size * _GRANGER_COST if measure == "granger" else size)
    if size * len(draws) > limits.MAX_VALUES:
        raise OptionError(f"{len(cycles)} frequencies make over {limits.MAX_VALUES:,} values. Give fewer frequencies.")
    if not fit.params.is_stable:
        warn("The model is unstable, so its connectivity describes no stationary process.", StabilityWarning)

    values = measure_draws(measure, draws, fit.input_cov, cycles)
    variables = {"mean": values.mean(0)}
    attrs = {**fit.attrs, "measure": measure}
    if fit.posterior is not None:
        variables["lower"], variables["upper"] = interval(values, level)
        attrs["level"] = level
    coords = {**frequency_domain.coordinates(cycles, fit.recording.sfreq), TARGET: fit.channels, SOURCE: fit.channels}
    return xr.Dataset({name: ((FREQUENCY, TARGET, SOURCE), value) for name, value in variables.items()}, coords, attrs)


def chosen_cycles(frequencies: ArrayLike | None, sfreq: float | None, bands: list[Band] | None) -> np.ndarray:
    """In cycles a sample. By default they are spread over the fitted `bands`."""
    if frequencies is None:
        bands = bands or [(0.0, 0.5)]
        width = sum(high - low for low, high in bands)
        counts = [max(round(_DEFAULT_FREQUENCIES * (high - low) / width), 1) for low, high in bands]
        return np.concatenate([np.linspace(*band, count + 1)[1:] for band, count in zip(bands, counts, strict=True)])
    rate = sfreq or 1
    given = checks.finite_array("frequencies", frequencies).ravel()
    if are_per_sample(given, sfreq) and given.all():
        return given
    if given.size == 0 or given.min() <= 0 or given.max() > rate / 2:
        unit = "Hz" if sfreq else "cycles a sample"
        raise OptionError(f"frequencies must be one or more numbers above 0 and at most {rate / 2:g} {unit}.")
    return given / rate


def measure_draws(measure: str, draws: list[Params], input_cov: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    failure = "The model has no finite connectivity: it explodes, or has a pole at one of the frequencies. Refit it."
    try:
        with np.errstate(all="ignore"):
            values = np.array([_measure(measure, params, input_cov, cycles) for params in draws])
    except np.linalg.LinAlgError:
        raise DataError(failure) from None
    if not np.isfinite(values).all():
        raise DataError(failure)
    return values


def _measure(measure: str, params: Params, input_cov: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    n = params.n_observed
    if measure == "pdc":
        links = abs(frequency_domain.whitening(params, cycles)[:, :n, :n])
        return links / np.linalg.norm(links, axis=1, keepdims=True)
    if measure == "dtf":
        paths = abs(frequency_domain.transfer(params, cycles)[:, :, :n])
        return paths / np.linalg.norm(paths, axis=2, keepdims=True)
    noise = np.asarray(system_of(params).noise(input_cov))
    if measure == "granger":
        return conditional_granger(params, noise, cycles)
    return frequency_domain.coherence(frequency_domain.cross_spectrum(params, noise, cycles))
