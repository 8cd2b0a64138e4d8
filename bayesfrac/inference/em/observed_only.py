"""The model without latent nodes or unknown inputs. It starts every fit, and gives it its empirical Bayes prior."""

from dataclasses import replace
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from bayesfrac.dynamics.coupling_prior import Shrinkage
from bayesfrac.dynamics.rows import blank_system
from bayesfrac.dynamics.structure import Structure, observed_part
from bayesfrac.dynamics.system import System
from bayesfrac.inference.em.algorithm import em_step, plain_em
from bayesfrac.inference.em.order_search import best_orders, order_costs
from bayesfrac.inference.em.theorem1 import Objective, Theorem1
from bayesfrac.inference.empirical_bayes import Regression, cautious_noise, learn_spreads
from bayesfrac.inference.equations import Equations
from bayesfrac.inference.gaussian_prior import GaussianPrior
from bayesfrac.inference.problem import Problem

_ROUNDS = 2
_STEPS = 4
_ENOUGH = 1.0
_MOST_REGRESSORS = 512
"""The spreads fall with the lag by a power law, so the first lags are enough to learn them."""
_SAME_ORDERS = 0.25


class ObservedFit(NamedTuple):
    step: Theorem1
    shrinkage: Shrinkage
    evidence: float


def fit_observed(equations: Equations, structure: Structure, strength: float) -> ObservedFit:
    """An order's likelihood can have several peaks. This tries each channel's own best, and the best for all."""
    structure = observed_part(structure)
    starts = [structure.alpha]
    if np.isnan(structure.alpha).any():
        costs = order_costs(equations, np.diag(structure.free))
        separate, common = best_orders(costs), best_orders(costs.sum(1, keepdims=True))
        starts = [separate] if abs(separate - common).max() < _SAME_ORDERS else [separate, common]
    starts = [np.where(np.isnan(structure.alpha), orders, structure.alpha) for orders in starts]
    return max((_learn(equations, structure, strength, orders) for orders in starts), key=lambda one: one.evidence)


def empirical_shrinkage(problem: Problem) -> Shrinkage:
    """The empirical Bayes prior of the channels' coupling."""
    structure = problem.structure
    return fit_observed(Equations(problem.batch(), structure.lags, structure.memory), structure, 1.0).shrinkage


def regress(equations: Equations, prior: GaussianPrior, noise: str, start: System, steps: int = _STEPS) -> Theorem1:
    """A few plain iterations, which without latent nodes or inputs are nearly enough. They stop if one gains little."""
    first = em_step(Objective(equations, prior, noise, 0.0), start)
    for before, step in islice(pairwise(plain_em(first)), steps):
        if step.value < before.value + _ENOUGH:
            break
    return step


def _empirical_bayes(step: Theorem1, shrinkage: Shrinkage) -> tuple[Shrinkage, float]:
    """The shrinkage that suits an iteration's regression, and the log marginal likelihood of the data."""
    sums, system, count = step.sums, step.system, step.objective.equations.count
    width = system.n * min(system.lags, max(_MOST_REGRESSORS // system.n, 1))
    W, gram = system.lagged_coupling()[:, :width], sums.channel_moments.gram[:width, :width]
    error_cross = system.sigma1 @ sums.gradient()[:, :width]
    cross = error_cross + W @ gram
    square = sums.scatter_under(system) + error_cross @ W.T + W @ cross.T

    noise = cautious_noise(system.sigma1, count, gram, shrinkage)
    learned = learn_spreads(Regression(gram, cross, noise), shrinkage.spreads)
    uncoupled = -(count * np.linalg.slogdet(noise)[1] + np.trace(np.linalg.solve(noise, square))) / 2
    return Shrinkage(learned.spreads, noise), uncoupled + learned.evidence


def _learn(equations: Equations, structure: Structure, strength: float, orders: np.ndarray) -> ObservedFit:
    shrinkage, evidence = Shrinkage.default(structure.n), None
    start = blank_system(structure)._replace(alpha=orders)
    held = GaussianPrior.of(replace(structure, alpha=orders), shrinkage, strength)
    step = regress(equations, held, structure.noise, start, steps=1)
    for _ in range(_ROUNDS):
        if structure.lags and strength:
            shrinkage, evidence = _empirical_bayes(step, shrinkage)
        step = regress(equations, GaussianPrior.of(structure, shrinkage, strength), structure.noise, step.system)
    return ObservedFit(step, shrinkage, step.value if evidence is None else evidence)
