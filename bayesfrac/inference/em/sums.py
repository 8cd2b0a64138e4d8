"""The expected sums over time that the M-step needs. A slope is an error's derivative by its node's order."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesfrac.inference.em.convolution import earlier
from bayesfrac.inference.em.equations import inner
from bayesfrac.inference.em.expectation import Expectation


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
        others = earlier(expectation.z), expectation.u, self.equations.known.mT
        self._other_regressors = np.concatenate(others, axis=1)

    def gradient(self) -> np.ndarray:
        """That of the expected log-likelihood by the table of coefficients and orders."""
        model, weighed = self.model, self.expectation.weighed
        n, m = model.n, model.m
        by_other = inner(weighed.mT, self._other_regressors.mT)
        by_order = np.empty((n + m, 1))
        by_order[:n, 0] = -np.vecdot(model.mixing.T @ weighed[:, :n], self.expectation.slope).sum(0)
        if m:
            uncertainty = self._uncertainty
            by_other[:n, :m] -= model.of_z[:n] @ uncertainty[2 * m :, 2 * m :]
            by_other[n:, :m] += uncertainty[:m, 2 * m :]
            by_order[n:, 0] = -np.vecdot(weighed[:, n:], self._latent_slope).sum(0) - uncertainty[:m].diagonal(m)
        gradient = np.concatenate([inner(weighed.mT, self.equations.past), by_other, by_order], axis=1)
        gradient[:n, :-1] = model.mixing.T @ gradient[:n, :-1]
        return gradient

    def white_scatter(self) -> np.ndarray:
        """The channels' whitened errors with themselves."""
        n, m = self.model.n, self.model.m
        errors = self.expectation.weighed[:, :n].mT
        scatter = inner(errors, errors)
        if m:
            loadings = self.model.of_z[:n]
            scatter += loadings @ self._uncertainty[2 * m :, 2 * m :] @ loadings.T
        return scatter

    @cached_property
    def channel_moments(self) -> Moments:
        equations, n, m = self.equations, self.model.n, self.model.m
        series = np.concatenate([self.expectation.slope, self._other_regressors], axis=1)
        series *= equations.weight.mT
        sums, with_past = inner(series.mT, series.mT), inner(series.mT, equations.past)
        if m:
            sums[n : n + m, n : n + m] += self._uncertainty[2 * m :, 2 * m :]
        with_regressors = np.concatenate([with_past, sums[:, n:]], axis=1)
        of_past = np.concatenate([equations.past_gram, with_past[n:].T], axis=1)
        return Moments(np.concatenate([of_past, with_regressors[n:]]), with_regressors[:n], sums[:n, :n])

    def latent_moments(self) -> Moments:
        """The latent nodes hear only the newest sample of x, so the columns of the older ones are left out."""
        equations, n, m = self.equations, self.model.n, self.model.m
        series = np.concatenate([self._latent_slope, equations.past.mT[:, :n], self._other_regressors], axis=1)
        series *= np.sqrt(equations.latent_weight.mT)
        sums = inner(series.mT, series.mT)
        uncertain = np.arange(2 * m)
        uncertain[m:] += n
        sums[uncertain[:, None], uncertain] += self._uncertainty[m:, m:]
        return Moments(sums[m:, m:], sums[:m, m:], sums[:m, :m])

    @cached_property
    def _latent_slope(self) -> np.ndarray:
        return self.expectation.smoother.order_slope(self.expectation.z).astype(float)

    @cached_property
    def _uncertainty(self) -> np.ndarray:
        return self.equations.count * self.expectation.smoother.spectrum.uncertainty
