"""Orders and coupling over time, from fits to a window that slides along the data."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import linear_sum_assignment

from bayesfrac.base import checks
from bayesfrac.base.labels import CHANNEL, NODE, SOURCE, TARGET, TIME, TRIAL, node_names
from bayesfrac.base.progress import progress_bar
from bayesfrac.data.rank import find_basis
from bayesfrac.data.recording import Recording, Trial, as_recording
from bayesfrac.dynamics.params import Params
from bayesfrac.errors import ConvergenceWarning, DataError, warn
from bayesfrac.fitting.repeated import fit_quietly
from bayesfrac.results.fit import Fit
from bayesfrac.signals.block import announce

WINDOW = "window"
_CLEAR_GAIN = 2.0
"""In log-likelihood. Each loading of a latent node or an input adds one more."""


class _Window(NamedTuple):
    """What is kept of one window's fit. `params` is None if its data could not be fitted."""

    params: Params | None
    kept: list[int]
    converged: bool
    message: str
    notices: tuple[str, ...] = ()


def sliding_windows(
    data: Any,
    window: int,
    step: int | None = None,
    *,
    known_inputs: Any = None,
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
        progress: Whether to show a progress bar. By default one shows in terminals and notebooks.
        **keywords: Those of `fit`. `init` starts the first window, and `lags="auto"` is settled there.

    Returns:
        `orders` (window, node), `coupling` (window, target, source), `noise_sd` (window, channel), `converged` and
        `message`. Each window has the `time` of its middle, its `trial`, and its `start` and `stop` in that trial's
        samples. Latent nodes keep their sign and order throughout. What a window could not estimate is NaN.
    """
    window = checks.whole("window (in samples)", window, 2)
    step = window // 2 if step is None else checks.whole("step (in samples)", step, 1)
    recording = as_recording(data, known_inputs)
    places = _places(recording, window, step)

    found: list[_Window] = []
    last = None
    with progress_bar(progress, len(places), "Windows", "window") as bar:
        for trial, start in places:
            piece = _piece(recording, trial, slice(start, start + window))
            found.append(_fit_window(piece, last, keywords, challenge=start % window < step))
            last = last if found[-1].params is None else found[-1]
            bar.update()
    if last is None or last.params is None:
        raise DataError(f"No window of {window} samples could be fitted. {found[0].message}")

    announce([f"In at least one window: {notice}" for one in found for notice in one.notices])
    if failed := [one for one in found if not one.converged]:
        warn(
            f"{len(failed)} of {len(found)} windows did not converge; see `converged` and `message`. "
            f"The first says: {failed[0].message}",
            ConvergenceWarning,
        )
    # A fixed order or a mask tells the latent nodes apart, so then only their signs are arbitrary.
    masked = np.size(keywords.get("mask", 0)) > len(recording.channels) ** 2
    exchangeable = np.size(keywords.get("latent_alpha", 0)) == 1 and not masked
    result = _to_dataset(found, recording, last.params.n_latent, exchangeable)
    starts = np.array([start for _, start in places])
    coords = {
        TIME: [trial.time[start + window // 2] for trial, start in places],
        TRIAL: [trial.label for trial, _ in places],
        "start": starts,
        "stop": starts + window,
    }
    attrs = {"window": window, "step": step, "sfreq": recording.sfreq, "units": recording.units}
    result = result.assign_attrs({name: value for name, value in attrs.items() if value})
    return result.assign_coords({name: (WINDOW, values) for name, values in coords.items()})


def _places(recording: Recording, window: int, step: int) -> list[tuple[Trial, int]]:
    """The trial and first sample of each window."""
    lengths = [len(trial.values) for trial in recording.trials]
    if max(lengths) < window:
        raise DataError(
            f"The window has {window} samples, but the longest unbroken stretch of data has {max(lengths)}. "
            "Shorten the window."
        )
    if short := sum(length < window for length in lengths):
        announce([f"{short} of the {len(lengths)} trials or segments are shorter than the window, and were left out."])
    return [(trial, start) for trial in recording.trials for start in range(0, len(trial.values) - window + 1, step)]


def _piece(recording: Recording, trial: Trial, rows: slice) -> Recording:
    part = Trial(trial.values[rows], trial.time[rows], trial.label, trial.known[rows])
    return replace(recording, trials=(part,), notices=())


def _fit_window(piece: Recording, last: _Window | None, keywords: dict[str, Any], challenge: bool) -> _Window:
    """With `challenge`, a fresh EM start competes with the warm one, which a change can leave in a poor optimum."""
    try:
        kept = find_basis(piece)[0].kept.tolist()
        if last is not None and last.params is not None:
            # Where a channel has gone flat or come back, the last fit is of another size and cannot be the start.
            keywords = {**keywords, "init": last.params if kept == last.kept else None}
            if isinstance(keywords.get("lags"), str):
                keywords["lags"] = len(last.params.A_lags) + 1
        fit = fit_quietly(piece, **keywords)
        if challenge and last is not None and kept == last.kept and fit.method == "em":
            fit = _better(fit, fit_quietly(piece, **{**keywords, "init": None}))
    except DataError as error:
        return _Window(None, [], False, str(error))
    return _Window(fit.params, fit.basis.kept.tolist(), fit.converged, fit.message, fit.notices)


def _better(warm: Fit, fresh: Fit) -> Fit:
    """The warm fit, which keeps its latent nodes, unless the fresh one is better by more than starts differ anyway."""
    if not (warm.settings["options"]["safeguards"] and fresh.converged):
        return warm
    gain = (fresh.objective.max() - warm.objective.max()) * warm.rank * len(warm.u)
    return fresh if gain > _CLEAR_GAIN + warm.rank * (warm.params.n_latent + warm.params.n_inputs) else warm


def _to_dataset(found: list[_Window], recording: Recording, m: int, exchangeable: bool) -> xr.Dataset:
    modelled = sorted({channel for one in found for channel in one.kept})
    n, count = len(modelled), len(found)
    orders, coupling, noise = (np.full((count, *shape), np.nan) for shape in ((n + m,), (n + m, n + m), (n,)))
    reference = None
    for index, one in enumerate(found):
        if one.params is None:
            continue
        rows = np.searchsorted(modelled, one.kept)
        noise[index, rows] = np.sqrt(np.diag(one.params.sigma1))
        loadings = np.zeros((n, m))
        loadings[rows] = one.params.A12 / noise[index, rows, None]
        order, signs = match_latents(loadings, loadings if reference is None else reference, exchangeable)
        reference = loadings[:, order] * signs

        nodes, places = np.r_[: len(rows), len(rows) + order], np.r_[rows, n : n + m]
        signs = np.r_[np.ones(len(rows)), signs]
        orders[index, places] = one.params.alpha[nodes]
        coupling[index][np.ix_(places, places)] = one.params.A[np.ix_(nodes, nodes)] * np.outer(signs, signs)

    channels = [recording.channels[index] for index in modelled]
    variables = {
        "orders": ((WINDOW, NODE), orders),
        "coupling": ((WINDOW, TARGET, SOURCE), coupling),
        "noise_sd": ((WINDOW, CHANNEL), noise),
        "converged": (WINDOW, [one.converged for one in found]),
        "message": (WINDOW, [one.message for one in found]),
    }
    names = dict.fromkeys([NODE, TARGET, SOURCE], node_names(channels, m))
    return xr.Dataset(variables, {WINDOW: np.arange(count), CHANNEL: channels, **names})


def match_latents(loadings: np.ndarray, reference: np.ndarray, exchangeable: bool) -> tuple[np.ndarray, np.ndarray]:
    """The order and signs that bring the columns of `loadings` (channel, latent) closest to those of `reference`."""
    overlap, nodes = reference.T @ loadings, np.arange(loadings.shape[1])
    order = linear_sum_assignment(abs(overlap), maximize=True)[1] if exchangeable else nodes
    return order, np.where(overlap[nodes, order] < 0, -1.0, 1.0)
