"""A few huge shocks, which carry so much of the variance that the other samples hardly count."""

from typing import NamedTuple

import numpy as np

from bayesfrac.data import packing
from bayesfrac.dynamics.fractional import convolve, delay
from bayesfrac.dynamics.operator import operator_by_lag
from bayesfrac.dynamics.structure import observed_part
from bayesfrac.inference.em import fit_observed
from bayesfrac.inference.equations import Equations
from bayesfrac.inference.estimate import Estimate
from bayesfrac.inference.problem import Problem

_HUGE = 6.0
"""Robust standard deviations."""
_LEAST_SHARE = 1 / 3
"""Of the variance of some channel's errors."""
_MOST_SHOCKS = 12
_NORMAL_QUARTILE = 0.6745
_CLEARLY = 9.0
"""In deviance."""


class Shocks(NamedTuple):
    places: np.ndarray
    """(shock, 2): the trial and the sample."""
    share: float
    directions: int
    """How many inputs it takes to give them all."""
    passed_on: bool
    """False for additive outliers: wrong values, of which the next sample knows nothing."""


def find_shocks(problem: Problem, estimate: Estimate) -> Shocks | None:
    """Those that the estimate's inputs have not taken up."""
    n = problem.structure.n
    equations = Equations(problem.batch(), problem.structure.lags, problem.structure.memory)
    errors = (equations.errors(estimate.system) - delay(estimate.u) @ estimate.system.B.T)[..., :n]
    huge, share = _dominant(problem, errors, errors)
    if not huge.any():
        return None

    # The shocks have bent the estimate, so they are measured against a fit that leaves them out.
    spoiled = convolve(huge[..., None] * 1.0, np.ones((estimate.system.lags + 1, 1)))[..., 0] > 0.5
    others = equations.batch._replace(weight=equations.batch.weight * ~spoiled)
    if not others.weight.any():
        return None
    structure = observed_part(problem.structure)
    system = fit_observed(Equations(others, structure.lags, structure.memory), structure, 1.0).step.system
    whitening = np.linalg.inv(np.linalg.cholesky(system.sigma1))
    errors = equations.errors(system)
    places = np.argwhere(huge & ~delay(huge[..., None])[..., 0])
    struck, after = (errors[places[:, 0], places[:, 1] + step] for step in (0, 1))
    rebound = struck @ operator_by_lag(system, structure.memory, 2)[1].T
    gain = ((after @ whitening.T) ** 2).sum(1) - (((after - rebound) @ whitening.T) ** 2).sum(1)
    passed_on = bool(np.median(gain) < _CLEARLY)
    if passed_on:
        places = np.argwhere(huge)
    return Shocks(places, share, _directions(errors[tuple(places.T)] @ whitening.T), passed_on)


def _dominant(problem: Problem, sizes: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, float]:
    """(trial, time) True where a few `sizes` are huge beside the `errors`, and their share of the variance."""
    seen = packing.stack([~np.isnan(trial) for trial in problem.trials]) * problem.batch().weight[..., None] > 0
    typical = np.ma.median(np.ma.array(abs(errors), mask=~seen).reshape(-1, errors.shape[2]), axis=0).filled(np.inf)
    huge = (seen & (abs(sizes) > _HUGE * typical / _NORMAL_QUARTILE)).any(2)
    of_shocks, of_others = (sizes**2 * seen)[huge].sum(0), (errors**2 * seen)[~huge].sum(0)
    share = float((of_shocks / (of_shocks + of_others + 1e-300)).max())
    return huge & (share >= _LEAST_SHARE) & (huge.sum() <= _MOST_SHOCKS), share


def _directions(white: np.ndarray) -> int:
    """The fewest principal axes that leave no shock (shock, n) larger than noise can be."""
    along = white @ np.linalg.svd(white, full_matrices=False)[2].T
    left = np.cumsum(along[:, ::-1] ** 2, axis=1).max(0)
    return max(int((left > white.shape[1] + 2 * _CLEARLY).sum()), 1)
