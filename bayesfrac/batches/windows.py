"""Orders and coupling over time, from fits to a window that slides along the data."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from bayesfrac.analysis.shared import interval
from bayesfrac.base import checks
from bayesfrac.base.labels import TIME, TRIAL
from bayesfrac.base.progress import progress_bar
from bayesfrac.batches.pieces import announce_once, common_band, is_auto
from bayesfrac.batches.window_series import WINDOW, Intervals, Window, as_series, with_intervals
from bayesfrac.data.mean_terms import find_mean_terms, without_mean_terms
from bayesfrac.data.rank import find_basis
from bayesfrac.data.recording import Recording, Trial, as_recording
from bayesfrac.errors import BayesfracError, ConvergenceWarning, DataError, warn
from bayesfrac.fitting.repeated import fit_quietly
from bayesfrac.links.robust_estimate import robust_estimate
from bayesfrac.results.fit import Fit
from bayesfrac.results.reopening import problem_of
from bayesfrac.signals.block import announce
from bayesfrac.signals.timeaxis import elapsed

Place = tuple[tuple[Trial, ...], int]
"""The trials of a window, and its first sample in them."""
_CLEAR_GAIN = 2.0
"""In log-likelihood. Each loading of a latent node or an input adds one more."""


def sliding_windows(
    data: Any,
    window: int,
    step: int | None = None,
    *,
    known_inputs: Any = None,
    locked: bool = False,
    level: float | None = 0.9,
    progress: bool | None = None,
    **keywords: Any,
) -> xr.Dataset:
    """Fit each window in turn, starting from the fit before it.

    No window crosses a gap or a trial boundary, and samples after a trial's last whole window are left out.

    Args:
        data: Anything that `fit` takes.
        window: The length of a window, in samples.
        step: Samples from one window's start to the next. The default is half a window.
        known_inputs: As for `fit`, with one row for each sample of `data`.
        locked: Pool the trials, as for epochs about an event: each window is one fit to the same samples of them all.
        level: The probability of the intervals. None leaves them and `lagged_coupling` out, which is quicker.
        progress: Whether to show a progress bar. By default one shows in terminals and notebooks.
        **keywords: Those of `fit`. `init` starts the first window, and `lags="auto"` is settled there. `band="auto"`,
            `period` and `evoked` are settled on all the data; `trend` is each window's own.

    Returns:
        `orders` (window, node), `coupling` (window, target, source), `noise_sd` (window, channel), `converged` and
        `message`. Each window has the `time` of its middle, its `trial`, and its `start` and `stop` in that trial's
        samples. Latent nodes keep their sign and order throughout. What a window could not estimate is NaN.
        `lagged_coupling` (window, lag, target, source) is the channels' debiased coupling at every lag, with the
        robust interval `lagged_lower`, `lagged_upper`. The channels' orders have `orders_lower` and `orders_upper`.
    """
    window = checks.whole("window (in samples)", window, 2)
    step = window // 2 if step is None else checks.whole("step (in samples)", step, 1)
    level = None if level is None else checks.fraction("level", level)
    recording = as_recording(data, known_inputs)
    recording, keywords = _settled(recording, keywords)
    places = _places(recording, window, step)
    if checks.flag("locked", locked):
        places = _pooled(places)

    found: list[Window] = []
    last = None
    with progress_bar(progress, len(places), "Windows", "window") as bar:
        for trials, start in places:
            piece = _piece(recording, trials, slice(start, start + window))
            found.append(_fit_window(piece, last, keywords, level, challenge=start % window < step))
            if found[-1].params is not None:
                last = found[-1]
            bar.update()
    if last is None or last.params is None:
        raise DataError(f"No window of {window} samples could be fitted. {found[0].message}")

    _warn_of(found)
    series = as_series(found, recording.channels, last.params.n_latent, _exchangeable(keywords, recording))
    if level is not None:
        series = with_intervals(series, found, len(last.params.A_lags) + 1)
    attrs = {"window": window, "step": step, "level": level, "sfreq": recording.sfreq, "units": recording.units}
    series = series.assign_attrs({name: value for name, value in attrs.items() if value})
    return series.assign_coords(_coords(places, window))


def _settled(recording: Recording, keywords: dict[str, Any]) -> tuple[Recording, dict[str, Any]]:
    """Without what one window is too short to tell: the filter's band, a cycle, and the mean over trials."""
    keywords = dict(keywords)
    if is_auto(keywords.get("band")):
        keywords["band"] = common_band(recording)
    terms = find_mean_terms(recording, None, keywords.pop("period", None), keywords.pop("evoked", False))
    return without_mean_terms(terms, recording, recording), keywords


