"""A fit as a table and as text."""

import numpy as np
import pandas as pd

from bayesfrac.base import checks
from bayesfrac.base.labels import CHAIN, DRAW, NODE
from bayesfrac.base.phrases import counted
from bayesfrac.results.diagnosis import Check, Diagnosis
from bayesfrac.results.record import Record


def summary(fit: Record, level: float) -> pd.DataFrame:
    params, tail = fit.params, (1 - checks.fraction("level", level)) / 2
    columns = {"kind": ["observed"] * params.n_observed + ["latent"] * params.n_latent, "order": params.alpha}
    if fit.posterior is not None:
        lower, upper = fit.posterior["posterior"]["alpha"].quantile([tail, 1 - tail], (CHAIN, DRAW)).values
        columns |= {"order_lower": lower, "order_upper": upper}
    noise_sd = np.sqrt(np.r_[np.diag(params.sigma1), np.diag(params.sigma2)])
    columns |= {"self_coupling": np.diag(params.A), "noise_sd": noise_sd}
    return pd.DataFrame(columns, index=pd.Index(fit.nodes, name=NODE))


def facts(fit: Record) -> dict[str, str]:
    """The lines of a fit's repr."""
    params, recording, n = fit.params, fit.recording, len(fit.channels)
    data = f"{len(fit.u):,} samples x {counted(len(recording.channels), 'channel')}"
    data += f" (rank {n})" * (n < len(recording.channels))
    data += f" in {len(recording.trials)} trials" * (len(recording.trials) > 1)
    data += f" at {recording.sfreq:g} Hz" if recording.sfreq and recording.sfreq >= 0.01 else ""
    data += f", from {recording.source}" if recording.source else ""
    memory = "full memory" if params.memory is None else f"memory {params.memory}"
    lines = {
        "data": data,
        "model": f"{params.n_latent} latent, {counted(params.n_inputs, 'unknown input')}, "
        + f"{counted(len(recording.known_names), 'known input')}, " * bool(recording.known_names)
        + f"{counted(fit.settings['lags'], 'lag')}, {memory}, {fit.settings['noise']} noise",
        "orders": _span(params.alpha[:n]) + (f"; latent {_span(params.alpha[n:])}" if params.n_latent else ""),
    }
    if params.n_inputs and fit.method == "em":
        lines["inputs"] = f"fired at {fit.u.any(1).sum():,} of {len(fit.u):,} steps"
    return {**lines, "status": fit.message}


def text(fit: Record) -> str:
    title = f"bayesfrac fit by {fit.method.upper()}: {'converged' if fit.converged else 'NOT converged'}"
    lines = [*facts(fit).items(), *(("notice", notice) for notice in fit.notices)]
    return "\n".join([title, *(f"  {name:<7} {value}" for name, value in lines)])


def diagnose(fit: Record) -> Diagnosis:
    found = fit.checks or (Check("convergence", None, fit.converged, fit.message),)
    probability = fit.stability_probability
    if fit.posterior is None:
        finding = "The fitted model is stable." if probability else "The fitted model is unstable."
    else:
        finding = f"{probability:.0%} of the posterior is stable."
    advice = "Short forecasts still hold; do not trust long ones, spectra or simulations." if probability < 0.9 else ""
    return Diagnosis((*found, Check("stability", probability, True, finding, advice)))


def _span(values: np.ndarray) -> str:
    return f"{values[0]:.2f}" if len(values) == 1 else f"{values.min():.2f} to {values.max():.2f}"
