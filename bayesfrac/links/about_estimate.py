"""The tests of all pairs about one estimate."""

from dataclasses import replace

import numpy as np

from bayesfrac.dynamics.structure import KNOWN_SD
from bayesfrac.dynamics.system import System
from bayesfrac.inference.em import run_em
from bayesfrac.inference.estimate import Estimate
from bayesfrac.inference.options import EM
from bayesfrac.inference.problem import Problem
from bayesfrac.links import significance
from bayesfrac.links.debiasing import debiased
from bayesfrac.links.estimates import Debiased
from bayesfrac.links.evidence import LinkEvidence
from bayesfrac.links.inclusion import inclusion_probability
from bayesfrac.links.within_sample import lead

FEW_ITERATIONS = EM(max_iter=25)
"""The test takes a step of its own, so an estimate need only be near the maximum."""
_CLEAR = 2.5
"""In standard errors."""
_MUCH_WIDER = 1.5


def evidence_about(problem: Problem, estimate: Estimate, seed: int) -> LinkEvidence:
    """It has no time-reversal test, which does not depend on an estimate."""
    assert estimate.shrinkage is not None
    structure = problem.structure
    found = debiased(problem, replace(estimate, input_cov=0 * estimate.input_cov), seed, links_only=True)
    tested = free_pairs(structure.free, structure.n)
    expected = significance.expected_links(estimate.shrinkage, estimate.system.lags)
    strength, p = significance.lagged(found.links, found.residuals, expected, tested)
    shared, shared_p = significance.shared(found)
    if not problem.in_frequency:  # A filter or sensor noise leaves no shock to a single sample.
        at_once = lead(found.residuals.errors) * shared
        strength = np.hypot(strength, at_once) * np.sign(np.where(abs(at_once) > abs(strength), at_once, strength))
    if tested.any():
        strength[tested] *= inclusion_probability(p[tested], shared[tested])

    every = np.ones((structure.n, structure.k), bool)
    of_known = significance.lagged(found.known, found.residuals, KNOWN_SD**2 * every[..., None, None], every)
    strength, p, shared, shared_p = np.concatenate([[strength, p, shared, shared_p], [*of_known, ~every, every]], 2)
    if not np.isfinite(p + strength)[np.hstack([tested, every])].all():
        raise np.linalg.LinAlgError
    known = tuple(f"input {name}" if name in problem.channels else name for name in problem.recording.known_names)
    overlap = significance.overlap(found.residuals)
    evidence = LinkEvidence(problem.channels, strength, p, shared, shared_p, overlap=overlap, known=known)
    return replace(evidence, warnings=_power_warnings(found, evidence)) if structure.sensor_noise else evidence


def _power_warnings(found: Debiased, evidence: LinkEvidence) -> tuple[str, ...]:
    """A link's size trades against its source's sensor noise. See if that hides any that a regression would show."""
    links, residuals = found.links, found.residuals
    noise = (residuals.errors**2).sum(0) / residuals.freedom
    plain = noise[:, None, None] * np.array([(residuals.influence(one) ** 2).sum(0) for one in links.columns])
    widening = np.sqrt(np.einsum("tsll->tsl", links.covariance) / plain)
    missed = (evidence.tested & ~evidence.significant(evidence.p))[:, : len(noise), None]
    hidden = missed & (links.estimate**2 > _CLEAR**2 * plain) & (widening > _MUCH_WIDER)
    if not hidden.any():
        return ()
    return (
        f"With sensor_noise=True some links' error bars are {np.median(widening[hidden]):.1f} times as wide, so the "
        "test has little power, and a link that is not found may well be there. Give more data, or compare with a "
        "fit without sensor noise.",
    )


def free_pairs(free: np.ndarray, n: int) -> np.ndarray:
    """(target, source) True where the model allows a link between two channels."""
    return free[:n, :n] & ~np.eye(n, dtype=bool)


def by_em(problem: Problem, options: EM, seed: int, start: System | None) -> Estimate:
    estimate = run_em(problem, options, seed, False, start)[0]
    if estimate.interrupted:
        raise KeyboardInterrupt
    return estimate
