"""The debiased estimate in time: each channel's equation is a regression, and its order is integrated out on a grid.

All equations have the same regressors, so one small inverse serves any number of channels.
"""

import numpy as np
from scipy.interpolate import CubicSpline

from bayesfrac.data import packing
from bayesfrac.dynamics.fractional import delay, difference, psi
from bayesfrac.dynamics.system import System
from bayesfrac.inference.equations import Equations
from bayesfrac.inference.problem import Problem
from bayesfrac.links.estimates import Coefficients, Debiased, Residuals, inverse_root, source_columns
from bayesfrac.links.order_curves import ORDERS, memory_share, order_probabilities

_KNOTS = ORDERS[::5]
"""The fractional difference is taken at these orders, and interpolated between them."""
_LATENT_LAGS = 8
_MOST_LEVERAGE, _TIMES_THE_MEAN = 0.03, 3.0
_LEAST_KEPT = 0.75


def least_squares(problem: Problem, system: System, trials: list[np.ndarray], u: np.ndarray) -> Debiased:
    """`trials` have no gaps. Row t of the inputs `u` (trial, time, input) drives step t; they are taken as given."""
    structure = problem.structure
    equations = Equations(problem.batch(trials), structure.lags, structure.memory)
    seen = packing.stack([~np.isnan(trial) for trial in problem.trials])
    counted = (equations.batch.weight > 0) & seen.any(-1)
    if structure.p and not structure.m:
        counted[counted] = _without_wakes(equations.past[counted])
    drivers = [u[..., u.any((0, 1))], np.ones_like(equations.weight)]
    if system.m:
        drivers.append(_expected_latent(equations, system, u, counted))
    regressors = np.concatenate([equations.past, equations.known, *drivers], axis=-1)[counted]
    regression = _Regression(problem, equations, regressors, counted)

    rows = [regression.of_channel(channel) for channel in range(structure.n)]
    estimate, covariance, curves, errors = map(np.array, zip(*rows, strict=True))
    links, known = (
        Coefficients(estimate[:, columns], covariance[:, columns[..., None], columns[:, None]], columns)
        for columns in source_columns(structure)
    )
    freedom = max(len(regressors) - regressors.shape[1] - 1, 1)
    return Debiased(links, known, curves, Residuals(errors.T, regressors, freedom))


def _without_wakes(past: np.ndarray) -> np.ndarray:
    """(sample,) False for the few of outlying leverage, which follow huge shocks.

    They would hold most of what is known of a link from the channel that was struck, and the robust errors let no few
    samples prove a link. The choice looks only at the regressors, so it biases nothing.
    """
    kept = np.ones(len(past), bool)
    highest = max(_MOST_LEVERAGE, _TIMES_THE_MEAN * past.shape[1] / len(past))
    while True:
        outlying = kept & (((past @ inverse_root(past[kept].T @ past[kept])) ** 2).sum(1) > highest)
        if not outlying.any() or (kept & ~outlying).mean() < _LEAST_KEPT:
            return kept
        kept &= ~outlying


def _expected_latent(equations: Equations, system: System, u: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """(trial, time, m): what the past foretells of the errors along the loadings, by a long autoregression."""
    n = system.n
    errors = (equations.errors(system) - u @ system.B.T)[..., :n] * equations.weight
    along = errors @ np.linalg.solve(system.sigma1, system.A[:n, n:])
    past = np.concatenate([delay(along, lag) for lag in range(1, _LATENT_LAGS + 1)], axis=-1)
    return past @ np.linalg.lstsq(past[counted], along[counted])[0]


class _Regression:
    def __init__(self, problem: Problem, equations: Equations, regressors: np.ndarray, counted: np.ndarray) -> None:
        self._structure = problem.structure
        self._batch = equations.batch
        self._regressors = regressors
        self._counted = counted
        self._gram = regressors.T @ regressors
        self._root = inverse_root(self._gram.copy())
        self._columns = source_columns(problem.structure)[0]

    def of_channel(self, channel: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Its coefficients, their covariance, its order's curve and its errors."""
        structure, own = self._structure, self._columns[channel]
        knots, between = _interpolation(structure.alpha[channel])
        series = self._batch.x[..., [channel]]
        targets = difference(series, knots, structure.memory, self._batch.running)[self._counted]
        root = self._free_root(channel)
        at_knots = targets.T @ self._regressors @ root @ root.T
        errors = targets - self._regressors @ at_knots.T
        freedom = max(len(errors) - root.shape[1], 1)
        variance = _squares(errors, between) / freedom

        coefficients = between @ at_knots
        mean_information = self._mean_information(knots, between, coefficients[:, own].sum(1))
        curve = -(freedom * np.log(variance) + np.log1p(mean_information)) / 2
        probability = order_probabilities(curve) if len(curve) > 1 else np.ones(1)
        coefficients[:, own] += memory_share(between @ knots, len(own), structure.memory)

        mean = probability @ coefficients
        moved = coefficients - mean
        covariance = probability @ variance * (root @ root.T) + moved.T * probability @ moved
        return mean, covariance, np.broadcast_to(curve - curve.max(), ORDERS.shape), errors @ (probability @ between)

    def _free_root(self, channel: int) -> np.ndarray:
        """A root of the inverse Gram matrix of the regressors that the mask leaves, with rows of zeros for the rest."""
        free = np.ones(len(self._gram), bool)
        free[self._columns] = self._structure.free[channel, : self._structure.n, None]
        if free.all():
            return self._root
        return np.eye(len(free))[:, free] @ inverse_root(self._gram[np.ix_(free, free)])

    def _mean_information(self, knots: np.ndarray, between: np.ndarray, own_coupling: np.ndarray) -> np.ndarray:
        """(order,) on the channel's mean. Integrating the mean out, as REML does, takes a bias out of the order."""
        counts = self._counted.sum(0)
        of_step = psi(knots, len(counts), self._structure.memory).cumsum(0)
        level = counts @ of_step / counts.sum()
        scatter = _squares((of_step - level) * np.sqrt(counts)[:, None], between)
        return scatter + counts.sum() * (between @ level - own_coupling) ** 2


def _interpolation(fixed_order: float) -> tuple[np.ndarray, np.ndarray]:
    """The orders at which to take the difference, and the matrix that takes it from those to all that are possible."""
    if np.isnan(fixed_order):
        return _KNOTS, CubicSpline(_KNOTS, np.eye(len(_KNOTS)))(ORDERS)
    return np.array([fixed_order]), np.eye(1)


def _squares(at_knots: np.ndarray, between: np.ndarray) -> np.ndarray:
    """(order,) sums of squares, of a series (sample, knot)."""
    return ((np.linalg.qr(at_knots, mode="r") @ between.T) ** 2).sum(0) + np.finfo(float).tiny
