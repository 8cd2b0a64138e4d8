"""The data as `discover` needs it: checked, on the band that a filter left, without shared lines, and complete."""

from typing import Any, NamedTuple

import numpy as np

from bayesfrac.base.phrases import listing
from bayesfrac.data.band import checked_bands, describe_bands, in_hertz, left_by_filters, share_outside
from bayesfrac.data.packing import interpolate
from bayesfrac.data.recording import Recording
from bayesfrac.errors import DataError
from bayesfrac.inference.em import gaps_for_spectra
from bayesfrac.inference.problem import Problem, make_problem
from bayesfrac.links.lines import equal_steps, shared_lines, without_lines
from bayesfrac.links.shared_mean import shared_mean_warnings

MOST_CHANNELS = 32
_SHORTEST_TRIAL = 8
_MOST_OUTSIDE = 0.05


class Prepared(NamedTuple):
    problem: Problem
    trials: list[np.ndarray]
    """Scaled and complete."""
    seen: float
    """The share of samples at which both channels of a pair were seen, on average."""
    notices: list[str]
    """Those that have not been given as warnings yet."""


def prepare(recording: Recording, band: Any, seed: int, **keywords: Any) -> Prepared:
    _check_recording(recording)
    band, notices = _band(recording, band)
    as_given = make_problem(recording, band=band, **keywords)
    if as_given.structure.n < 2:
        raise DataError("Links need at least two independent channels, but the data has one. Give more channels.")
    problem = without_lines(as_given)
    if problem is not as_given:
        notices.append(_lines_notice(as_given))
    notices += shared_mean_warnings(problem, keywords["period"])

    trials = gaps_for_spectra(problem, seed) if problem.gappy.any() else problem.trials
    is_seen = ~np.isnan(np.concatenate(problem.trials))
    together = is_seen.T @ (is_seen / len(is_seen))
    seen = float(together[~np.eye(len(together), dtype=bool)].mean()) if problem.gappy.any() else 1.0
    if not seen:
        raise DataError("No two channels were ever seen at the same time, so no link can be told.")
    return Prepared(problem, trials, seen, notices)


def _check_recording(recording: Recording) -> None:
    if len(recording.channels) > MOST_CHANNELS:
        raise DataError(
            f"discover takes up to {MOST_CHANNELS} channels, and the data has {len(recording.channels)}. "
            "Choose fewer channels, or test all of them with check_links on a fit."
        )
    if recording.known_names:
        raise DataError(
            f"discover takes no known inputs, and the data has {listing(recording.known_names)}. "
            "Give them as channels, with a mask that lets nothing drive them."
        )
    if (longest := max(len(trial.values) for trial in recording.trials)) < _SHORTEST_TRIAL:
        raise DataError(f"discover needs trials of at least {_SHORTEST_TRIAL} samples, and the longest has {longest}.")


def _band(recording: Recording, band: Any) -> tuple[Any, list[str]]:
    passband = left_by_filters(recording)
    if passband is None:
        return None if isinstance(band, str) and band == "auto" else band, []
    kept = describe_bands(passband, recording.sfreq)
    if band is None or (isinstance(band, str) and band == "auto"):
        return in_hertz(passband, recording.sfreq), [f"The data has been filtered, so only band={kept} is used."]
    if share_outside(checked_bands(band, recording.sfreq), passband) > _MOST_OUTSIDE:
        return band, [f"The band reaches beyond what a filter left, which can pass for links. Use band={kept}."]
    return band, []


def _lines_notice(problem: Problem) -> str:
    rate = problem.recording.sfreq or 0
    lines = shared_lines(equal_steps([interpolate(trial) for trial in problem.trials]))
    cycles = sorted(line.frequency for line in lines)
    if rate >= 1:
        where = f"at {listing([f'{rate * one:.3g}' for one in cycles])} Hz"
    else:
        where = f"of period {listing([f'{1 / one:.3g}' for one in cycles])} samples"
    return f"Several channels share a steady rhythm {where}. It could pass for links, so it was taken out."
