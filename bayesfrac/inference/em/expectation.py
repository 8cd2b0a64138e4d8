"""The E-step: the latent states and inputs under given parameters, the likelihood, and the M-step's sums."""

from typing import NamedTuple

import numpy as np

from bayesfrac.dynamics.fractional import delay
from bayesfrac.dynamics.system import System
from bayesfrac.inference.em.equations import Equations, inner
from bayesfrac.inference.em.smoother import Smoother
from bayesfrac.inference.em.sparse_inputs import fire


class States(NamedTuple):
    z: np.ndarray  # (trial, time, m)
    u: np.ndarray  # (trial, time, p). Row t drives step t
    errors: np.ndarray  # (trial, time, N) of each equation, given z and u
    log_likelihood: float
    """Of x given u, less `penalty ** 2 / 2` for each input that fired."""


class Moments(NamedTuple):
    """Expected sums over time for a group of equations. A slope is an error's derivative by its node's order."""

    gram: np.ndarray  # (column, column) regressors with regressors
    cross: np.ndarray  # (row, column) errors with regressors
    scatter: np.ndarray  # (row, row) errors with errors
    slope_cross: np.ndarray  # (row, column) slopes with regressors
    slope_gram: np.ndarray  # (row, row) slopes with slopes
    error_slope: np.ndarray  # (row, row) errors with slopes


class Expectation:
    """Without `earlier` states to start from, Lemma 1 gives the first estimate of z."""

    def __init__(self, equations: Equations, system: System, penalty: float, earlier: States | None = None) -> None:
        self.equations = equations
        self.system = system
        self.penalty = penalty
        self.smoother = Smoother(equations, system)
        self._slope = equations.differences(system.alpha[: system.n])[1]
        self._undriven = equations.errors(system)
        self._constant = self._normaliser()

        if earlier is None:
            z = self.smoother.lemma1(self._undriven) if system.m else self._undriven[..., :0]
            self.states = self._smooth(z, np.zeros((*z.shape[:2], system.B.shape[1])))
        else:
            self.states = self._smooth(earlier.z, earlier.u)
        if system.B.size:
            # The lasso takes the steps one by one, so neighbours that fire together can overshoot.
            updated = self._smooth(self.states.z, self._input_step(self.states))
            self.states = max(updated, self.states, key=lambda states: states.log_likelihood)

    def channel_moments(self) -> Moments:
        equations, n = self.equations, self.system.n
        others = self._other_regressors() * equations.weight
        errors = self.states.errors[..., :n] * equations.weight
        slope = self._slope * equations.weight
        mixed = inner(others, equations.past)
        gram = np.block([[equations.past_gram, mixed.T], [mixed, inner(others, others)]])
        cross = np.hstack([inner(errors, equations.past), inner(errors, others)])
        scatter = inner(errors, errors)
        if self.system.m:
            z = self._latent_columns()
            uncertainty = equations.count * self.smoother.average(self.smoother.covariance)
            loadings = self.system.A[:n, n:]
            gram[z, z] += uncertainty
            cross[:, z] -= loadings @ uncertainty
            scatter += loadings @ uncertainty @ loadings.T
        slope_cross = np.hstack([inner(slope, equations.past), inner(slope, others)])
        return Moments(gram, cross, scatter, slope_cross, inner(slope, slope), inner(errors, slope))

    def latent_moments(self) -> Moments:
        """The latent nodes hear only the newest sample of x, so the columns of the older ones are left out."""
        equations, smoother, n = self.equations, self.smoother, self.system.n
        regressors = np.concatenate([equations.past[..., :n], self._other_regressors()], axis=-1)
        series = np.concatenate([self.states.errors[..., n:], smoother.order_slope(self.states.z), regressors], axis=-1)
        sums = inner(series * equations.latent_weight, series)

        m = self.system.m
        error, slope, regressor = slice(m), slice(m, 2 * m), slice(2 * m, None)
        uncertain = np.r_[: 2 * m, 2 * m + n : 3 * m + n]
        sums[np.ix_(uncertain, uncertain)] += equations.count * smoother.equation_uncertainty()
        return Moments(
            gram=sums[regressor, regressor],
            cross=sums[error, regressor],
            scatter=sums[error, error],
            slope_cross=sums[slope, regressor],
            slope_gram=sums[slope, slope],
            error_slope=sums[error, slope],
        )

    def _smooth(self, z: np.ndarray, u: np.ndarray) -> States:
        errors = self._undriven - u @ self.system.B.T
        if self.system.m:
            z = self.smoother.correct(errors, z)
            errors += self.smoother.effect(z)
        misfit = np.vdot(errors, self.smoother.weigh(errors))
        return States(z, u, errors, float(self._constant - (misfit + self.penalty**2 * np.count_nonzero(u)) / 2))

    def _input_step(self, states: States) -> np.ndarray:
        """z could explain part of a lone input too, and the Gram matrix allows for that."""
        smoother, B, n = self.smoother, self.system.B, self.system.n
        weighed = smoother.noise_precision @ B[:n]
        gram = B[:n].T @ weighed + B[n:].T @ B[n:]
        if self.system.m:
            shared = B[n:].T @ smoother.operator - smoother.lag * (weighed.T @ smoother.loadings[:n])
            gram -= smoother.average(shared @ smoother.covariance @ shared.conj().mT)
        evidence = smoother.weigh(states.errors) @ B + states.u @ gram
        return fire(gram, evidence * self.equations.weight, self.penalty)

    def _normaliser(self) -> float:
        log_det = 2 * np.log(np.diag(np.linalg.cholesky(self.system.sigma1))).sum()
        log_volume = self.smoother.log_volume() if self.system.m else 0.0
        return -self.equations.count * (self.system.n * np.log(2 * np.pi) + log_det + log_volume) / 2

    def _other_regressors(self) -> np.ndarray:
        return np.concatenate([delay(self.states.z), self.states.u, self.equations.known], axis=-1)

    def _latent_columns(self) -> slice:
        first = self.equations.past.shape[-1]
        return slice(first, first + self.system.m)
