"""The tests of all pairs about one estimate."""

import numpy as np

from bayesfrac.dynamics.system import System
from bayesfrac.errors import DataError
from bayesfrac.inference.em.loop import run_em
from bayesfrac.inference.estimate import Estimate
from bayesfrac.inference.options import EM
from bayesfrac.inference.problem import Problem
from bayesfrac.links import significance
from bayesfrac.links.evidence import LinkEvidence
from bayesfrac.links.over_frequency import unshrunk_over_frequency
from bayesfrac.links.over_time import unshrunk_over_time
from bayesfrac.links.within_sample import lead

SHORT_CLIMB = EM(max_iter=25)
"""The test takes a step of its own, so an estimate need only be near the top."""
_TOO_LITTLE = "The data cannot tell this model's links apart. Use fewer lags or latent nodes, or more data."


def evidence_about(problem: Problem, estimate: Estimate, seed: int) -> LinkEvidence:
    assert estimate.shrinkage is not None
    tested = free_pairs(problem.structure.free, problem.structure.n)
    try:
        if problem.in_frequency:
            links = unshrunk_over_frequency(problem, estimate)
            leads = np.zeros(tested.shape)  # A filter or sensor noise leaves no shock to a single sample.
        else:
            links = unshrunk_over_time(problem, estimate, seed)
            leads = lead(links.errors)
        shared, shared_p = significance.shared(links)
        strength, p = significance.directed(links, estimate.shrinkage, tested, shared, leads)
    except np.linalg.LinAlgError:
        raise DataError(_TOO_LITTLE) from None
    if not np.isfinite(p + strength)[tested].all():
        raise DataError(_TOO_LITTLE)
    return LinkEvidence(problem.channels, strength, p, shared, shared_p)


def free_pairs(free: np.ndarray, n: int) -> np.ndarray:
    """(target, source) True where the model allows a link between two channels."""
    return free[:n, :n] & ~np.eye(n, dtype=bool)


def by_em(problem: Problem, options: EM, seed: int, start: System | None) -> Estimate:
    estimate = run_em(problem, options, seed, False, start)[0]
    if estimate.interrupted:
        raise KeyboardInterrupt
    return estimate
