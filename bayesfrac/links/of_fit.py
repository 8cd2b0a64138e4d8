"""A fit's evidence for each link, and the doubts about it."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from bayesfrac.base.small_arrays import for_small_arrays
from bayesfrac.errors import DataError, OptionError
from bayesfrac.inference.estimate import Estimate
from bayesfrac.inference.options import EM
from bayesfrac.inference.problem import Problem
from bayesfrac.links.about_estimate import SHORT_CLIMB, by_em, evidence_about, free_pairs
from bayesfrac.links.evidence import LinkEvidence
from bayesfrac.links.hidden_cause import hidden_cause_warnings
from bayesfrac.links.lines import without_lines
from bayesfrac.links.shared_mean import shared_mean_warnings
from bayesfrac.results.fit import Fit
from bayesfrac.results.reopening import by_the_paper, estimate_of, problem_of

_CLEAR = 0.005

_known: WeakKeyDictionary[Fit, LinkEvidence] = WeakKeyDictionary()


def has_pairs(fit: Fit) -> bool:
    """Whether the model allows any link between channels."""
    return bool(free_pairs(fit.free, fit.rank).any())


def fit_evidence(fit: Fit) -> LinkEvidence:
    """It is kept for as long as the fit is, because a table, a plot and a report all ask for it."""
    if fit.rank < 2:
        raise DataError("Links need at least two independent channels, but the fit has one. Fit more channels.")
    if not has_pairs(fit):
        raise OptionError("This fit has no links to test: lags=0 or its mask fixes them all at zero. Fit with lags=1.")
    if fit not in _known:
        _known[fit] = _with_doubts(fit)
    return _known[fit]


@for_small_arrays
def _with_doubts(fit: Fit) -> LinkEvidence:
    as_fitted = problem_of(fit)
    problem = without_lines(as_fitted)
    seed = fit.settings["seed"]
    estimate = estimate_of(fit, problem)
    if not problem.in_frequency and not (problem is as_fitted and _is_by_default_em(fit)):
        estimate = by_em(problem, EM(), seed, None if by_the_paper(fit) else estimate.system)
    evidence = evidence_about(problem, estimate, seed)
    if problem.structure.m and not problem.in_frequency:
        evidence = _confirmed(evidence, problem, estimate, seed)

    doubts = [] if estimate.converged else [f"The links are tested about a fit that is unfinished. {estimate.message}"]
    if fit.filtered and problem.bands is None:
        doubts.append('The data has been filtered, which can pass for links. Fit with band="auto".')
    if problem.bands and not fit.params.is_stable:
        doubts.append("The fit is unstable, and on a band its links may then run the wrong way. Fit with more lags.")
    doubts += shared_mean_warnings(as_fitted, fit.settings.get("period"))
    doubts += hidden_cause_warnings(problem, estimate, evidence, seed)
    return replace(evidence, warnings=tuple(doubts))


def _is_by_default_em(fit: Fit) -> bool:
    return fit.method == "em" and fit.shrinkage is not None and fit.settings["options"]["shrinkage"] == 1


def _confirmed(evidence: LinkEvidence, problem: Problem, estimate: Estimate, seed: int) -> LinkEvidence:
    """Test again about the model that has only the clear links, and give each pair its weaker evidence.

    Latent nodes can trade places with the channels' own dynamics. That gives the likelihood several peaks of nearly
    one height, and the wrong ones have false links. The peak with the fewest links is a second opinion.
    """
    structure, n = problem.structure, problem.structure.n
    free = structure.free.copy()
    free[:n, :n] &= ~(evidence.p > _CLEAR)
    sparse = by_em(replace(problem, structure=replace(structure, free=free)), SHORT_CLIMB, seed, estimate.system)
    second = evidence_about(problem, replace(sparse, shrinkage=estimate.shrinkage), seed)
    strength = np.where(second.p > evidence.p, second.strength, evidence.strength)
    return replace(evidence, strength=strength, p=np.maximum(evidence.p, second.p))
