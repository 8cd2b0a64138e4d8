"""What a fit found, in plain words. Each function gives one finding, or None if it does not apply."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesfrac.analysis.edges import edges
from bayesfrac.analysis.events import DENSE_THRESHOLD, TIMES_THE_MEDIAN, input_events
from bayesfrac.analysis.residuals import check_residuals
from bayesfrac.base.labels import LAG, SOURCE, TARGET, TIME
from bayesfrac.base.phrases import counted, listing
from bayesfrac.html.rendering import Table, table
from bayesfrac.results.fit import Fit
from bayesfrac.results.forecasting import relative_error

_MOST_ROWS = 8
_HORIZON = 5
_BACKTEST_SAMPLES = 1000


class Finding(NamedTuple):
    topic: str
    text: str
    caveat: str = ""
    table: Table | None = None


def about(fit: Fit) -> str:
    """The data and the model, in two sentences."""
    recording, params, rate = fit.recording, fit.params, fit.recording.sfreq
    data = f"{counted(len(fit.u), 'sample')} of {counted(len(recording.channels), 'channel')}"
    data += f" at {rate:g} Hz" if rate and rate >= 1 else ""
    data += f", in {len(recording.trials):,} trials" * (len(recording.trials) > 1)
    known = f"{counted(len(recording.known_names), 'known input')}, " * bool(recording.known_names)
    return (
        f"{data}. Fitted by {fit.method.upper()} with {known}{counted(params.n_latent, 'hidden node')}, "
        f"{counted(params.n_inputs, 'unknown input')} and {counted(fit.settings['lags'], 'lag')}."
    )


def memory(fit: Fit) -> Finding:
    rows = fit.summary().iloc[: fit.rank]
    orders = rows["order"]
    if len(rows) == 1:
        text = f"The order of {rows.index[0]} is {orders.iloc[0]:.2f}"
        if fit.posterior is not None:
            text += f" (90% interval {rows['order_lower'].iloc[0]:.2f} to {rows['order_upper'].iloc[0]:.2f})"
    else:
        text = (
            f"The channels' orders run from {orders.min():.2f} ({orders.idxmin()}) to {orders.max():.2f} "
            f"({orders.idxmax()}), with a median of {orders.median():.2f}"
        )
    text += ". The higher the order, the longer the past matters: 0 is no long memory, and 1 is as in a random walk."
    if fit.settings["alpha"] is not None:
        return Finding("Memory", text, "These orders were fixed in advance, not estimated.")
    caveat = "This is a point estimate with no interval. " * (fit.posterior is None)
    if fit.settings["lags"]:
        caveat += "Order and self-coupling can stand in for each other, so compare orders only between like models."
    return Finding("Memory", text, caveat)


def links(fit: Fit) -> Finding | None:
    found = edges(fit)
    if found.empty:
        return None
    if fit.posterior is None:
        text = ""
        caveat = (
            "A point estimate has no intervals, and links are weakly identified: quite different networks can fit "
            "almost equally well, above all when there are hidden nodes. Treat these as leads, and fit with NUTS to "
            "learn which ones the data supports."
        )
    else:
        total, found = len(found), found[found["excludes_zero"]].drop(columns="excludes_zero")
        text = f"Of {total:,} possible links, {len(found):,} have a 90% interval that excludes zero. "
        caveat = "About one in ten absent links can pass by chance: the intervals do not allow for the number tried."
        caveat += " SVI's intervals are approximate and often too narrow." * (fit.method == "svi")
        if found.empty:
            return Finding("Links", text)
    between_channels = found[found[SOURCE].isin(fit.channels) & found[TARGET].isin(fit.channels)]
    if not between_channels.empty:
        first = between_channels.iloc[0]
        text += (
            f"The strongest {'link' if fit.posterior is None else 'of these'} between channels runs from "
            f"{first[SOURCE]} to {first[TARGET]}: a rise in the first {'raises' if first['estimate'] > 0 else 'lowers'}"
            f" the second {counted(first[LAG], 'step')} later. "
        )
    text += "Estimates are in the data's units, and strengths in noise standard deviations."
    if fit.params.n_latent:
        text += f" The sign of a link to or from a hidden node, such as {fit.nodes[fit.rank]}, is arbitrary."
    caveat += " A link says that one node helps to predict another, which does not prove a cause."
    return Finding("Links", text, caveat, table(found.rename(columns={SOURCE: "from", TARGET: "to"}), _MOST_ROWS))


def hidden_nodes(fit: Fit) -> Finding | None:
    params, n = fit.params, fit.rank
    if not params.n_latent:
        return None
    driven = (abs(params.A12) / np.sqrt(np.diag(params.sigma1))[:, None]).argmax(0)
    pairs = [f"{name} on {fit.channels[index]}" for name, index in zip(fit.nodes[n:], driven, strict=True)]
    return Finding(
        "Hidden nodes",
        f"The model has {counted(params.n_latent, 'hidden (latent) node')}: activity that no channel records directly. "
        f"The largest effect of each, relative to the channel's noise, is {listing(pairs)}.",
        "Their number was a setting of the fit, not a result, and their scale, sign and numbering are arbitrary.",
    )


def events(fit: Fit) -> Finding | None:
    if not fit.params.n_inputs:
        return None
    found = input_events(fit).sort_values("strength", ascending=False)
    text = f"The fit found {counted(len(found), 'sudden push', 'es')} from outside in {len(fit.u):,} samples"
    if fit.method != "em":
        text += f", counting those above {DENSE_THRESHOLD:g} noise standard deviations"
        text += f" and {TIMES_THE_MEDIAN:g} times the input's median size"
    text += "."
    if found.empty:
        return Finding("Input events", text)
    if found[TIME].dtype.kind == "f":
        decimals = max(3, int(np.ceil(np.log10(fit.recording.sfreq or 1))))
        found[TIME] = [f"{time:.{decimals}f}" for time in found[TIME]]
    elif found[TIME].dtype.kind == "M":
        found[TIME] = found[TIME].astype(str)
    names = {"channel": "channel most struck"}
    if fit.recording.sfreq and fit.recording.trials[0].time.dtype.kind in "fiu":
        names[TIME] = "time (s)"
    return Finding(
        "Input events",
        f"{text} The strongest come first; strength is in noise standard deviations.",
        "An event is whatever the rest of the model could not explain: it may be a stimulus, or an artefact.",
        table(found.rename(columns=names), _MOST_ROWS),
    )


def prediction(fit: Fit) -> Finding:
    trial = max(fit.recording.trials, key=lambda trial: len(trial.values))
    rows = slice(-_BACKTEST_SAMPLES, None)
    trial = replace(trial, values=trial.values[rows], time=trial.time[rows], known=trial.known[rows], padding=0)
    result = fit.backtest(replace(fit.recording, trials=(trial,)), _HORIZON).sel(channel=fit.channels)
    observed = result["observed"].values
    last = pd.DataFrame(trial.values[:, fit.basis.kept]).ffill().to_numpy()[result["origin"].values - 1, None]
    naive = relative_error(observed - last, observed - fit.params.mean)
    scope = f"{len(observed) * _HORIZON:,} samples at the end of the "
    scope += "longest trial" if len(fit.recording.trials) > 1 else "recording"
    scope += ", averaged over channels" * (fit.rank > 1)
    return Finding(
        "Prediction",
        f"Run 1 to {_HORIZON} steps on from earlier samples, the model's error is {np.nanmean(result['error']):.0%}, "
        f"against {np.nanmean(naive):.0%} for repeating the last value and 100% for always giving the mean "
        f"(root mean square over {scope}).",
        "This is in-sample, not a forecast: the model was fitted to these samples. Expect a larger error on new data.",
    )


def reconstruction(fit: Fit) -> Finding | None:
    if not fit.params.n_latent and not fit.params.n_inputs:
        return None
    error = float(fit.reconstruction_error(_HORIZON).sel(channel=fit.channels).mean())
    return Finding(
        "Reconstruction",
        f"Given the fitted hidden states and inputs, the model retraces blocks of {_HORIZON} samples with an error of "
        f"{error:.0%}.",
        "This is not a forecast error. The hidden states and inputs were inferred from the very samples being "
        "retraced, so it can be small even for pure noise.",
    )


def residuals(fit: Fit) -> Finding:
    found = check_residuals(fit)

    def where(flags: pd.Series) -> str:
        names = found.index[flags].tolist()
        if len(names) == len(found):
            return names[0] if len(found) == 1 else "every channel"
        return f"{len(names)} of {len(found)} channels ({listing(names, 5)})"

    if found["white"].all():
        text = "The one-step errors show no pattern over time that the model has missed."
    else:
        text = f"The one-step errors still follow a pattern over time in {where(~found['white'])}, so the model misses "
        text += "something there. More lags often help."
    if found["heavy_tails"].any():
        text += f" Large errors are more common than Gaussian noise allows in {where(found['heavy_tails'])}"
        text += ", as is to be expected where inputs strike." if fit.params.n_inputs else "."
    return Finding("What is left over", text)


FINDINGS = (memory, links, hidden_nodes, events, prediction, reconstruction, residuals)
