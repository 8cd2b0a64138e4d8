"""What a fit found, in plain words. Each function gives one finding, or None if it does not apply."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesfrac.analysis.events import DENSE_THRESHOLD, TIMES_THE_MEDIAN, input_events
from bayesfrac.analysis.residuals import check_residuals
from bayesfrac.base.labels import SOURCE, TARGET, TIME
from bayesfrac.base.phrases import counted, listing
from bayesfrac.data.band import in_hertz
from bayesfrac.html.rendering import Table, sentences, table
from bayesfrac.likelihood.filtering import run_filter
from bayesfrac.links.checking import is_mixed, leading_links, link_table, mixing_note
from bayesfrac.links.of_fit import fit_evidence, has_pairs
from bayesfrac.results.describe import method_title
from bayesfrac.results.fit import Fit
from bayesfrac.results.forecasting import relative_error
from bayesfrac.results.members import members
from bayesfrac.results.reopening import by_the_paper

_FDR = 0.05
_MOST_ROWS = 8
_BLOCK = 5


class Finding(NamedTuple):
    topic: str
    text: str
    caveat: str = ""
    table: Table | None = None


def about(fit: Fit) -> str:
    """The data and the model, in a few sentences."""
    recording = fit.recording
    data = f"{counted(len(fit.u), 'sample')} of {counted(len(recording.channels), 'channel')}"
    if recording.sfreq and recording.sfreq >= 1:
        data += f" at {recording.sfreq:g} Hz"
    if len(recording.trials) > 1:
        data += f", in {len(recording.trials):,} trials"
    parts = [counted(len(recording.known_names), "known input")] if recording.known_names else []
    parts += [counted(fit.params.n_latent, "hidden node"), counted(fit.params.n_inputs, "unknown input")]
    model = f"{listing(parts)} and {counted(fit.settings['lags'], 'lag')}"
    return f"{data}. Fitted by {method_title(fit.method)} with {model}. {_further_terms(fit)}".strip()


def _further_terms(fit: Fit) -> str:
    settings = fit.settings
    rate = fit.recording.sfreq
    bands = " and ".join(f"{low:.3g} to {high:.3g}" for low, high in in_hertz(fit.bands or [], rate))
    periods = " and ".join(f"{period:g}" for period in np.ravel(settings.get("period") or []))
    return sentences(
        (bands, f"Only {bands} {'Hz' if rate else 'cycles a sample'} was fitted."),
        (settings.get("sensor_noise"), "Each channel is seen through noise of its own."),
        (settings.get("trend"), f"The mean has a trend of degree {settings.get('trend')}."),
        (periods, f"The mean repeats every {periods} samples."),
        (settings.get("center") == "trial", "Each trial has a mean of its own."),
        (settings.get("evoked"), "The response that all trials share is part of the mean."),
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
    caveat = sentences(
        (fit.posterior is None, "This is a point estimate with no interval."),
        (
            fit.settings["lags"],
            "Order and self-coupling can stand in for each other, so compare orders only between like models.",
        ),
        "A fit gives every channel an order; check_memory tells whether the data needs one.",
    )
    return Finding("Memory", text, caveat)


def links(fit: Fit) -> Finding | None:
    if not has_pairs(fit):
        return None
    evidence = fit_evidence(fit)
    tested = link_table(evidence, _FDR)
    found = leading_links(tested).sort_values("strength", key=abs, ascending=False)
    sharing = evidence.significant(evidence.shared_p, _FDR).sum() // 2 if evidence.shared_p is not None else 0
    within_a_sample = (
        f"{counted(sharing, 'pair')} of channels moved together within one sample, which has no direction."
    )
    possible = f"{len(tested):,} possible links {'to' if evidence.known else 'between'} channels"
    mixed = is_mixed(tested)
    if found.empty:
        text = f"None of the {possible} is {'directed' if mixed else 'clear from this data'}."
        caveat = "That does not show that there are none: a weak link needs more data."
        return Finding("Links", sentences(text, mixing_note(tested), (sharing, within_a_sample)), caveat)

    first = found.iloc[0]
    text = sentences(
        f"Of {possible}, the data supports {len(found):,}{' as directed' if mixed else ''}.",
        mixing_note(tested),
        f"The strongest runs from {first[SOURCE]} to {first[TARGET]}: a rise in the first "
        f"{'raises' if first['strength'] > 0 else 'lowers'} the second.",
        (sharing, within_a_sample),
    )
    caveat = sentences(
        (evidence.warnings, "The warnings below cast doubt on these links."),
        f"If the model suits the data, about {_FDR:.0%} of the links found are false, or fewer.",
        "Strength is what the source alone predicts of the target, in standard deviations of its one-step error.",
        "A small reversal_p says that the link turns round when time is reversed, so that mixing cannot explain it.",
        "A link says that one channel helps to predict another, which does not prove a cause.",
    )
    shown = found[[SOURCE, TARGET, "strength", "p", "reversal_p"]].rename(columns={SOURCE: "from", TARGET: "to"})
    return Finding("Links", text, caveat, table(shown, _MOST_ROWS))


def hidden_nodes(fit: Fit) -> Finding | None:
    params = fit.params
    if not params.n_latent:
        return None
    driven = (abs(params.A12) / np.sqrt(np.diag(params.sigma1))[:, None]).argmax(0)
    pairs = [f"{name} on {fit.channels[index]}" for name, index in zip(fit.nodes[fit.rank :], driven, strict=True)]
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
    member = next(members(replace(fit, posterior=None), (trial,)))
    rows = member.rows(fit, trial)
    predicted = run_filter(member.model, member.layout, rows)[1].predicted
    scored = slice(max(fit.warmup, 1), None)
    last = pd.DataFrame(rows.x).ffill().shift().to_numpy()
    error, naive = (np.nanmean(relative_error((rows.x - guess)[scored], rows.x[scored])) for guess in (predicted, last))
    scope = "the longest trial" if len(fit.recording.trials) > 1 else "the recording"
    if fit.rank > 1:
        scope += ", averaged over channels"
    return Finding(
        "Prediction",
        f"One step on from earlier samples, the model's error is {error:.0%}, against {naive:.0%} for repeating the "
        f"last value and 100% for always giving the mean (root mean square over {scope}).",
        "This is in-sample, not a forecast: the model was fitted to these samples. Expect a larger error on new data.",
    )


def reconstruction(fit: Fit) -> Finding | None:
    """The paper's own measure, for a fit with the paper's settings."""
    if not by_the_paper(fit) or not (fit.params.n_latent or fit.params.n_inputs):
        return None
    error = float(fit.reconstruction_error(_BLOCK).sel(channel=fit.channels).mean())
    return Finding(
        "Reconstruction",
        f"Given the fitted hidden states and inputs, the model retraces blocks of {_BLOCK} samples with an error of "
        f"{error:.0%}.",
        "This is not a forecast error. The hidden states and inputs were inferred from the very samples being "
        "retraced, so it can be small even for pure noise.",
    )


def residuals(fit: Fit) -> Finding | None:
    if fit.bands:  # The errors hold the frequencies that were not fitted too. The fit's own check looks at the band.
        return None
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
        text += "something there. The check of the residuals, under Settings, says whether it is enough to matter."
    if found["heavy_tails"].any():
        text += f" Large errors are more common than Gaussian noise allows in {where(found['heavy_tails'])}"
        text += ", as is to be expected where inputs strike." if fit.params.n_inputs else "."
    return Finding("What is left over", text)


FINDINGS = (links, memory, hidden_nodes, events, prediction, reconstruction, residuals)
