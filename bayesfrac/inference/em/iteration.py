"""One iteration of EM, as a point on the objective with its gradient and the M-step that leaves it."""

from dataclasses import dataclass
from functools import cached_property
from math import isfinite, isqrt, prod

import numpy as np

from bayesfrac.dynamics.fractional import ORDER_BOUNDS
from bayesfrac.dynamics.rows import Columns, blank_system, table_of, with_rows
from bayesfrac.dynamics.structure import Structure, shape_noise
from bayesfrac.dynamics.system import System
from bayesfrac.inference.em.expectation import EXACT, Expectation
from bayesfrac.inference.em.regression import ChannelRegression, LatentRegression
from bayesfrac.inference.em.sums import Sums
from bayesfrac.inference.em.whitened import Whitened
from bayesfrac.inference.equations import Equations
from bayesfrac.inference.gaussian_prior import Beliefs

_NOISE_PRIOR = 0.1
"""Unit noise counts as this many samples, which keeps sigma1 positive definite."""
_LARGEST_ORDER_STEP = 0.3


@dataclass(frozen=True)
class Objective:
    """What EM climbs: the log-likelihood with z integrated out, a cost for each input that fires, and the priors."""

    equations: Equations
    beliefs: Beliefs
    structure: Structure
    penalty: float

    @cached_property
    def columns(self) -> Columns:
        return Columns.of_system(blank_system(self.structure))

    @cached_property
    def orders(self) -> slice:
        """Where a point's vector holds them."""
        rows, width = self.beliefs.free.shape
        return slice(width - 1, rows * width, width)


class Point:
    """A vector holds the table of coefficients and orders, then sigma1."""

    def __init__(
        self, objective: Objective, table: np.ndarray, sigma1: np.ndarray, near: "Point | None", enough: float = EXACT
    ) -> None:
        self.objective = objective
        self.table, self.sigma1 = table, sigma1
        self.vector = np.concatenate([table, sigma1], axis=None)
        self.model = model = Whitened(table, sigma1, objective.columns)
        before = near.expectation if near else None
        self.expectation: Expectation = Expectation(objective.equations, model, objective.penalty, before, enough)
        trace_of_precision = np.vdot(model.mixing, model.mixing)
        noise_prior = -_NOISE_PRIOR / 2 * (model.noise_log_det + trace_of_precision)
        departure = table - objective.beliefs.centre
        self._prior_pull = objective.beliefs.curvature(departure)
        table_prior = -np.vdot(departure, self._prior_pull) / 2
        self.height = float(self.expectation.log_likelihood() + table_prior + noise_prior)
        if not isfinite(self.height):
            raise FloatingPointError

    @classmethod
    def at(cls, objective: Objective, system: System, near: "Point | None" = None) -> "Point":
        return cls(objective, table_of(system), system.sigma1, near)

    @cached_property
    def system(self) -> System:
        blank = blank_system(self.objective.structure)
        return with_rows(blank, self.table[:, :-1])._replace(alpha=self.model.alpha, sigma1=self.sigma1)

    @cached_property
    def sums(self) -> Sums:
        return Sums(self.expectation)

    def scatter(self) -> np.ndarray:
        """The expected sum of the outer products of the channels' errors."""
        root = self.sigma1 @ self.model.mixing.T
        return root @ self.sums.white_scatter() @ root.T

    @cached_property
    def gradient(self) -> np.ndarray:
        """That of the expected log-likelihood, which by Fisher's identity is that of the likelihood itself."""
        mixing, precision = self.model.mixing, self.model.noise_precision
        by_table = self._table_gradient * self.beliefs.free
        by_noise = mixing.T.dot(self.sums.white_scatter()).dot(mixing)
        by_noise += _NOISE_PRIOR * precision.dot(precision) - self.samples * precision
        return np.concatenate([by_table, shape_noise(by_noise / 2, self.objective.structure.noise)], axis=None)

    @cached_property
    def m_step(self) -> "MStep":
        return MStep(self, self.beliefs)

    def step_within_bounds(self, share: float) -> np.ndarray:
        """The M-step, with those orders held that even this share of it would take past a bound.

        The coefficients move to make up for the orders, so a step that is cut off at a bound can fall.
        """
        beliefs, step = self.beliefs, self.m_step(self.gradient)
        while True:
            alpha = self.model.alpha + share * step[self.objective.orders]
            leaving = (alpha != alpha.clip(*ORDER_BOUNDS)) & beliefs.free[:, -1]
            if not leaving.any():
                return step
            beliefs = beliefs.holding(leaving)
            step = MStep(self, beliefs)(self.gradient)

    def reach(self, step: np.ndarray) -> float:
        """How much of a step to try first. The orders' slopes hold only so far."""
        largest = max(map(abs, step[self.objective.orders].tolist()))
        return min(1.0, _LARGEST_ORDER_STEP / max(largest, 1e-300))

    def regressed(self) -> "Point":
        """The plain M-step in two parts: the table first, and then the noise that it leaves."""
        step = self.m_step(self.gradient)
        step[self.table.size :] = 0
        after = self.moved(self.reach(step) * step)
        sigma1 = (after.scatter() + _NOISE_PRIOR * np.eye(self.model.n)) / self.samples
        return Point(self.objective, after.table, shape_noise(sigma1, self.objective.structure.noise), after)

    def moved(self, step: np.ndarray, enough: float = EXACT) -> "Point":
        table, sigma1 = split(self.vector + step, self.table.shape)
        alpha = table[:, -1] if _within_bounds(table[:, -1]) else table[:, -1].clip(*ORDER_BOUNDS)
        table[:, -1] = np.where(self.beliefs.free[:, -1], alpha, self.model.alpha)
        return Point(self.objective, table, (sigma1 + sigma1.T) / 2, self, enough)

    @property
    def samples(self) -> float:
        return self.objective.equations.count + _NOISE_PRIOR

    @cached_property
    def _table_gradient(self) -> np.ndarray:
        return self.sums.gradient() - self._prior_pull

    @cached_property
    def beliefs(self) -> Beliefs:
        """An order that presses on a bound is held there."""
        low, high = ORDER_BOUNDS
        if _within_bounds(self.model.alpha):
            return self.objective.beliefs
        alpha, push = self.model.alpha, self._table_gradient[:, -1]
        return self.objective.beliefs.holding((alpha <= low) & (push < 0) | (alpha >= high) & (push > 0))


