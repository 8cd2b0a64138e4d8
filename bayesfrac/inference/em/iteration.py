"""One iteration of EM, as a point on the objective with its gradient and the M-step that leaves it."""

from functools import cached_property
from math import isqrt, prod
from typing import NamedTuple

import numpy as np

from bayesfrac.dynamics.fractional import ORDER_BOUNDS
from bayesfrac.dynamics.rows import rows_of, with_rows
from bayesfrac.dynamics.structure import shape_noise
from bayesfrac.dynamics.system import System
from bayesfrac.inference.em.beliefs import Beliefs
from bayesfrac.inference.em.equations import Equations
from bayesfrac.inference.em.expectation import EXACT, Expectation, Moments, States
from bayesfrac.inference.em.regression import ChannelRegression, LatentRegression, likelihood_gradient

_NOISE_PRIOR = 0.1
"""Unit noise counts as this many samples, which keeps sigma1 positive definite."""
_LARGEST_ORDER_STEP = 0.3


class Objective(NamedTuple):
    """What EM climbs: the log-likelihood with z integrated out, a cost for each input that fires, and the priors."""

    equations: Equations
    beliefs: Beliefs
    noise: str
    penalty: float


class Point:
    """A vector holds the table of coefficients and orders, then sigma1."""

    def __init__(
        self, objective: Objective, system: System, start: States | None = None, enough: float = EXACT
    ) -> None:
        self.objective = objective
        self.system = system
        self.table = np.concatenate([rows_of(system), system.alpha[:, None]], axis=1)
        self.vector = np.concatenate([self.table, system.sigma1], axis=None)
        self.expectation = Expectation(objective.equations, system, objective.penalty, start, enough)
        self.states = self.expectation.states
        self.noise_precision = self.expectation.noise_precision
        noise_prior = -_NOISE_PRIOR / 2 * (self.expectation.noise_log_det + self.noise_precision.trace())
        self._prior_pull = objective.beliefs.pull(self.table)
        table_prior = -np.vdot(self.table - objective.beliefs.centre, self._prior_pull) / 2
        self.height = float(self.states.log_likelihood + table_prior + noise_prior)
        if not np.isfinite(self.height):
            raise FloatingPointError

    @cached_property
    def moments(self) -> Moments:
        return self.expectation.channel_moments()

    @cached_property
    def gradient(self) -> np.ndarray:
        """That of the expected log-likelihood, which by Fisher's identity is that of the likelihood itself."""
        n, precision = self.system.n, self.noise_precision
        by_table = self._table_gradient * self.beliefs.free
        excess = self.moments.scatter + _NOISE_PRIOR * np.eye(n) - self.samples * self.system.sigma1
        by_noise = shape_noise(precision @ excess @ precision / 2, self.objective.noise)
        return np.concatenate([by_table, by_noise], axis=None)

    @cached_property
    def m_step(self) -> "MStep":
        return MStep(self)

    def reach(self, step: np.ndarray) -> float:
        """How much of a step to try first. The orders' slopes hold only so far."""
        largest = float(abs(split(step, self.table.shape)[0][:, -1]).max())
        return min(1.0, _LARGEST_ORDER_STEP / max(largest, 1e-300))

    def regressed(self) -> "Point":
        """The plain M-step in two parts: the table first, and then the noise that it leaves."""
        step = self.m_step(self.gradient)
        step[self.table.size :] = 0
        after = self.moved(self.reach(step) * step)
        sigma1 = (after.moments.scatter + _NOISE_PRIOR * np.eye(self.system.n)) / self.samples
        system = after.system._replace(sigma1=shape_noise(sigma1, self.objective.noise))
        return Point(self.objective, system, after.states)

    def moved(self, step: np.ndarray, enough: float = EXACT) -> "Point":
        table, sigma1 = split(self.vector + step, self.table.shape)
        alpha = np.where(self.beliefs.free[:, -1], table[:, -1].clip(*ORDER_BOUNDS), self.system.alpha)
        system = with_rows(self.system, table[:, :-1])._replace(alpha=alpha, sigma1=(sigma1 + sigma1.T) / 2)
        return Point(self.objective, system, self.states, enough)

    @property
    def samples(self) -> float:
        return self.objective.equations.count + _NOISE_PRIOR

    @cached_property
    def _table_gradient(self) -> np.ndarray:
        n = self.system.n
        gradient = -self._prior_pull
        gradient[:n] += likelihood_gradient(self.moments, self.noise_precision)
        if self.system.m:
            columns = self.objective.beliefs.latent_columns
            gradient[n:, columns] += likelihood_gradient(self.latent_moments, np.eye(self.system.m))
        return gradient

    @cached_property
    def beliefs(self) -> Beliefs:
        """An order that presses on a bound is held there."""
        low, high = ORDER_BOUNDS
        alpha, push = self.system.alpha, self._table_gradient[:, -1]
        free = self.objective.beliefs.free.copy()
        free[:, -1] &= ~((alpha <= low) & (push < 0) | (alpha >= high) & (push > 0))
        return self.objective.beliefs._replace(free=free)

    @cached_property
    def latent_moments(self) -> Moments:
        return self.expectation.latent_moments()


class MStep:
    """The linear map that takes a point's gradient to the M-step. It changes slowly from point to point."""

    def __init__(self, point: Point) -> None:
        self.shape = point.table.shape
        self.sigma1 = point.system.sigma1
        self.samples = point.samples
        self.channels = ChannelRegression(point.moments, point.noise_precision, point.beliefs)
        self.latents = LatentRegression(point.latent_moments, point.beliefs) if point.system.m else None

    def __call__(self, gradient: np.ndarray) -> np.ndarray:
        n = len(self.sigma1)
        by_table, by_noise = split(gradient, self.shape)
        changes = [self.channels.solve_roughly(by_table[:n])]
        if self.latents:
            changes.append(self.latents.solve(by_table[n:]))
        return np.concatenate([*changes, 2 / self.samples * self.sigma1 @ by_noise @ self.sigma1], axis=None)


def split(vector: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The table, which has this shape, and the noise."""
    size = prod(shape)
    return vector[:size].reshape(shape), vector[size:].reshape(isqrt(len(vector) - size), -1)
