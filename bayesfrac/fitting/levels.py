"""Each trial's own level, for `center="trial"`."""

import numpy as np

from bayesfrac.inference.em import settle_levels
from bayesfrac.inference.problem import Problem


def level_offsets(problem: Problem, center: str, seed: int) -> np.ndarray | None:
    """(trial, n) in scaled units: how far each trial's level lies from its mean, where the model has such levels."""
    has_levels = center == "trial" and len(problem.trials) > 1 and problem.bands is None
    return settle_levels(problem, seed) if has_levels else None
