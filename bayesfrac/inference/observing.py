"""A problem's data as the likelihoods take it."""

import numpy as np

from bayesfrac.data import packing
from bayesfrac.inference.problem import Problem
from bayesfrac.likelihood.observed import Observed


def observe(problem: Problem, filled: list[np.ndarray] | None = None, as_complete: bool = False) -> Observed:
    """The problem's data for the model. With `as_complete`, the values in the gaps count as seen."""
    gaps = packing.stack([np.isnan(trial) & (not as_complete) for trial in problem.trials])
    periodogram = problem.periodogram(filled) if problem.in_frequency else None
    return Observed(problem.batch(filled), np.flatnonzero(gaps), np.flatnonzero(gaps.any((0, 1))), periodogram)
