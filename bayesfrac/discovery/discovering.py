"""`discover`: which links are real, and what is hidden, with no settings."""

import json
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from bayesfrac.analysis.ridge_var import windows
from bayesfrac.base import checks
from bayesfrac.base.cores import usable_cores
from bayesfrac.base.small_arrays import for_small_arrays
from bayesfrac.data.band import in_hertz
from bayesfrac.data.by_label import in_channel_order
from bayesfrac.data.recording import as_recording
from bayesfrac.discovery import verdicts
from bayesfrac.discovery.assumptions import assumptions
from bayesfrac.discovery.comparison import compare
from bayesfrac.discovery.preparing import prepare
from bayesfrac.discovery.result import Discovery
from bayesfrac.discovery.terms import Terms
from bayesfrac.discovery.workers import pool
from bayesfrac.errors import ConvergenceWarning, DataNotice, warn
from bayesfrac.likelihood.periodogram import ALL_FREQUENCIES
from bayesfrac.links.within_sample import lead

_MOST_WORKERS = 8
_LAGS_FOR_SKEW = 2
_UNFINISHED = "The search was still finding better explanations when it ended. Try fewer channels."


@for_small_arrays
def discover(
    data: Any,
    fdr: float = 0.05,
    *,
    band: ArrayLike | Literal["auto"] | None = None,
    trend: int | None = None,
    period: ArrayLike | None = None,
    evoked: bool = False,
    center: str = "all",
    mask: ArrayLike | None = None,
    seed: int = 0,
    workers: int | None = None,
    progress: bool | None = None,
) -> Discovery:
    """Find which channels drive which, when hidden causes or mixing may pass for links.

    It compares explanations by their evidence, under a prior that most links are absent: graphs, numbers of hidden
    causes, and ways in which those act. Each link's probability is averaged over all that the data leaves open.

    Args:
        data: As for `fit`, with 2 to 32 channels. NaN means missing.
        fdr: The expected share of false links among those that are found.
        band: Use only these frequencies, as for `fit`. By default they are all that a filter has left.
        trend: The degree of a polynomial in time to take out first.
        period: The length in samples of a cycle to take out first, or a list of lengths.
        evoked: Whether to take out the mean over trials first.
        center: As for `fit`. Either way, the mean of a trial is no evidence of a link.
        mask: False where j is known not to drive i, at `[i, j]`.
        seed: For the draws that fill gaps. Complete data gives the same result with any.
        workers: Processes to search in; by default one a core. The result does not depend on it.
        progress: Whether to show a progress bar. By default one shows in terminals and notebooks.
    """
    fdr = checks.fraction("fdr", fdr)
    seed = checks.whole("seed", seed, 0, 2**63 - 1)
    center = checks.choice("center", center, ("all", "trial"))
    workers = min(usable_cores(), _MOST_WORKERS) if workers is None else checks.whole("workers", workers, 1, 1024)
    recording = as_recording(data)
    keywords = in_channel_order({"trend": trend, "period": period, "evoked": evoked, "mask": mask}, recording.channels)
    problem, trials, seen, notices = prepare(recording, band, seed, **keywords)
    for notice in notices:
        warn(notice, DataNotice)

    allowed = problem.structure.free & ~np.eye(problem.structure.n, dtype=bool)
    with pool(workers, progress) as mapper:
        comparison = compare(trials, problem.bands or ALL_FREQUENCIES, Terms(allowed, 0), seen, mapper)
    if not comparison.converged:
        warn(_UNFINISHED, ConvergenceWarning)
        notices.append(_UNFINISHED)

    recording = problem.recording
    hidden = verdicts.count_of_causes(comparison)
    band = problem.bands and in_hertz(problem.bands, recording.sfreq)
    settings = {"fdr": fdr, "band": band, **keywords, "center": center, "seed": seed}
    return Discovery(
        links=verdicts.link_table(comparison, problem.channels, lead(_one_step_errors(trials)), fdr),
        hidden=hidden,
        loadings=verdicts.loading_table(comparison, problem.channels, int(hidden.idxmax())),
        channels=list(recording.channels),
        assumptions=assumptions(comparison, problem.channels, hidden),
        notices=(*recording.notices, *notices),
        converged=comparison.converged,
        settings=json.loads(json.dumps(settings, default=lambda value: np.asarray(value).tolist())),
    )


def _one_step_errors(trials: list[np.ndarray]) -> np.ndarray:
    """(sample, channel), of a short vector autoregression."""
    trials = [trial for trial in trials if len(trial) > _LAGS_FOR_SKEW]
    past = np.concatenate([windows(one, np.arange(_LAGS_FOR_SKEW, len(one)), _LAGS_FOR_SKEW) for one in trials])
    now = np.concatenate([trial[_LAGS_FOR_SKEW:] for trial in trials])
    return now - past @ np.linalg.lstsq(past, now)[0]
