"""A fit as a table and as text."""

import numpy as np
import pandas as pd

from bayesfrac.base import checks
from bayesfrac.base.labels import CHAIN, DRAW, KNOWN, NODE
from bayesfrac.base.phrases import counted
from bayesfrac.data.band import describe_bands
from bayesfrac.inference.options import METHODS
from bayesfrac.results.diagnosis import Check, Diagnosis
from bayesfrac.results.model_checks import model_checks
from bayesfrac.results.record import Record

_FLAG_WORDS = {"evoked": "evoked response", "sensor_noise": "sensor noise"}


def summary(fit: Record, level: float) -> pd.DataFrame:
    params = fit.params
    tail = (1 - checks.fraction("level", level)) / 2
    columns = {"kind": ["observed"] * params.n_observed + ["latent"] * params.n_latent, "order": params.alpha}
    if fit.posterior is not None:
        lower, upper = fit.posterior["posterior"]["alpha"].quantile([tail, 1 - tail], (CHAIN, DRAW)).values
        columns |= {"order_lower": lower, "order_upper": upper}
    noise_sd = np.sqrt(np.r_[np.diag(params.sigma1), np.diag(params.sigma2)])
    columns |= {"self_coupling": np.diag(params.A), "noise_sd": noise_sd}
    if params.sensor_variance.any():
        columns["sensor_sd"] = np.r_[np.sqrt(params.sensor_variance), np.zeros(params.n_latent)]
    for index, name in enumerate(fit.recording.known_names):
        columns[f"effect_of_{name}"] = params.C[:, index]
        if fit.posterior is not None:
            ends = fit.posterior["posterior"]["C"].isel({KNOWN: index}).quantile([tail, 1 - tail], (CHAIN, DRAW))
            columns[f"lower_of_{name}"], columns[f"upper_of_{name}"] = ends.values
    return pd.DataFrame(columns, index=pd.Index(fit.nodes, name=NODE))


def facts(fit: Record) -> dict[str, str]:
    """The lines of a fit's repr."""
    params, n = fit.params, fit.rank
    lines = {"data": _data(fit), "model": _model(fit), "orders": _span(params.alpha[:n])}
    if params.n_latent:
        lines["orders"] += f"; latent {_span(params.alpha[n:])}"
    if params.n_inputs and fit.method == "em":
        lines["inputs"] = f"fired at {fit.u.any(1).sum():,} of {len(fit.u):,} steps"
    return {**lines, "status": fit.message}


def text(fit: Record) -> str:
    title = f"bayesfrac fit by {method_title(fit.method)}: {'converged' if fit.converged else 'NOT converged'}"
    lines = [*facts(fit).items(), *(("notice", notice) for notice in fit.notices)]
    return "\n".join([title, *(f"  {name:<7} {value}" for name, value in lines)])


def diagnose(fit: Record) -> Diagnosis:
    found = fit.checks or ()
    if fit.posterior is None:
        found = (Check("convergence", None, fit.converged, fit.message), *found)
    return Diagnosis((*found, *model_checks(fit)))


def _data(fit: Record) -> str:
    recording = fit.recording
    words = [f"{counted(len(fit.u), 'sample')} x {counted(len(recording.channels), 'channel')}"]
    if fit.rank < len(recording.channels):
        words.append(f"(rank {fit.rank})")
    if len(recording.trials) > 1:
        words.append(f"in {len(recording.trials)} trials")
    if recording.sfreq and recording.sfreq >= 0.01:
        words.append(f"at {recording.sfreq:g} Hz")
    return " ".join(words) + (f", from {recording.source}" if recording.source else "")


def _model(fit: Record) -> str:
    params, settings = fit.params, fit.settings
    parts = [f"{params.n_latent} latent", counted(params.n_inputs, "unknown input")]
    if fit.recording.known_names:
        parts.append(counted(len(fit.recording.known_names), "known input"))
    parts.append(counted(settings["lags"], "lag"))
    parts.append("full memory" if params.memory is None else f"memory {params.memory}")
    parts.append(f"{settings['noise']} noise")
    if fit.bands:
        parts.append(f"band {describe_bands(fit.bands, fit.recording.sfreq)}")
    parts += [f"{name} {_numbers(settings[name])}" for name in ("trend", "period") if settings.get(name)]
    parts += [words for name, words in _FLAG_WORDS.items() if settings.get(name)]
    return ", ".join(parts)


def method_title(method: str) -> str:
    return METHODS[method].__name__ if method in METHODS else "your own sampler"


def _numbers(values: float | list[float]) -> str:
    return " and ".join(f"{value:g}" for value in np.ravel(values))


def _span(values: np.ndarray) -> str:
    return f"{values[0]:.2f}" if len(values) == 1 else f"{values.min():.2f} to {values.max():.2f}"
