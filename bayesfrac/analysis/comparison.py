"""Models against each other and against baselines, on held-out data."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesfrac.analysis import scores
from bayesfrac.analysis.baselines import Baseline, LastValue, RidgeVAR
from bayesfrac.analysis.overlap import seen_in_training
from bayesfrac.analysis.rolling import Forecaster, Forecasts, Schedule, roll
from bayesfrac.analysis.statsmodels_var import StatsmodelsVAR, is_statsmodels_var
from bayesfrac.base import checks, limits
from bayesfrac.base.phrases import listing
from bayesfrac.data.recording import as_recording
from bayesfrac.errors import BayesfracWarning, ConvergenceWarning, DataError, OptionError, warn
from bayesfrac.fitting import dispatch
from bayesfrac.results.fit import Fit
from bayesfrac.results.forecasting import DEFAULT_START
from bayesfrac.results.members import conform
from bayesfrac.signals.channels import numbered

LAST_VALUE, RIDGE_VAR, NO_LATENT = BASELINES = ("last value", "ridge VAR", "no latent")


def compare(
    models: Mapping[str, Fit | Forecaster] | Sequence[Fit | Forecaster] | Fit | Forecaster,
    held_out: Any,
    horizon: int = 5,
    *,
    start: int | None = None,
    level: float = 0.9,
    baselines: bool | str | Sequence[str] = True,
    reference: str | None = None,
    known_inputs: Any = None,
) -> pd.DataFrame:
    """Score causal forecasts of held-out data, with every model forecasting from the same origins.

    Args:
        models: Fits, fitted statsmodels VARs or `Forecaster`s: one, a list, or a dict by name.
        held_out: Anything that `fit` takes. It may begin with training data as history, if `start` is after that.
        horizon: Origins are start, start + horizon, ... in each trial, and each forecasts this many steps.
        start: The first origin. The default is 20, or the most lags of any fit if that is more.
        level: The probability of the intervals whose coverage is counted.
        baselines: True, False, or some of "last value", "ridge VAR" and "no latent" (the first fit's model without
            latent nodes, by EM). They learn from the first fit's training data alone.
        reference: The model that differences are taken from: by default "ridge VAR", or else the first.
        known_inputs: The known inputs that go with `held_out`.

    Returns:
        One row a model. `error` is the paper's equation (8) averaged over channels, where 1 is no better than the
        training mean, and `error_1`, `error_2`, ... give it by step. `log_score` (higher is better) and `crps` (lower
        is better) are means over single values, of a Gaussian with the forecast's mean and standard deviation.
        `coverage` is the share inside the intervals. `error_diff`, `log_score_diff` and `crps_diff` are the model's
        score minus the reference's, and the `_se` columns, there if there are several origins, are standard errors of
        those differences that allow for serial dependence. Missing values and flat channels are not scored.
    """
    horizon, level = checks.whole("horizon", horizon, 1, limits.MAX_STEPS), checks.fraction("level", level)
    named = _named(models)
    trained = {name: model for name, model in named.items() if isinstance(model, Fit | Baseline)}
    fits = [model for model in trained.values() if isinstance(model, Fit)]
    first: Any = next(iter([*fits, *trained.values()]), None)
    wanted = [name for name in _baseline_names(baselines, first) if name not in named]
    names = [*named, *wanted]
    if reference is None:
        reference = RIDGE_VAR if RIDGE_VAR in names else names[0]
    checks.choice("reference", reference, names)
    if start is None:
        start = max([DEFAULT_START, *(fit.warmup for fit in fits)])
    if held_out is None:
        raise OptionError("held_out is None. Give data that the models were not trained on.")

    recording = as_recording(held_out, known_inputs) if first is None else conform(first, held_out, known_inputs)
    schedule = Schedule.of(recording, checks.whole("start", start), horizon)
    _check_training(trained, schedule)
    observed, centred = _targets(schedule, first)
    named |= {name: _baseline(name, first, horizon) for name in wanted}

    results = {name: _score(name, roll(name, one, schedule, level), observed, centred) for name, one in named.items()}
    rows = [_row(*result, results[reference][0]) for result in results.values()]
    table = pd.DataFrame(rows, pd.Index(names, name="model"))
    table.attrs = {"reference": reference, "horizon": horizon, "level": level, "origins": len(observed)}
    return table


def _named(models: Any) -> dict[str, Any]:
    if isinstance(models, Mapping):
        names, items = [str(name) for name in models], list(models.values())
    else:
        items = list(models) if isinstance(models, list | tuple) else [models]
        names = [_name(item) for item in items]
    own = [item.recording.channels for item in items if isinstance(item, Fit | Baseline)]
    items = [StatsmodelsVAR(item, own[0] if own else None) if is_statsmodels_var(item) else item for item in items]
    if not items:
        raise OptionError("There are no models to compare. Give at least one fit or forecaster.")
    for item in items:
        if isinstance(item, type) or not isinstance(item, Forecaster):
            raise OptionError(
                f"A model must be a fit, or have a method forecast(steps, history); got {type(item).__name__}."
            )
    return dict(zip(numbered(names), items, strict=True))


def _name(model: Any) -> str:
    return model.method if isinstance(model, Fit) else "VAR" if is_statsmodels_var(model) else type(model).__name__


def _baseline_names(baselines: Any, first: Fit | Baseline | None) -> list[str]:
    possible = list(BASELINES if isinstance(first, Fit) else BASELINES[:2] if first else ())
    if not isinstance(baselines, str | list | tuple):
        return possible if checks.flag("baselines", baselines) else []
    names = [baselines] if isinstance(baselines, str) else baselines
    for name in names:
        if checks.choice("Each of baselines", name, BASELINES) not in possible:
            raise OptionError(f"The baseline {name!r} learns from a fit's training data. Add a fit to the models.")
    return list(dict.fromkeys(names))


def _baseline(name: str, first: Any, horizon: int) -> Fit | Baseline:
    if name != NO_LATENT:
        return LastValue(first.recording) if name == LAST_VALUE else RidgeVAR(first.recording, horizon)
    settings, width = first.settings, len(first.recording.channels)
    if first.method == "em" and settings["options"]["safeguards"] and not settings["n_latent"]:
        return first
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BayesfracWarning)
        warnings.simplefilter("default", ConvergenceWarning)  # the fit has given the others already
        return dispatch.fit(
            first.recording,
            n_inputs=min(settings["n_inputs"], first.rank),
            mask=None if settings["mask"] is None else np.array(settings["mask"])[:width, :width],
            progress=False,
            **{key: settings[key] for key in ("alpha", "memory", "lags", "noise", "seed")},
            **{key: settings[key] for key in ("trend", "period", "evoked", "center", "warmup") if key in settings},
        )


def _check_training(trained: Mapping[str, Fit | Baseline], schedule: Schedule) -> None:
    """Refuse models of other channels, and warn of scored samples that a model was trained on."""
    shares = {}
    for name, model in trained.items():
        if differing := sorted(set(model.recording.channels) ^ set(schedule.recording.channels)):
            raise DataError(f"Only some models have channel {listing(differing)}. Fit them all to the same channels.")
        seen = seen_in_training(model.recording, schedule.recording)
        if share := np.concatenate([rows[schedule.start :] for rows in seen]).mean():
            shares[name] = share
    if shares:
        warn(
            f"{100 * max(shares.values()):.3g}% of the scored samples are training data of {listing(list(shares))}, "
            "so the scores flatter. Give other data, or set start after the training part."
        )


def _targets(schedule: Schedule, first: Fit | Baseline | None) -> tuple[np.ndarray, np.ndarray]:
    """The values to score, NaN elsewhere, and the same less the training mean (without one, less their own)."""
    observed = schedule.observed
    source = schedule.recording if first is None else first.recording
    values = np.ma.masked_invalid(np.concatenate([trial.values for trial in source.trials]))
    varies = values.ptp(0).filled(0) > 0 if first is None else first.basis.readout.any(1)
    observed = np.where(varies, observed, np.nan)
    centred = observed - values.mean(0).filled(0)
    if not np.nan_to_num(centred).any((0, 2)).all():
        raise DataError("At some step of the horizon, every held-out value is missing or flat. Give more data.")
    return observed, centred


def _score(
    name: str, forecasts: Forecasts, observed: np.ndarray, centred: np.ndarray
) -> tuple[dict[str, scores.Average], dict[str, float]]:
    """The scores that get standard errors, and the others."""
    scored, error = ~np.isnan(observed), observed - forecasts.mean
    sd = np.where(scored, forecasts.sd, 1.0)
    with np.errstate(all="ignore"):
        log_score = scores.log_score(error, sd)
    if not np.isfinite(log_score[scored]).all():
        raise OptionError(f"The forecasts of {name!r} overflow, or have an sd that is not above 0. Fix or drop it.")
    main = {
        "error": scores.mean_relative_error(error, centred),
        "log_score": scores.mean_score(log_score),
        "crps": scores.mean_score(scores.crps(error, sd)),
    }
    rest = {"coverage": float(((forecasts.lower <= observed) & (observed <= forecasts.upper))[scored].mean())}
    for step in range(observed.shape[1]):
        rest[f"error_{step + 1}"] = scores.mean_relative_error(error[:, [step]], centred[:, [step]]).value
    return main, rest


def _row(
    main: dict[str, scores.Average], rest: dict[str, float], reference: dict[str, scores.Average]
) -> dict[str, float]:
    row = {name: score.value for name, score in main.items()} | {"coverage": rest["coverage"]}
    for name, score in main.items():
        row[f"{name}_diff"] = score.value - reference[name].value
        if len(score.shares) > 1:
            row[f"{name}_se"] = scores.standard_error(score.shares - reference[name].shares)
    return row | rest