def _warn_of(found: list[Window]) -> None:
    announce_once([one.notices for one in found], "window")
    if failed := [one for one in found if not one.converged]:
        warn(
            f"{len(failed)} of {len(found)} windows did not converge; see `converged` and `message`. "
            f"The first says: {failed[0].message}",
            ConvergenceWarning,
        )


def _exchangeable(keywords: dict[str, Any], recording: Recording) -> bool:
    """Fixed orders or a mask tell the latent nodes apart, so then only their signs are arbitrary."""
    masked = np.size(keywords.get("mask", 0)) > len(recording.channels) ** 2
    return np.size(keywords.get("latent_alpha", 0)) == 1 and not masked


def _coords(places: list[Place], window: int) -> dict[str, Any]:
    starts = np.array([start for _, start in places])
    return {
        TIME: (WINDOW, [trials[0].time[start + window // 2] for trials, start in places]),
        TRIAL: (WINDOW, [trials[0].label if len(trials) == 1 else "all" for trials, _ in places]),
        "start": (WINDOW, starts),
        "stop": (WINDOW, starts + window),
    }


def _pooled(places: list[Place]) -> list[Place]:
    """Each start once, with all the trials that reach so far. Unless they share their times, these count from 0."""
    trials = [trial for (trial,), start in places if start == 0]
    if len(trials) < 2:
        raise DataError("locked=True pools trials, but only one holds a window. Cut the data with cut_trials.")
    longest = max(trials, key=lambda trial: len(trial.time)).time
    if not all(np.array_equal(trial.time, longest[: len(trial.time)]) for trial in trials):
        longest = elapsed(longest)
    by_start: dict[int, list[Trial]] = {}
    for (trial,), start in places:
        by_start.setdefault(start, []).append(replace(trial, time=longest[: len(trial.time)]))
    return [(tuple(pooled), start) for start, pooled in sorted(by_start.items())]


def _places(recording: Recording, window: int, step: int) -> list[Place]:
    lengths = [len(trial.values) for trial in recording.trials]
    if max(lengths) < window:
        raise DataError(
            f"The window has {window} samples, but the longest unbroken stretch of data has {max(lengths)}. "
            "Shorten the window."
        )
    if short := sum(length < window for length in lengths):
        announce([f"{short} of the {len(lengths)} trials or segments are shorter than the window, and were left out."])
    return [((trial,), start) for trial in recording.trials for start in range(0, len(trial.values) - window + 1, step)]


def _piece(recording: Recording, trials: tuple[Trial, ...], rows: slice) -> Recording:
    parts = tuple(Trial(trial.values[rows], trial.time[rows], trial.label, trial.known[rows]) for trial in trials)
    return replace(recording, trials=parts, notices=())


def _fit_window(
    piece: Recording, last: Window | None, keywords: dict[str, Any], level: float | None, challenge: bool
) -> Window:
    """With `challenge`, a fresh EM start competes with the warm one, which a change can leave in a poor optimum."""
    try:
        kept = find_basis(piece)[0].kept.tolist()
        if last is not None and last.params is not None:
            # Where a channel has gone flat or come back, the last fit is of another size and cannot be the start.
            keywords = {**keywords, "init": last.params if kept == last.kept else None}
            if is_auto(keywords.get("lags")):
                keywords["lags"] = len(last.params.A_lags) + 1
        fit = fit_quietly(piece, **keywords)
        if challenge and last is not None and kept == last.kept and fit.method == "em":
            fit = _better(fit, fit_quietly(piece, **{**keywords, "init": None}))
    except DataError as error:
        return Window(None, [], False, str(error))
    return Window(fit.params, fit.basis.kept.tolist(), fit.converged, fit.message, fit.notices, _intervals(fit, level))


def _intervals(fit: Fit, level: float | None) -> Intervals | None:
    """None for a model that is too large for them, or whose data cannot tell its parameters apart."""
    if level is None:
        return None
    try:
        estimate = robust_estimate(fit, problem_of(fit))
    except (np.linalg.LinAlgError, BayesfracError):
        return None
    scores = np.array([0, -1, 1])[:, None, None, None] * ndtri((1 + level) / 2)
    return Intervals(estimate.coupling + scores * estimate.coupling_sd, interval(estimate.orders, level))


def _better(warm: Fit, fresh: Fit) -> Fit:
    """The warm fit, which keeps its latent nodes, unless the fresh one is better by more than starts differ anyway."""
    if not (warm.settings["options"]["safeguards"] and fresh.converged):
        return warm
    gain = (fresh.objective.max() - warm.objective.max()) * warm.rank * len(warm.u)
    loadings = warm.rank * (warm.params.n_latent + warm.params.n_inputs)
    return fresh if gain > _CLEAR_GAIN + loadings else warm