class MStep:
    """The linear map that takes a point's gradient to the M-step. It changes slowly from point to point."""

    def __init__(self, point: Point, beliefs: Beliefs) -> None:
        self.shape = point.table.shape
        self.sigma1 = point.sigma1
        self.samples = point.samples
        self.channels = ChannelRegression(point.sums.channel_moments, point.model.noise_precision, beliefs)
        self.latents = LatentRegression(point.sums.latent_moments(), beliefs) if point.model.m else None

    def __call__(self, gradient: np.ndarray) -> np.ndarray:
        n = len(self.sigma1)
        by_table, by_noise = split(gradient, self.shape)
        changes = [self.channels.solve_roughly(by_table[:n])]
        if self.latents:
            changes.append(self.latents.solve(by_table[n:]))
        return np.concatenate([*changes, 2 / self.samples * self.sigma1.dot(by_noise).dot(self.sigma1)], axis=None)


def _within_bounds(alpha: np.ndarray) -> bool:
    low, high = ORDER_BOUNDS
    orders = alpha.tolist()
    return low < min(orders) and max(orders) < high


def split(vector: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The table, which has this shape, and the noise."""
    size = prod(shape)
    return vector[:size].reshape(shape), vector[size:].reshape(isqrt(len(vector) - size), -1)


def channel_regression(equations: Equations, system: System, prior: Beliefs) -> ChannelRegression:
    """The normal equations of the channels' rows at `system`, with the latent states and inputs inferred there."""
    model = Whitened(table_of(system), system.sigma1, Columns.of_system(system))
    moments = Sums(Expectation(equations, model, penalty=4.0)).channel_moments
    return ChannelRegression(moments, model.noise_precision, prior)
