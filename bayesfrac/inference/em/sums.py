"""The expected sums over time that the M-step needs. A slope is an error's derivative by its node's order."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesfrac.inference.em.expectation import Expectation
from bayesfrac.inference.equations import inner
from bayesfrac.inference.error_spectrum import Uncertainty


class Moments(NamedTuple):
    """What the curvature of a group of equations is made of."""

    gram: np.ndarray  # (column, column) regressors with regressors
    slope_cross: np.ndarray  # (row, column) slopes with regressors
    slope_gram: np.ndarray  # (row, row) slopes with slopes


class Sums:
    """Series are (trial, node, time). The error in the smoothed states adds to each sum that involves them."""

    def __init__(self, expectation: Expectation) -> None:
        self.expectation = expectation
        self.equations, self.model = expectation.equations, expectation.model
        z = expectation.z
        self._other_regressors = [z, expectation.u, self.equations.known.mT]
        self._latent_slope = expectation.smoother.order_slope(z) if self.model.m else z

    def gradient(self) -> np.ndarray:
        """That of the expected log-likelihood by the table of coefficients and orders."""
        model, weighed, count = self.model, self.expectation.weighed, self.equations.count
        n, m = model.n, model.m
        with_past = inner(weighed.mT, self.equations.past_in(weighed.dtype))
        sums = np.concatenate([with_past, self._with_errors[:, :-n]], axis=1, dtype=float)
        width = sums.shape[1] - n - m
        if m:
            uncertainty, by_z = self._uncertainty, sums[:, with_past.shape[1] :][:, :m]
            by_z -= self._unsure_with_earlier
            by_z[n:] += count * uncertainty.difference_with_earlier
        sums[:n] = model.mixing.T.dot(sums[:n])
        by_order = -sums.diagonal(width)
        if m:
            by_order[n:] += count * (
                np.vecdot(model.of_z[n:], uncertainty.slope_with_earlier) - uncertainty.own[:, 0, 1]
            )
        return np.concatenate([sums[:, :width], by_order[:, None]], axis=1)

    def white_scatter(self) -> np.ndarray:
        """The channels' whitened errors with themselves."""
        n = self.model.n
        scatter = self._with_errors[:n, -n:]
        if not self.model.m:
            return scatter
        return scatter + self._unsure_with_earlier[:n].dot(self.model.of_z[:n].T)

    @cached_property
    def channel_moments(self) -> Moments:
        equations, n, m = self.equations, self.model.n, self.model.m
        series = np.concatenate([self.expectation.slope, *self._other_regressors], axis=1)
        series *= equations.weight.mT
        sums, with_past = inner(series.mT, series.mT), inner(series.mT, equations.past)
        if m:
            sums[n : n + m, n : n + m] += equations.count * self._uncertainty.earlier
        with_regressors = np.concatenate([with_past, sums[:, n:]], axis=1)
        of_past = np.concatenate([equations.past_gram, with_past[n:].T], axis=1)
        return Moments(np.concatenate([of_past, with_regressors[n:]]), with_regressors[:n], sums[:n, :n])

    def latent_moments(self) -> Moments:
        """The latent nodes hear only the newest sample of x, so the columns of the older ones are left out."""
        equations, uncertainty, n, m = self.equations, self._uncertainty, self.model.n, self.model.m
        series = np.concatenate([self._latent_slope, equations.past.mT[:, :n], *self._other_regressors], axis=1)
        series *= np.sqrt(equations.latent_weight.mT)
        sums, z = inner(series.mT, series.mT), slice(m + n, 2 * m + n)
        sums[:m, :m] += equations.count * np.diag(uncertainty.own[:, 1, 1])
        sums[:m, z] += equations.count * uncertainty.slope_with_earlier
        sums[z, z] += equations.count * uncertainty.earlier
        return Moments(sums[m:, m:], sums[:m, m:], sums[:m, :m])

    @cached_property
    def _with_errors(self) -> np.ndarray:
        """Each equation's errors with the regressors other than x, all slopes, and the channels' errors."""
        weighed = self.expectation.weighed
        series = [*self._other_regressors, self.expectation.slope, self._latent_slope, weighed[:, : self.model.n]]
        return inner(weighed.mT, np.concatenate(series, axis=1, dtype=weighed.dtype).mT)

    @cached_property
    def _unsure_with_earlier(self) -> np.ndarray:
        """(N, m): the error in the smoothed z[t-1], by its effect on each equation and by itself."""
        return self.equations.count * self.model.of_z.dot(self._uncertainty.earlier)

    @property
    def _uncertainty(self) -> Uncertainty:
        return self.expectation.smoother.spectrum.uncertainty
