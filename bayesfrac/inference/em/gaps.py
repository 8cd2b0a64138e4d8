"""Stochastic EM for missing values, in the model without latent nodes or inputs."""

import numpy as np
from scipy.fft import next_fast_len

from bayesfrac.dynamics.structure import observed_part
from bayesfrac.dynamics.system import Batch, System
from bayesfrac.inference.em.algorithm import em_step
from bayesfrac.inference.em.observed_only import fit_observed, regress
from bayesfrac.inference.em.theorem1 import Theorem1
from bayesfrac.inference.equations import Equations
from bayesfrac.inference.imputation import complete
from bayesfrac.inference.problem import Problem

MOST_ROUNDS = 40
_SETTLED_GAPS = 2e-3
_LEAST_GAIN, _LEAST_GAIN_A_VALUE = 0.005, 2e-6
"""In nats. Where most is missing a round goes only a tenth of the way, so a small gain can still leave far to go."""


def settle_gaps(problem: Problem, shrinkage: float, seed: int) -> list[np.ndarray]:
    """Draw the missing values and fit the channels alone in turn, until the fit stays as it is."""
    structure = observed_part(problem.structure)
    step = fit_observed(equations_of(problem, None), structure, shrinkage).step
    values = step.objective.equations.count * structure.n
    for _ in range(MOST_ROUNDS):
        filled = complete(problem, step.system, None, seed)
        before = step.value
        step = regress(equations_of(problem, filled), step.objective.prior, structure.noise, step.system, steps=2)
        if abs(step.value - before) < _SETTLED_GAPS * values:
            break
    return filled


def has_settled(step: Theorem1, before: System) -> bool:
    """Whether a round has gained next to nothing on its own draws."""
    values = step.objective.equations.count * before.n
    return step.value - em_step(step.objective, before).value < _LEAST_GAIN + _LEAST_GAIN_A_VALUE * values


def equations_of(problem: Problem, filled: list[np.ndarray] | None) -> Equations:
    """With less padding than compiled code needs."""
    length = next_fast_len(max(problem.lengths) + 2, real=True)
    batch = Batch(*(series[:, :length] for series in problem.batch(filled)))
    return Equations(batch, problem.structure.lags, problem.structure.memory)
