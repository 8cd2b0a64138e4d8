"""One iteration of EM, as a point on the objective with its gradient and the M-step that leaves it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesfrac.dynamics.fractional import ORDER_BOUNDS
from bayesfrac.dynamics.rows import rows_of, with_rows
from bayesfrac.dynamics.structure import shape_noise
from bayesfrac.dynamics.system import System
from bayesfrac.inference.em.beliefs import Beliefs
from bayesfrac.inference.em.equations import Equations
from bayesfrac.inference.em.expectation import Expectation, Moments, States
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

    def __init__(self, objective: Objective, system: System, earlier: States | None = None) -> None:
        self.objective = objective
        self.system = system
        self.table = np.column_stack([rows_of(system), system.alpha])
        self.expectation = Expectation(objective.equations, system, objective.penalty, earlier)
        self.states = self.expectation.states
        self.noise_precision = self.expectation.smoother.noise_precision
        noise_prior = -_NOISE_PRIOR / 2 * (np.linalg.slogdet(system.sigma1)[1] + np.trace(self.noise_precision))
        self.height = self.states.log_likelihood + objective.beliefs.log_density(self.table) + float(noise_prior)
        if not np.isfinite(self.height):
            raise FloatingPointError

    @property
    def vector(self) -> np.ndarray:
        return np.r_[self.table.ravel(), self.system.sigma1.ravel()]

    @cached_property
    def moments(self) -> Moments:
        return self.expectation.channel_moments()

    @cached_property
    def gradient(self) -> np.ndarray:
        """That of the expected log-likelihood, which by Fisher's identity is that of the likelihood itself."""
        n, precision = self.system.n, self.noise_precision
        by_table = self._table_gradient * self._beliefs.free
        excess = self.moments.scatter + _NOISE_PRIOR * np.eye(n) - self._samples * self.system.sigma1
        by_noise = shape_noise(precision @ excess @ precision / 2, self.objective.noise)
        return np.r_[by_table.ravel(), by_noise.ravel()]

    def maximise(self, gradient: np.ndarray) -> np.ndarray:
        """The M-step for the point's own gradient. For another, it is the same linear map."""
        n, sigma1 = self.system.n, self.system.sigma1
        by_table, by_noise = self._split(gradient)
        change = self._channels.solve(by_table[:n])
        if self.system.m:
            change = np.vstack([change, self._latents.solve(by_table[n:])])
        return np.r_[change.ravel(), (2 / self._samples * sigma1 @ by_noise @ sigma1).ravel()]

    def reach(self, step: np.ndarray) -> float:
        """How much of a step to try first. The orders' slopes hold only so far."""
        largest = float(np.max(np.abs(self._split(step)[0][:, -1])))
        return min(1.0, _LARGEST_ORDER_STEP / max(largest, 1e-300))

    def regressed(self) -> "Point":
        """The plain M-step in two parts: the table first, and then the noise that it leaves."""
        step = self.maximise(self.gradient)
        step[self.table.size :] = 0
        after = self.moved(self.reach(step) * step)
        sigma1 = (after.moments.scatter + _NOISE_PRIOR * np.eye(self.system.n)) / self._samples
        system = after.system._replace(sigma1=shape_noise(sigma1, self.objective.noise))
        return Point(self.objective, system, after.states)

    def moved(self, step: np.ndarray) -> "Point":
        table, sigma1 = self._split(self.vector + step)
        alpha = np.where(self._beliefs.free[:, -1], np.clip(table[:, -1], *ORDER_BOUNDS), self.system.alpha)
        system = with_rows(self.system, table[:, :-1])._replace(alpha=alpha, sigma1=(sigma1 + sigma1.T) / 2)
        return Point(self.objective, system, self.states)

    @property
    def _samples(self) -> float:
        return self.objective.equations.count + _NOISE_PRIOR

    @cached_property
    def _table_gradient(self) -> np.ndarray:
        n = self.system.n
        gradient = -self.objective.beliefs.pull(self.table)
        gradient[:n] += likelihood_gradient(self.moments, self.noise_precision)
        if self.system.m:
            columns = LatentRegression.columns_of(self.objective.beliefs)
            gradient[n:, columns] += likelihood_gradient(self._latent_moments, np.eye(self.system.m))
        return gradient

    @cached_property
    def _beliefs(self) -> Beliefs:
        """An order that presses on a bound is held there."""
        low, high = ORDER_BOUNDS
        alpha, push = self.system.alpha, self._table_gradient[:, -1]
        free = self.objective.beliefs.free.copy()
        free[:, -1] &= ~((alpha <= low) & (push < 0) | (alpha >= high) & (push > 0))
        return self.objective.beliefs._replace(free=free)

    @cached_property
    def _latent_moments(self) -> Moments:
        return self.expectation.latent_moments()

    @cached_property
    def _channels(self) -> ChannelRegression:
        return ChannelRegression(self.moments, self.noise_precision, self._beliefs)

    @cached_property
    def _latents(self) -> LatentRegression:
        return LatentRegression(self._latent_moments, self._beliefs)

    def _split(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        table, noise = np.split(vector, [self.table.size])
        return table.reshape(self.table.shape), noise.reshape(self.system.sigma1.shape)
