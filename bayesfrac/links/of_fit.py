"""A fit's evidence for each link, and the warnings about it."""

from collections.abc import Iterator
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from bayesfrac.base.phrases import listing
from bayesfrac.base.small_arrays import for_small_arrays
from bayesfrac.errors import DataError, OptionError
from bayesfrac.inference.estimate import Estimate
from bayesfrac.inference.options import EM
from bayesfrac.inference.problem import Problem
from bayesfrac.links.about_estimate import FEW_ITERATIONS, by_em, evidence_about, free_pairs
from bayesfrac.links.evidence import LinkEvidence
from bayesfrac.links.hidden_cause import hidden_cause_warnings
from bayesfrac.links.lines import without_lines
from bayesfrac.links.over_time import change_warnings
from bayesfrac.links.reversal import reversal_p
from bayesfrac.links.shared_mean import shared_mean_warnings
from bayesfrac.results.fit import Fit
from bayesfrac.results.model_checks import shocks_check
from bayesfrac.results.reopening import by_the_paper, estimate_of, problem_of

_CLEAR = 0.005

_known: WeakKeyDictionary[Fit, LinkEvidence] = WeakKeyDictionary()


def has_pairs(fit: Fit) -> bool:
    """Whether the model allows any link between channels, or has a known input."""
    return bool(free_pairs(fit.free, fit.rank).any() or len(fit.recording.known_names))


def fit_evidence(fit: Fit) -> LinkEvidence:
    """It is kept for as long as the fit is, because a table, a plot and a report all ask for it."""
    if not has_pairs(fit) and fit.rank < 2:
        raise DataError("Links need at least two independent channels, but the fit has one. Fit more channels.")
    if not has_pairs(fit):
        raise OptionError("This fit has no links to test: lags=0 or its mask fixes them all at zero. Fit with lags=1.")
    if fit not in _known:
        try:
            _known[fit] = _with_warnings(fit)
        except np.linalg.LinAlgError:
            raise DataError(
                "The data cannot tell this model's links apart: its lags or channels nearly repeat each other. "
                'Use fewer lags or latent nodes, more data, or band="auto" if it has been filtered.'
            ) from None
    return _known[fit]


@for_small_arrays
def _with_warnings(fit: Fit) -> LinkEvidence:
    as_fitted = problem_of(fit)
    problem = without_lines(as_fitted)
    seed = fit.settings["seed"]
    estimate = estimate_of(fit, problem)
    if not problem.in_frequency and not (problem is as_fitted and _is_by_default_em(fit)):
        estimate = by_em(problem, EM(), seed, None if by_the_paper(fit) else estimate.system)
    evidence = evidence_about(problem, estimate, seed)
    if problem.structure.m and not problem.in_frequency:
        evidence = _confirmed(evidence, problem, estimate, seed)

    unfinished = [f"The links are tested about a fit that is unfinished. {estimate.message}"]
    warnings = (
        *([] if estimate.converged else unfinished),
        *_model_warnings(fit),
        *evidence.warnings,
        *change_warnings(fit, as_fitted),
        *shared_mean_warnings(as_fitted, fit.settings.get("period")),
        *hidden_cause_warnings(problem, estimate, evidence, seed),
    )
    return replace(evidence, reversal_p=reversal_p(problem, estimate.system.sigma1)[: fit.rank], warnings=warnings)


def _model_warnings(fit: Fit) -> Iterator[str]:
    if fit.filtered and fit.bands is None:
        yield 'The data has been filtered, which can pass for links. Fit with band="auto".'
    if fit.bands and not fit.params.is_stable:
        yield "The fit is unstable, and on a band its links may then run the wrong way. Fit with more lags."
    if shocks := shocks_check(fit):
        yield shocks.sentence
    derived = np.setdiff1d(np.flatnonzero(fit.basis.readout.any(1)), fit.basis.kept)
    if len(derived):
        yield (
            f"{listing([fit.recording.channels[index] for index in derived])} can be computed from the other channels, "
            "as after an average reference, and so has no rows in the table. Its links show as links of those others."
        )
    if fit.settings.get("priors"):
        yield (
            f"The test ignores the priors that the fit was given ({listing(list(fit.settings['priors']))}): it asks "
            "what the data alone says. To rule a link out, fit with a mask."
        )


def _is_by_default_em(fit: Fit) -> bool:
    return fit.method == "em" and fit.shrinkage is not None and fit.settings["options"]["shrinkage"] == 1


def _confirmed(evidence: LinkEvidence, problem: Problem, estimate: Estimate, seed: int) -> LinkEvidence:
    """Test again about the model that has only the clear links, and give each pair its weaker evidence.

    Latent nodes can trade places with the channels' own dynamics. That gives the likelihood several local maxima of
    nearly one height, and the wrong ones have false links. That with the fewest links is a second opinion.
    """
    structure, n = problem.structure, problem.structure.n
    free = structure.free.copy()
    free[:n, :n] &= ~(evidence.p[:, :n] > _CLEAR)
    sparse = by_em(replace(problem, structure=replace(structure, free=free)), FEW_ITERATIONS, seed, estimate.system)
    second = evidence_about(problem, replace(sparse, shrinkage=estimate.shrinkage), seed)
    strength = np.where(second.p > evidence.p, second.strength, evidence.strength)
    return replace(evidence, strength=strength, p=np.maximum(evidence.p, second.p))
