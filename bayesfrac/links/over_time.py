"""Whether, when and what changed within a fit's recording."""

from weakref import WeakKeyDictionary

import pandas as pd

from bayesfrac.analysis.shared import check_fit
from bayesfrac.base import checks
from bayesfrac.base.small_arrays import for_small_arrays
from bayesfrac.changes.search import Finding, find_changes
from bayesfrac.changes.table import CURE, UNASKED_FDR, change_table, in_words, is_quick_to_search, misleading
from bayesfrac.inference.problem import Problem
from bayesfrac.links.lines import without_lines
from bayesfrac.results.fit import Fit
from bayesfrac.results.reopening import problem_of

_known: WeakKeyDictionary[Fit, list[Finding]] = WeakKeyDictionary()


@for_small_arrays
def check_changes(fit: Fit, fdr: float = 0.05) -> pd.DataFrame:
    """Find and date sudden changes in each link, and in each channel's own dynamics, noise and level.

    Each may change several times. Long memory is part of the model, so its wandering is not taken for a change.

    Args:
        fit: A fit by any method, without `band` or `sensor_noise`. Its trials count as lying end to end.
        fdr: The expected share of false changes among those that are found.

    Returns:
        One row a change, surest first; what never changes has a row for its likeliest date. `kind` is "link",
        "dynamics", "noise" or "level", and but for a link `source` and `target` are the same channel. `sample` is the
        first row of `fit.data` in the new state and `time` its time; `earliest` and `latest` are the samples of a 95%
        range. `before` and `after` are in the data's units: a link's coupling at the lag where it changes most
        clearly, the weight of a channel's own last sample, the standard deviation of its one-step error, or its mean.
        `p` allows for the search over dates, and `found` for the number of tests.
    """
    check_fit(fit)
    fdr = checks.fraction("fdr", fdr)
    problem = problem_of(fit)
    return change_table(_findings(fit, problem), problem, fdr)


def change_warnings(fit: Fit, problem: Problem) -> list[str]:
    """For the link test. `problem` is the fit's own."""
    if not is_quick_to_search(problem):
        return []
    changes = misleading(change_table(_findings(fit, problem), problem, UNASKED_FDR))
    why = "A link that changes can be missed, and a step in several channels passes for links."
    return [f"{in_words(changes)} {why} {CURE}"] if len(changes) else []


def _findings(fit: Fit, problem: Problem) -> list[Finding]:
    if fit not in _known:
        system = problem.scaling.to_system(fit.params)
        _known[fit] = find_changes(without_lines(problem), system, fit.settings["seed"])
    return _known[fit]
