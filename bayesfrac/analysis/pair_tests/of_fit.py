"""A fit's evidence for each link, and the doubts about it."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from bayesfrac.analysis.link_evidence import LinkEvidence, discoveries
from bayesfrac.analysis.pair_tests import significance
from bayesfrac.analysis.pair_tests.over_frequency import unshrunk_over_frequency
from bayesfrac.analysis.pair_tests.over_time import unshrunk_over_time
from bayesfrac.analysis.pair_tests.shared_mean import shared_mean_warnings
from bayesfrac.base import limits
from bayesfrac.base.threads import one_blas_thread
from bayesfrac.dynamics.system import System
from bayesfrac.errors import DataError, OptionError
from bayesfrac.inference.em.loop import run_em
from bayesfrac.inference.estimate import Estimate
from bayesfrac.inference.options import EM
from bayesfrac.inference.problem import Problem, count_parameters
from bayesfrac.results.fit import Fit
from bayesfrac.results.reopening import estimate_of, problem_of

_RIVAL_ITERATIONS = 25
_MOST_RIVAL_VALUES = 300_000
_USUAL_FDR = 0.05
_SHARE_LOST = 0.2

_known: WeakKeyDictionary[Fit, LinkEvidence] = WeakKeyDictionary()


def has_pairs(fit: Fit) -> bool:
    """Whether the model allows any link between channels."""
    return bool(_pairs(fit.free, fit.rank).any())


def fit_evidence(fit: Fit) -> LinkEvidence:
    """It is kept for as long as the fit is, because a table, a plot and a report all ask for it."""
    if fit.rank < 2:
        raise DataError("Links need at least two independent channels, but the fit has one. Fit more channels.")
    if not has_pairs(fit):
        raise OptionError("This fit has no links to test: lags=0 or its mask fixes them all at zero. Fit with lags=1.")
    if fit not in _known:
        _known[fit] = _with_doubts(fit)
    return _known[fit]


@one_blas_thread
def _with_doubts(fit: Fit) -> LinkEvidence:
    problem = problem_of(fit)
    seed = fit.settings["seed"]
    estimate = estimate_of(fit, problem)
    if not problem.in_frequency and (fit.method != "em" or fit.shrinkage is None):
        is_paper = fit.settings["options"].get("safeguards") is False
        estimate = _by_em(problem, EM(), seed, None if is_paper else estimate.system)
    evidence = _evidence(problem, estimate, seed)

    doubts = [] if estimate.converged else [f"The links are tested about a fit that is unfinished. {estimate.message}"]
    if fit.filtered and problem.bands is None:
        doubts.append('The data has been filtered, which can pass for links. Fit with band="auto".')
    doubts += shared_mean_warnings(problem) or _hidden_cause_warnings(problem, estimate, evidence, seed)
    return replace(evidence, warnings=tuple(doubts))


def _evidence(problem: Problem, estimate: Estimate, seed: int) -> LinkEvidence:
    assert estimate.shrinkage is not None
    tested = _pairs(problem.structure.free, problem.structure.n)
    try:
        if problem.in_frequency:
            links = unshrunk_over_frequency(problem, estimate)
        else:
            links = unshrunk_over_time(problem, estimate, seed)
        strength, p = significance.directed(links, estimate.shrinkage, tested)
        if np.isfinite(p + strength)[tested].all():
            return LinkEvidence(problem.channels, strength, p, *significance.shared(links))
    except np.linalg.LinAlgError:
        pass
    raise DataError("The data cannot tell this model's links apart. Use fewer lags or latent nodes, or more data.")


def _hidden_cause_warnings(problem: Problem, estimate: Estimate, evidence: LinkEvidence, seed: int) -> list[str]:
    """Fit one more latent node. If BIC prefers that, see how many of the links it explains away."""
    structure = problem.structure
    found = _found(evidence)
    too_large = sum(problem.lengths) * structure.n > _MOST_RIVAL_VALUES
    if not found.any() or too_large or problem.in_frequency or structure.m >= min(structure.n // 2, limits.MAX_LATENT):
        return []
    larger = _with_another_latent_node(problem)
    rival = _by_em(larger, EM(max_iter=_RIVAL_ITERATIONS), seed, None)
    samples = sum(problem.lengths) - problem.warmup * len(problem.lengths)
    gain = (rival.objective[-1] - estimate.objective[-1]) * samples * structure.n
    # The effects on a latent node are held near zero by their prior, and are hardly parameters.
    added = count_parameters(larger.structure) - count_parameters(structure) - larger.structure.free[-1, :-1].sum()
    if gain < added * np.log(samples) / 2:
        return []
    lost = (found & ~_found(_evidence(larger, rival, seed))).sum()
    if lost < _SHARE_LOST * found.sum():
        return []
    return [
        f"A hidden cause may be passing for links: one more latent node fits the data better, and with it {lost} of "
        f"the {found.sum()} links found at 5% are gone. Fit with n_latent={structure.m + 1}."
    ]


def _with_another_latent_node(problem: Problem) -> Problem:
    structure = problem.structure
    n = structure.n
    free = np.pad(structure.free, (0, 1), constant_values=True)
    free[-1, :n] = structure.free[n:, :n].any() or not structure.m
    larger = replace(structure, m=structure.m + 1, free=free, alpha=np.r_[structure.alpha, np.nan])
    return replace(problem, structure=larger)


def _by_em(problem: Problem, options: EM, seed: int, start: System | None) -> Estimate:
    estimate = run_em(problem, options, seed, False, start)[0]
    if estimate.interrupted:
        raise KeyboardInterrupt
    return estimate


def _found(evidence: LinkEvidence) -> np.ndarray:
    return discoveries(evidence.p[~np.isnan(evidence.p)], _USUAL_FDR)


def _pairs(free: np.ndarray, n: int) -> np.ndarray:
    return free[:n, :n] & ~np.eye(n, dtype=bool)
