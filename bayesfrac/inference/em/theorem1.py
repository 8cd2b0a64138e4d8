"""The M-step: Theorem 1's regression, with a prior, and with the orders as one more column.

A *table* is (N, column + 1): each node's coefficients as in `dynamics.rows`, and then its order. A *vector* holds the
table and then sigma1.
"""

from collections.abc import Callable
from functools import cached_property
from math import isqrt, prod
from typing import NamedTuple

import numpy as np

from bayesfrac.dynamics.fractional import ORDER_BOUNDS
from bayesfrac.dynamics.rows import table_of, with_rows
from bayesfrac.dynamics.structure import shape_noise
from bayesfrac.dynamics.system import System
from bayesfrac.inference.em.expected_sums import ExpectedSums
from bayesfrac.inference.em.input_step import penalised_log_likelihood
from bayesfrac.inference.em.regression import ChannelRegression, LatentRegression
from bayesfrac.inference.em.smoother import States
from bayesfrac.inference.equations import Equations
from bayesfrac.inference.gaussian_prior import GaussianPrior

_LARGEST_ORDER_STEP = 0.3
"""The orders enter the regression by their slopes, which hold only so far."""


class Objective(NamedTuple):
    """What EM maximises: the log-likelihood with z integrated out, a cost for each input that fires, and the prior."""

    equations: Equations
    prior: GaussianPrior
    noise: str
    penalty: float


class Theorem1:
    """The expected regression at one system. It does the work for `update` and `gradient` only when they are used."""

    def __init__(self, objective: Objective, states: States) -> None:
        self.objective, self.states = objective, states
        self.system = system = states.smoother.system
        self.table = table_of(system)
        self.vector = np.concatenate([self.table, system.sigma1], axis=None)
        self._whitening = states.smoother.whitening[: system.n, : system.n]
        self._precision = self._whitening.T @ self._whitening
        prior = objective.prior
        self._samples = objective.equations.count + prior.noise_samples
        self._prior_pull = prior.pull(self.table)
        noise_cost = prior.noise_samples * (states.smoother.noise_log_det + self._precision.trace())
        prior_cost = (np.vdot(self.table - prior.centre, self._prior_pull) + noise_cost) / 2
        self.value = float(penalised_log_likelihood(states, objective.penalty) - prior_cost)
        if not np.isfinite(self.value):
            raise FloatingPointError

    def update(self, share: float = 1.0) -> System:
        """The next system. Without a prior, and at fixed orders, this is Theorem 1:

        [A B] = E[D s (s, u)'] E[(s, u) (s, u)']^-1,   sigma1 = E[e e'] / T
        """
        change = self.solver(self.gradient)
        system = self.moved(share * self.trusted_share(change) * change)
        scatter = self.sums.scatter_under(system) + self.objective.prior.noise_samples * np.eye(system.n)
        return system._replace(sigma1=shape_noise(scatter / self._samples, self.objective.noise))

    def at_fixed_orders(self) -> "Theorem1":
        """The same regression, of the coefficients and the noise alone."""
        prior = self.objective.prior.holding(np.ones(len(self.table), bool))
        return Theorem1(self.objective._replace(prior=prior), self.states)

    @cached_property
    def sums(self) -> ExpectedSums:
        return ExpectedSums(self.states)

    @cached_property
    def gradient(self) -> np.ndarray:
        """That of the expected log posterior, which by Fisher's identity is that of the objective itself."""
        whitening, precision = self._whitening, self._precision
        by_noise = whitening.T @ self.sums.white_scatter() @ whitening - self._samples * precision
        by_noise += self.objective.prior.noise_samples * precision @ precision
        by_table = self._table_gradient * self._active_prior.free
        return np.concatenate([by_table, shape_noise(by_noise / 2, self.objective.noise)], axis=None)

    @cached_property
    def solver(self) -> Callable[[np.ndarray], np.ndarray]:
        """Solves the normal equations: it takes a gradient to the change of the vector that it calls for."""
        return self._solver(self._active_prior)

    def change_within_bounds(self, share: float) -> np.ndarray:
        """The M-step's change, with those orders held that even this share of it would take past a bound.

        The coefficients move to make up for the orders, so a step that is cut off at a bound can fall.
        """
        prior, change = self._active_prior, self.solver(self.gradient)
        while True:
            alpha = self.system.alpha + share * _split(change, self.table.shape)[0][:, -1]
            leaving = (alpha != alpha.clip(*ORDER_BOUNDS)) & prior.free[:, -1]
            if not leaving.any():
                return change
            prior = prior.holding(leaving)
            change = self._solver(prior)(self.gradient)

    def trusted_share(self, change: np.ndarray) -> float:
        """How much of a change keeps the orders' steps small enough."""
        return _LARGEST_ORDER_STEP / max(abs(_split(change, self.table.shape)[0][:, -1]).max(), _LARGEST_ORDER_STEP)

    def moved(self, change: np.ndarray) -> System:
        table, sigma1 = _split(self.vector + change, self.table.shape)
        alpha = np.where(self._active_prior.free[:, -1], table[:, -1].clip(*ORDER_BOUNDS), self.system.alpha)
        return with_rows(self.system, table[:, :-1])._replace(alpha=alpha, sigma1=(sigma1 + sigma1.T) / 2)

    @cached_property
    def _table_gradient(self) -> np.ndarray:
        return self.sums.gradient() - self._prior_pull

    @cached_property
    def _active_prior(self) -> GaussianPrior:
        """An order that presses on a bound is held there."""
        (low, high), alpha, push = ORDER_BOUNDS, self.system.alpha, self._table_gradient[:, -1]
        return self.objective.prior.holding((alpha <= low) & (push < 0) | (alpha >= high) & (push > 0))

    def _solver(self, prior: GaussianPrior) -> Callable[[np.ndarray], np.ndarray]:
        n, sigma1, shape, samples = self.system.n, self.system.sigma1, self.table.shape, self._samples
        channels = ChannelRegression(self.sums.channel_moments, self._precision, prior)
        latents = LatentRegression(self.sums.latent_moments(), prior)

        def solve(gradient: np.ndarray) -> np.ndarray:
            by_table, by_noise = _split(gradient, shape)
            noise = 2 / samples * sigma1 @ by_noise @ sigma1
            return np.concatenate([channels.solve_roughly(by_table[:n]), latents.solve(by_table[n:]), noise], axis=None)

        return solve


def _split(vector: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The table, which has this shape, and sigma1."""
    table, sigma1 = np.split(vector, [prod(shape)])
    return table.reshape(shape), sigma1.reshape(isqrt(len(sigma1)), -1)
