"""Minimum-energy control: the least effort that brings channels to a target."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrac.analysis.shared import check_fit, distinct, known_sd
from bayesfrac.base import checks, limits
from bayesfrac.base.labels import STEP
from bayesfrac.base.phrases import counted, listing
from bayesfrac.dynamics.params import Params
from bayesfrac.errors import OptionError, warn
from bayesfrac.results.fit import Fit
from bayesfrac.results.forecasting import dated, final_states, forecast_dataset, future_inputs, moments_ahead
from bayesfrac.results.members import conform
from bayesfrac.results.outlook import superpose, unit_responses
from bayesfrac.results.scenario import channel_positions, check_modelled
from bayesfrac.scenarios.least_effort import least_norm
from bayesfrac.signals.channels import find, match

DRIVER = "driver"
_DOUBTFUL, _ABSURD = 10, 1000
"""Sizes of an input, in standard deviations of its driver's training data."""


class Drivers(NamedTuple):
    names: list[str]
    columns: np.ndarray
    """Their places among the modelled channels and then the known inputs."""
    is_known: np.ndarray
    sd: np.ndarray


def steer(
    fit: Fit,
    target: Any,
    steps: int,
    drivers: Any = None,
    *,
    bounds: Any = None,
    history: Any = None,
    level: float = 0.9,
    known_inputs: Any = None,
    history_inputs: Any = None,
) -> xr.Dataset:
    """The inputs of least energy that bring the expected values of some channels to `target` at the last step.

    Returns `inputs` over (step, driver), their `energy`, and the `mean`, `lower`, `upper` and `sd` that follow over
    (step, channel). The energy is the sum of squared efforts, in the data's units. A posterior gets one plan for all
    its draws. A target that is out of reach, or takes inputs a thousand times the data's spread, raises `OptionError`.

    Args:
        fit: A fit by any method.
        target: A dict of values by channel. The other channels are free.
        steps: How many samples ahead the target lies.
        drivers: Names of channels and known inputs; by default the known inputs or, if there are none, all channels.
            A channel's input is added to its equation at that step. A known input's is its value, which drives the
            next step as in `Fit.forecast`, and its effort is the distance from `known_inputs`.
        bounds: (low, high) for every input, or a dict of them by driver. None leaves an end open.
        history: As for `Fit.forecast`.
        level: The probability of the interval.
        known_inputs: Their values if no effort is made, one row a step. If all are drivers, their means by default.
        history_inputs: The known inputs that go with `history`.
    """
    check_fit(fit)
    steps, level = checks.whole("steps", steps, 1, limits.MAX_STEPS), checks.fraction("level", level)
    aimed, goals = target_values(fit, target)
    chosen = _drivers(fit, drivers)
    low, high = _bounds(bounds, chosen.names)
    trial = conform(fit, history, history_inputs, "history_inputs").trials[-1]
    planned = _planned(fit, chosen, known_inputs, steps)
    resting = np.hstack([np.zeros((steps, fit.rank)), planned])[:, chosen.columns]
    varying = fit.varying_mean(trial, len(trial.values) + steps)[-steps:]

    starts = final_states(fit, trial)
    if len(starts) * steps * len(fit.nodes) * len(chosen.names) > limits.MAX_VALUES:
        raise OptionError(f"{steps} steps of these drivers make over {limits.MAX_VALUES:,} values. Ask for fewer.")
    known = np.vstack([trial.known[-1:], planned[:-1]])
    moments = np.array([moments_ahead(fit, member, state, known) for member, state in starts])
    responses = np.array([_responses(fit, member.params, chosen, steps) for member, _ in starts])
    if not (abs(responses.mean(0)).max(0) * chosen.sd <= 1e8 * _channel_sd(fit)[:, None]).all():
        raise OptionError(f"Over {steps} steps the model, being unstable, magnifies errors too far. Ask for fewer.")

    unsteered = (moments[:, 0, -1].mean(0) + fit.basis.expand(fit.params.mean) + varying[-1])[aimed]
    effects = responses.mean(0)[::-1, aimed].swapaxes(0, 1)
    names = [fit.recording.channels[index] for index in aimed]
    effort = _effort(effects, unsteered, goals, low - resting, high - resting, names, chosen)
    _check_cost(effort, np.isinf(np.where(effort > 0, high, low)), chosen)

    moments[:, 0] += superpose(responses, effort[..., None])[..., 0]
    result = forecast_dataset(fit, list(moments), varying, level).assign_coords({DRIVER: chosen.names})
    result["inputs"] = (STEP, DRIVER), np.clip(resting + effort, low, high)
    result["energy"] = (effort**2).sum()
    return dated(result, fit, trial.time)


def target_values(fit: Fit, target: Any) -> tuple[list[int], np.ndarray]:
    """The positions of the channels that have a target, and their targets."""
    if isinstance(target, xr.DataArray) and target.ndim == 1:
        target = target.to_series()
    if not isinstance(target, Mapping | pd.Series) or not len(target):
        example = {fit.channels[0]: 1.0}
        raise OptionError(f"target must be a dict of values by channel, such as {example}.")
    labels, values = zip(*target.items(), strict=True)
    return channel_positions(fit, "target", labels), checks.finite_array("target", values, (len(labels),))


