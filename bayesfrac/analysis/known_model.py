"""What can be done with given parameters: simulate, filter, smooth, score, and take fractional differences."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.fft import next_fast_len

from bayesfrac.base import checks, limits
from bayesfrac.base.labels import CHANNEL, INPUT, LATENT, TIME, input_names, latent_names
from bayesfrac.data import packing
from bayesfrac.data.recording import Recording, as_recording, time_coords
from bayesfrac.dynamics.fractional import difference
from bayesfrac.dynamics.params import Params, checked_memory, system_of
from bayesfrac.dynamics.precision import float64
from bayesfrac.dynamics.system import propagate
from bayesfrac.errors import DataError, OptionError, StabilityWarning, warn
from bayesfrac.likelihood import filtering, smoothing
from bayesfrac.likelihood.kalman import Filter, Layout, Row

_LARGEST_OPERATOR_ORDER = 20


@float64
def simulate(
    params: Params,
    n_steps: int,
    inputs: ArrayLike | None = None,
    seed: int | None = 0,
    *,
    known_inputs: ArrayLike | None = None,
) -> xr.Dataset:
    """Simulate from rest. Returns a Dataset of `x` (time, channel), `z` (time, latent) and `u` (time, input).

    Args:
        params: The model. An unstable one is simulated with a warning.
        n_steps: Number of samples.
        inputs: u as (time, input), whose row t drives step t + 1; "laplace" to draw it; None for no inputs.
        seed: Seed of the noise.
        known_inputs: v as (time, k), for a model with `C`.
    """
    _check_params(params)
    n_steps = checks.whole("n_steps", n_steps, 1, min(limits.MAX_SAMPLES, limits.MAX_VALUES // len(params.alpha)))
    rng = np.random.default_rng(None if seed is None else checks.whole("seed", seed))
    system, n = system_of(params), params.n_observed
    noise = rng.standard_normal((n_steps, len(params.alpha))) @ np.linalg.cholesky(system.noise()).T
    if isinstance(inputs, str):
        checks.choice("inputs", inputs, ["laplace"])
        inputs = rng.laplace(size=(n_steps, params.n_inputs))
    u = _inputs(params, inputs, n_steps)
    rows = filtering.make_rows(noise, _drive(params, u, known_inputs))
    states = np.array(propagate(system, noise + rows.forcing, params.memory))
    states[:, :n] += rng.standard_normal((n_steps, n)) * np.sqrt(params.sensor_variance)
    if not params.is_stable:
        overflow = "" if np.isfinite(states).all() else f" They overflow at step {np.isfinite(states).all(1).argmin()}."
        warn(f"The model is unstable, so its states grow without bound.{overflow} Weaken A.", StabilityWarning)
    return xr.Dataset(
        {
            "x": ((TIME, CHANNEL), states[:, :n] + params.mean),
            "z": ((TIME, LATENT), states[:, n:]),
            "u": ((TIME, INPUT), u),
        },
        {
            TIME: np.arange(n_steps),
            CHANNEL: np.arange(n),
            LATENT: latent_names(params.n_latent),
            INPUT: input_names(params.n_inputs),
        },
    )


def log_likelihood(params: Params, data: Any, inputs: Any = None, *, known_inputs: Any = None) -> float:
    """The exact log p(x | u), with z integrated out and the system at rest before each trial.

    NaN in `data` means missing. `inputs` is u as (time, input), or a list with one for each trial; the default is 0.
    """
    recording = _recording(params, data, known_inputs)
    total = sum(filtering.run_filter(*run)[1].log_likelihood.sum() for run in _runs(params, recording, inputs))
    if not np.isfinite(total):
        raise DataError("The likelihood overflowed. Check that the parameters are in the data's units.")
    return float(total)


def estimate_states(
    params: Params, data: Any, inputs: Any = None, *, known_inputs: Any = None, smooth: bool = True
) -> xr.Dataset:
    """The exact mean and standard deviation of every node: `x`, `x_sd`, `z` and `z_sd`, with gaps in x filled.

    With sensor noise, `x` is the channels without it.

    With `smooth`, each step is conditioned on all the data (the smoother); without, on the data up to that step (the
    filter). The other arguments are those of `log_likelihood`.
    """
    recording, n = _recording(params, data, known_inputs), params.n_observed
    results = [
        smoothing.smooth(*run) if smooth else filtering.run_filter(*run)[1][-2:]
        for run in _runs(params, recording, inputs)
    ]
    mean, variance = (np.concatenate(parts) for parts in zip(*results, strict=True))
    return xr.Dataset(
        {
            "x": ((TIME, CHANNEL), mean[:, :n] + params.mean),
            "x_sd": ((TIME, CHANNEL), np.sqrt(variance[:, :n])),
            "z": ((TIME, LATENT), mean[:, n:]),
            "z_sd": ((TIME, LATENT), np.sqrt(variance[:, n:])),
        },
        {**time_coords(recording), CHANNEL: list(recording.channels), LATENT: latent_names(params.n_latent)},
    )


def fractional_difference(values: ArrayLike, alpha: ArrayLike, memory: int | None = None) -> np.ndarray:
    """sum_j psi(alpha, j) values[t-j] for (time,) or (time, channel) values, at rest before time 0.

    `alpha` is one order, or one for each channel, between -20 and 20. A negative order integrates. If either
    argument is traced by JAX, so is the result.
    """
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((values, alpha))):
        series, orders = jnp.asarray(values, float), jnp.asarray(alpha, float)
        if series.ndim not in (1, 2) or orders.shape not in [(), series.shape[1:] or (1,)]:
            raise OptionError(f"values of shape {series.shape} and alpha of shape {orders.shape} do not go together.")
        columns = series.reshape(len(series), -1)
        return difference(columns, jnp.atleast_1d(orders), checked_memory(memory)).reshape(series.shape)
    return _apply_operator(values, alpha, memory, inverse=False)


def fractional_integral(values: ArrayLike, alpha: ArrayLike, memory: int | None = None) -> np.ndarray:
    """The inverse of `fractional_difference`."""
    return _apply_operator(values, alpha, memory, inverse=True)


def _apply_operator(values: ArrayLike, alpha: ArrayLike, memory: int | None, inverse: bool) -> np.ndarray:
    series = checks.finite_array("values", values)
    if series.ndim not in (1, 2) or series.size == 0:
        raise OptionError(f"values must be (time,) or (time, channel) and not empty, but has shape {series.shape}.")
    columns = series.reshape(len(series), -1).T
    orders = _operator_orders(alpha, len(columns))
    memory = checked_memory(memory)
    result = np.empty_like(columns)
    with np.errstate(over="ignore", invalid="ignore"):
        for index, order in enumerate(orders):
            if memory is None:
                result[index] = _full_difference(columns[index], -order if inverse else order)
            else:
                result[index] = _truncated_operator(columns[index], order, memory, inverse)
    if not np.isfinite(result).all():
        raise OptionError("The result overflows. Choose an order nearer 0, full memory, or a shorter series.")
    return result.T.reshape(series.shape)


def _operator_orders(alpha: ArrayLike, count: int) -> np.ndarray:
    orders = checks.finite_array("alpha", alpha)
    orders = np.full(count, orders) if orders.ndim == 0 else checks.finite_array("alpha", orders, (count,))
    if abs(orders).max() > _LARGEST_OPERATOR_ORDER:
        raise OptionError(
            f"alpha must lie between -{_LARGEST_OPERATOR_ORDER} and {_LARGEST_OPERATOR_ORDER}, "
            f"but runs from {orders.min()} to {orders.max()}."
        )
    return orders


def _weights(order: float, last_lag: int) -> np.ndarray:
    lag = np.arange(1, last_lag + 1)
    return np.cumprod(np.r_[1.0, (lag - 1 - order) / lag])


def _full_difference(series: np.ndarray, order: float) -> np.ndarray:
    """The whole part of the order is taken by sums or differences: growing weights would cost the FFT its digits."""
    whole = round(order)
    for _ in range(whole):
        series = np.diff(series, prepend=0)
    size = next_fast_len(2 * len(series), real=True)
    gain = np.fft.rfft(_weights(order - whole, len(series) - 1), size)
    series = np.fft.irfft(gain * np.fft.rfft(series, size), size)[: len(series)]
    for _ in range(-whole):
        series = np.cumsum(series)
    return series


def _truncated_operator(series: np.ndarray, order: float, memory: int, inverse: bool) -> np.ndarray:
    from scipy.signal import lfilter  # Slow to import.

    weights = _weights(order, memory)
    return lfilter([1.0], weights, series) if inverse else lfilter(weights, [1.0], series)


def _check_params(params: Any) -> None:
    if not isinstance(params, Params):
        raise OptionError(f"params must be a bayesfrac.Params (a fit's is fit.params), not {type(params).__name__}.")


def _recording(params: Params, data: Any, known_inputs: Any) -> Recording:
    _check_params(params)
    recording = as_recording(data, known_inputs)
    if len(recording.channels) != params.n_observed:
        raise DataError(
            f"The data has {len(recording.channels)} channels, but the model has {params.n_observed} observed nodes. "
            "Give the data as (time, channel), with the model's channels."
        )
    return recording


def _inputs(params: Params, inputs: Any, length: int) -> np.ndarray:
    shape = (length, params.n_inputs)
    return np.zeros(shape) if inputs is None else checks.columns("inputs", inputs, *shape)


def _drive(params: Params, u: np.ndarray, known: Any) -> np.ndarray:
    count = len(params.known_mean)
    if count and (known is None or np.size(known) == 0):
        raise OptionError(f"The model has {count} known input(s). Give them as known_inputs, one row a sample.")
    v = np.zeros((len(u), 0)) if known is None else checks.columns("known_inputs", known, len(u), count)
    return u @ params.B.T + (v - params.known_mean) @ params.C.T


def _runs(params: Params, recording: Recording, inputs: Any) -> Iterator[tuple[Filter, Layout, Row]]:
    lengths = [len(trial.values) + trial.padding for trial in recording.trials]
    if isinstance(inputs, list | tuple) and len(inputs) == len(lengths) and np.ndim(inputs[0]):
        pieces = [_inputs(params, one, length) for one, length in zip(inputs, lengths, strict=True)]
    else:
        pieces = np.split(_inputs(params, inputs, sum(lengths)), np.cumsum(lengths)[:-1])
    gappy = packing.gappy(trial.values for trial in recording.trials)
    model, layout = filtering.prepare(system_of(params), params.memory, gappy, budget=np.inf)
    for trial, u in zip(recording.trials, pieces, strict=True):
        drive = _drive(params, u[: len(trial.values)], trial.known)
        yield model, layout, filtering.make_rows(trial.values - params.mean, drive)
