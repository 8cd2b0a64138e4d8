"""The model's equations on one data set, with all that stays the same from iteration to iteration."""

from functools import cached_property

import numpy as np

from bayesfrac.dynamics.fractional import advance, delay, difference, difference_slope
from bayesfrac.dynamics.system import Batch, System

_FIRST_STATE_WEIGHT = 0.01


class Equations:
    """Series are (trial, time, column), and row t of each belongs to the equation for step t."""

    def __init__(self, batch: Batch, lags: int, memory: int | None) -> None:
        self.batch = batch
        self.memory = memory
        self.weight = batch.weight[..., None] * 1.0
        self.count = float(batch.weight.sum())
        self.past = np.concatenate([delay(batch.x, lag) for lag in range(1, max(lags, 1) + 1)], axis=-1)
        self.known = delay(batch.known)

    @cached_property
    def past_gram(self) -> np.ndarray:
        counted = self.past[self.batch.weight > 0]
        return counted.T @ counted

    @cached_property
    def latent_weight(self) -> np.ndarray:
        """z[t] exists where the equation for x[t+1] sees it. A trial's first has a broad prior, not an equation."""
        return advance(self.weight) * np.where(self.weight > 0, 1.0, _FIRST_STATE_WEIGHT)

    def node_weight(self, m: int) -> np.ndarray:
        """(trial, time, n + m): how much each node's equation counts."""
        return np.concatenate([self.weight, self.latent_weight], axis=2).repeat([self.batch.x.shape[2], m], axis=2)

    def errors(self, system: System) -> np.ndarray:
        """(trial, time, N): the errors if z and u were zero."""
        n = system.n
        observed = self.difference(system.alpha[:n]) - self.past @ system.lagged_coupling().T
        errors = np.concatenate([observed, self.past[..., :n] @ -system.A[n:, :n].T], axis=2)
        return errors - self.known @ system.C.T

    def difference(self, alpha: np.ndarray) -> np.ndarray:
        """D x"""
        return difference(self.batch.x, alpha, self.memory, self.batch.running)

    def order_slope(self, alpha: np.ndarray) -> np.ndarray:
        """The slope of D x by the orders."""
        return difference_slope(self.batch.x, alpha, self.memory, self.batch.running)

    def differences(self, alpha: np.ndarray) -> np.ndarray:
        """(2, trial, time, n): D x, and its slope by the orders."""
        return np.array([self.difference(alpha), self.order_slope(alpha)])


def inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The sum over trials and time of the outer products of two series."""
    rows = left.shape[0] * left.shape[1]
    return left.reshape(rows, left.shape[2]).T @ right.reshape(rows, right.shape[2])
