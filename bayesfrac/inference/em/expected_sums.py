"""The expected sufficient statistics: the sums over time that the M-step needs.

The error in the smoothed states adds to each sum that involves them. A *slope* is an equation's derivative by its
node's order.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesfrac.dynamics.fractional import advance, difference_slope
from bayesfrac.dynamics.system import System
from bayesfrac.inference.em.smoother import States
from bayesfrac.inference.equations import inner


class Moments(NamedTuple):
    """What the normal equations of a group of rows are made of."""

    gram: np.ndarray  # (column, column) regressors with regressors
    slope_cross: np.ndarray  # (row, column) slopes with regressors
    slope_gram: np.ndarray  # (row, row) slopes with slopes


class ExpectedSums:
    def __init__(self, states: States) -> None:
        self.states = states
        self.equations, self.system = states.smoother.equations, states.smoother.system
        self._covariances = states.smoother.steady_state.covariances
        self._others = np.concatenate([states.z, states.u, self.equations.known], axis=2)
        """The regressors beside the channels' past."""

    def gradient(self) -> np.ndarray:
        """That of the expected log-likelihood by the table of coefficients and orders."""
        smoother, covariances, count, n = self.states.smoother, self._covariances, self.equations.count, self.system.n
        weighted = (self.states.errors * smoother.weight) @ smoother.whitening
        by_others = inner(weighted, self._others)
        by_z = by_others[:, : self.system.m]
        by_z -= count * smoother.whitening.T @ smoother.of_z @ covariances.earlier
        by_z[n:] += count * covariances.difference_with_earlier
        by_order = -np.einsum("rti,rti->i", weighted, self._slopes)
        by_order[n:] += count * np.vecdot(smoother.of_z[n:], covariances.slope_with_earlier)
        by_order[n:] -= count * covariances.slope_with_difference
        return np.column_stack([inner(weighted, self.equations.past), by_others, by_order])

    def white_scatter(self) -> np.ndarray:
        """The channels' whitened errors with themselves."""
        n = self.system.n
        return self._scatter(self.states.errors[..., :n], self.states.smoother.of_z[:n])

    def scatter_under(self, system: System) -> np.ndarray:
        """The channels' errors with themselves, under other coefficients and orders."""
        n, states = system.n, self.states
        errors = self.equations.errors(system)[..., :n] - states.z @ system.A[:n, n:].T - states.u @ system.B[:n].T
        return self._scatter(errors, system.A[:n, n:])

    @cached_property
    def channel_moments(self) -> Moments:
        equations, n, m = self.equations, self.system.n, self.system.m
        series = np.concatenate([self._slopes[..., :n], self._others], axis=2) * equations.weight
        sums, with_past = inner(series, series), inner(series, equations.past)
        sums[n : n + m, n : n + m] += equations.count * self._covariances.earlier
        with_regressors = np.hstack([with_past, sums[:, n:]])
        of_past = np.hstack([equations.past_gram, with_past[n:].T])
        return Moments(np.vstack([of_past, with_regressors[n:]]), with_regressors[:n], sums[:n, :n])

    def latent_moments(self) -> Moments:
        """The latent nodes hear only the newest sample of x, so the columns of the older ones are left out."""
        equations, covariances, n, m = self.equations, self._covariances, self.system.n, self.system.m
        series = np.concatenate([self._slopes[..., n:], equations.past[..., :n], self._others], axis=2)
        sums, z = inner(series * equations.latent_weight, series), slice(m + n, 2 * m + n)
        sums[:m, :m] += equations.count * np.diag(covariances.slope)
        sums[:m, z] += equations.count * covariances.slope_with_earlier
        sums[z, z] += equations.count * covariances.earlier
        return Moments(sums[m:, m:], sums[:m, m:], sums[:m, :m])

    def _scatter(self, errors: np.ndarray, loadings: np.ndarray) -> np.ndarray:
        of_states = self.equations.count * loadings @ self._covariances.earlier @ loadings.T
        return inner(errors * self.equations.weight, errors) + of_states

    @cached_property
    def _slopes(self) -> np.ndarray:
        channels, latent = np.split(self.system.alpha, [self.system.n])
        of_states = advance(difference_slope(self.states.z, latent, self.equations.memory))
        return np.concatenate([self.equations.order_slope(channels), of_states], axis=2)