def _drivers(fit: Fit, drivers: Any) -> Drivers:
    channels, known = fit.recording.channels, fit.recording.known_names
    names = distinct([*channels, *known])
    if drivers is None:
        drivers = names[len(channels) :] or fit.channels
    labels = [drivers] if isinstance(drivers, str) or not isinstance(drivers, Iterable) else list(drivers)
    if not labels:
        raise OptionError("drivers is empty. Name the channels or known inputs that can be acted on.")
    for index, label in enumerate(labels):
        if find(names, str(label)) is None:
            labels[index] = channels[channel_positions(fit, "drivers", [label])[0]]
    places = np.array(match(names, [str(label) for label in labels]))
    is_known = places >= len(channels)
    check_modelled(fit, "drivers", places[~is_known])
    columns = np.searchsorted(np.r_[fit.basis.kept, len(channels) + np.arange(len(known))], places)
    return Drivers(
        [names[place] for place in places], columns, is_known, np.r_[_channel_sd(fit), known_sd(fit)][places]
    )


def _channel_sd(fit: Fit) -> np.ndarray:
    return np.nanstd(np.concatenate([trial.values for trial in fit.recording.trials]), axis=0)


def _bounds(bounds: Any, names: list[str]) -> np.ndarray:
    """(2, driver)"""
    ends = np.tile([[-np.inf], [np.inf]], len(names))
    if bounds is None:
        return ends
    by_driver = bounds if isinstance(bounds, Mapping) else dict.fromkeys(names, bounds)
    for name, pair in by_driver.items():
        if (index := find(names, str(name))) is None:
            raise OptionError(f"bounds names {name}, which is not among the drivers: {listing(names)}.")
        is_pair = isinstance(pair, tuple | list | np.ndarray) and len(pair) == 2
        if not is_pair or not all(end is None or isinstance(end, Real) for end in pair):
            raise OptionError(f"bounds must be (low, high), or a dict of such pairs by driver, not {pair!r}.")
        low, high = (open_end if end is None else end for end, open_end in zip(pair, (-np.inf, np.inf), strict=True))
        if not (low <= high and low < np.inf and high > -np.inf):
            raise OptionError(f"The bounds of {name}, {low} to {high}, leave no value. Give (low, high).")
        ends[:, index] = low, high
    return ends


def _planned(fit: Fit, drivers: Drivers, known_inputs: Any, steps: int) -> np.ndarray:
    """(step, known input) if no effort is made. The last row drives no step, and is the mean."""
    mean = fit.params.known_mean
    if known_inputs is None and drivers.is_known.sum() == len(mean):
        return np.tile(mean, (steps, 1))
    return np.vstack([future_inputs(fit, known_inputs, steps), mean])


def _responses(fit: Fit, params: Params, drivers: Drivers, steps: int) -> np.ndarray:
    """(lag, channel, driver). A known input acts one step later than a push on a channel does."""
    pushes = np.hstack([np.eye(len(params.alpha))[:, : fit.rank], params.C])[:, drivers.columns]
    responses = fit.basis.readout @ unit_responses(params, pushes, steps)[:, : fit.rank]
    return np.where(drivers.is_known, np.concatenate([np.zeros_like(responses[:1]), responses[:-1]]), responses)


def _effort(
    effects: np.ndarray,
    unsteered: np.ndarray,
    goals: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    names: list[str],
    drivers: Drivers,
) -> np.ndarray:
    """(step, driver), from each input's `effects` (target, step, driver) on the last step."""
    within = f"{listing(drivers.names)} within {counted(len(low), 'step')}"
    if (cut_off := ~effects.any((1, 2))).any():
        delay = " A known input first moves step 2." if drivers.is_known.any() else ""
        raise OptionError(
            f"The target cannot be reached: nothing leads to {listing(np.array(names)[cut_off].tolist())} from "
            f"{within}.{delay} Allow more steps, or choose other drivers."
        )
    acts = effects.any(0)
    effects, low, high = effects[:, acts], low[acts], high[acts]
    found = least_norm(effects, goals - unsteered, low, high)
    if found is not None:
        effort = np.zeros(acts.shape)
        effort[acts] = found
        return effort

    if least_norm(effects, goals - unsteered, np.full_like(low, -np.inf), np.full_like(high, np.inf)) is None:
        raise OptionError(
            f"The target cannot be reached: {listing(names)} cannot be moved independently by {within}. "
            "Allow more steps or drivers, or aim at fewer channels."
        )
    for name, row, start, goal in zip(names, effects, unsteered, goals, strict=True):
        extremes = row[row != 0] * np.array([low, high])[:, row != 0]
        least, most = start + extremes.min(0).sum(), start + extremes.max(0).sum()
        if not least <= goal <= most:
            raise OptionError(
                f"The target cannot be reached within the bounds: they let {name} end between {least:.4g} and "
                f"{most:.4g}, and not at {goal:g}. Widen the bounds, or allow more steps."
            )
    raise OptionError(
        f"The target cannot be reached within the bounds: each of {listing(names)} can be, but not all at once. "
        "Widen the bounds, or allow more steps."
    )


def _check_cost(effort: np.ndarray, unbounded: np.ndarray, drivers: Drivers) -> None:
    """A user who has bounded an input has said how large it may be."""
    sizes = (abs(effort) * unbounded).max(0) / drivers.sd
    worst = sizes.argmax()
    words = f"inputs to {drivers.names[worst]} of {sizes[worst]:,.0f} times its standard deviation in the training data"
    if not sizes[worst] <= _ABSURD:
        raise OptionError(
            f"The target can be reached only at absurd cost: it takes {words}. Choose a nearer target, more steps or "
            "other drivers, or give bounds that allow such inputs."
        )
    if sizes[worst] > _DOUBTFUL:
        warn(f"The plan takes {words}. The fit says little about inputs so large; consider bounds or other drivers.")
