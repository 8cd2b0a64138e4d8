"""Whether the links that were found hinge on the model having too few latent nodes."""

from dataclasses import replace

import numpy as np

from bayesfrac.base import limits
from bayesfrac.inference.estimate import Estimate
from bayesfrac.inference.problem import Problem
from bayesfrac.links.about_estimate import FEW_ITERATIONS, by_em, evidence_about
from bayesfrac.links.evidence import USUAL_FDR, LinkEvidence

_MOST_VALUES = 300_000
_SHARE_LOST = 0.2


def hidden_cause_warnings(problem: Problem, estimate: Estimate, evidence: LinkEvidence, seed: int) -> list[str]:
    """Fit one more latent node. If AIC prefers that, see how many of the links are left."""
    n, m = problem.structure.n, problem.structure.m
    found = _found(evidence)
    values = n * (sum(problem.lengths) - problem.warmup * len(problem.lengths))
    if not found.any() or values > _MOST_VALUES or problem.in_frequency or m >= min(n // 2, limits.MAX_LATENT):
        return []
    larger = _with_another_latent_node(problem)
    rival = by_em(larger, FEW_ITERATIONS, seed, None)
    gain = values * (rival.objective[-1] - estimate.objective[-1])
    if gain < 2 * n:  # The node has an effect on each channel, and each on it.
        return []
    lost = (found & ~_found(evidence_about(larger, rival, seed))).sum()
    if lost < _SHARE_LOST * found.sum():
        return []
    return [
        f"A hidden cause may be passing for links: one more latent node fits the data better, and with it {lost} of "
        f"the {found.sum()} links found at {USUAL_FDR:.0%} are no longer clear. bf.discover(data) weighs links against "
        f"hidden causes of any number. To go on with this test, add a node. Fit with n_latent={m + 1}."
    ]


def _with_another_latent_node(problem: Problem) -> Problem:
    structure = problem.structure
    n = structure.n
    free = np.pad(structure.free, (0, 1), constant_values=True)
    free[-1, :n] = structure.free[n:, :n].any() or not structure.m
    larger = replace(structure, m=structure.m + 1, free=free, alpha=np.r_[structure.alpha, np.nan])
    return replace(problem, structure=larger)


def _found(evidence: LinkEvidence) -> np.ndarray:
    return evidence.significant(evidence.p)
