"""The model without latent nodes or unknown inputs. It starts every fit, and teaches it how far to shrink."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesfrac.dynamics.coupling_prior import Shrinkage
from bayesfrac.dynamics.rows import blank_system
from bayesfrac.dynamics.structure import Structure
from bayesfrac.dynamics.system import System
from bayesfrac.inference.em.iteration import Objective, Point
from bayesfrac.inference.em.order_search import best_orders, order_costs
from bayesfrac.inference.empirical_bayes import Regression, cautious_noise, learn_spreads
from bayesfrac.inference.equations import Equations
from bayesfrac.inference.gaussian_prior import Beliefs
from bayesfrac.inference.problem import Problem

_ROUNDS = 2
_STEPS = 4
_ENOUGH = 1.0
_MOST_REGRESSORS = 512
"""The spreads fall with the lag by a power law, so the first lags are enough to learn them."""
_SAME_ORDERS = 0.25


class Plain(NamedTuple):
    point: Point
    shrinkage: Shrinkage
    evidence: float


def observed_part(structure: Structure) -> Structure:
    n = structure.n
    return replace(structure, m=0, p=0, sensor_noise=False, free=structure.free[:n, :n], alpha=structure.alpha[:n])


def fit_plain(equations: Equations, structure: Structure, strength: float) -> Plain:
    """An order's likelihood can have several peaks. This tries each channel's own best, and the best for all."""
    structure = observed_part(structure)
    starts = [structure.alpha]
    if np.isnan(structure.alpha).any():
        costs = order_costs(equations, np.diag(structure.free))
        separate, common = best_orders(costs), best_orders(costs.sum(1, keepdims=True))
        starts = [separate] if abs(separate - common).max() < _SAME_ORDERS else [separate, common]
    starts = [np.where(np.isnan(structure.alpha), orders, structure.alpha) for orders in starts]
    return max((_learn(equations, structure, strength, orders) for orders in starts), key=lambda plain: plain.evidence)


def empirical_shrinkage(problem: Problem) -> Shrinkage:
    """The empirical Bayes prior of the channels' coupling."""
    structure = problem.structure
    return fit_plain(Equations(problem.batch(), structure.lags, structure.memory), structure, 1.0).shrinkage


def regress(equations: Equations, structure: Structure, beliefs: Beliefs, start: System, steps: int = _STEPS) -> Point:
    """A few regressions, which without latent nodes or inputs are nearly enough. They stop if one gains little."""
    point = Point.at(Objective(equations, beliefs, structure, 0.0), start)
    for _ in range(steps):
        before, point = point, point.regressed()
        if point.height < before.height + _ENOUGH:
            return max(before, point, key=lambda one: one.height)
    return point


def relearn(point: Point, shrinkage: Shrinkage) -> tuple[Shrinkage, float]:
    """The shrinkage that suits a point's expected regression, and the log marginal likelihood of the data."""
    sums, system, count = point.sums, point.system, point.objective.equations.count
    width = system.n * min(system.lags, max(_MOST_REGRESSORS // system.n, 1))
    W, gram = system.lagged_coupling()[:, :width], sums.channel_moments.gram[:width, :width]
    error_cross = system.sigma1 @ sums.gradient()[:, :width]
    cross = error_cross + W @ gram
    square = point.scatter() + error_cross @ W.T + W @ cross.T

    noise = cautious_noise(system.sigma1, count, gram, shrinkage)
    learned = learn_spreads(Regression(gram, cross, noise), shrinkage.spreads)
    uncoupled = -(count * np.linalg.slogdet(noise)[1] + np.trace(np.linalg.solve(noise, square))) / 2
    return Shrinkage(learned.spreads, noise), uncoupled + learned.evidence


def _learn(equations: Equations, structure: Structure, strength: float, orders: np.ndarray) -> Plain:
    shrinkage, evidence = Shrinkage.default(structure.n), None
    start = blank_system(structure)._replace(alpha=orders)
    held = replace(structure, alpha=orders)
    point = regress(equations, held, Beliefs.of(held, shrinkage, strength), start, steps=1)
    for _ in range(_ROUNDS):
        if structure.lags and strength:
            shrinkage, evidence = relearn(point, shrinkage)
        point = regress(equations, structure, Beliefs.of(structure, shrinkage, strength), point.system)
    return Plain(point, shrinkage, point.height if evidence is None else evidence)
