"""The E-step: the latent states and inputs under given parameters, the likelihood, and the M-step's sums."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesfrac.dynamics.system import System
from bayesfrac.inference.em.equations import Equations, inner
from bayesfrac.inference.em.positive import invert
from bayesfrac.inference.em.smoother import Smoother, earlier
from bayesfrac.inference.em.sparse_inputs import fire

EXACT = 1e-5
"""In nats of log-likelihood."""
_AWAY_FROM_THE_ENDS = 100
"""There one step of the smoother is exact, and new inputs change little else. So it may stop this much sooner."""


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
    """Without `start`, Lemma 1 gives the first estimate of z. `enough` is for `Smoother.correct`.

    Within, series are (trial, node, time).
    """

    def __init__(
        self, equations: Equations, system: System, penalty: float, start: States | None = None, enough: float = EXACT
    ) -> None:
        self.equations = equations
        self.system = system
        self.penalty = penalty
        self.noise_precision, self.noise_log_det = invert(system.sigma1)
        self._slope = equations.differences(system.alpha[: system.n])[1].mT
        self._weight = equations.weight.mT

        errors = equations.errors(system).mT
        z = errors[:, :0]
        u = np.zeros((len(errors), system.B.shape[1], errors.shape[-1])) if start is None else start.u.mT
        if system.B.size:
            errors -= system.B @ u
        if system.m:
            self.smoother = Smoother(equations, system, self.noise_precision)
            z = self.smoother.lemma1(errors) if start is None else start.z.mT
            errors += self.smoother.effect(z)
        self.states = self._smooth(z, u, errors, enough)
        if system.B.size:
            # The lasso takes the steps one by one, so neighbours that fire together can overshoot.
            updated = self._with_new_inputs(self.states, enough)
            self.states = max(updated, self.states, key=lambda states: states.log_likelihood)

    def channel_moments(self) -> Moments:
        equations, n, m = self.equations, self.system.n, self.system.m
        series = np.concatenate([self.states.errors.mT[:, :n], self._slope, *self._other_regressors], axis=1)
        series *= self._weight
        sums, with_past = inner(series.mT, series.mT), inner(series.mT, equations.past)
        error, slope, other = slice(n), slice(n, 2 * n), slice(2 * n, None)
        if m:
            uncertainty = equations.count * self.smoother.spectrum.uncertainty[2 * m :, 2 * m :]
            effect = np.zeros((len(sums), m))
            effect[error] = -self.system.A[:n, n:]
            effect[other][:m] = np.eye(m)
            sums += effect @ uncertainty @ effect.T
        with_regressors = np.concatenate([with_past, sums[:, other]], axis=1)
        of_past = np.concatenate([equations.past_gram, with_past[other].T], axis=1)
        return Moments(
            gram=np.concatenate([of_past, with_regressors[other]]),
            cross=with_regressors[error],
            scatter=sums[error, error],
            slope_cross=with_regressors[slope],
            slope_gram=sums[slope, slope],
            error_slope=sums[error, slope],
        )

    def latent_moments(self) -> Moments:
        """The latent nodes hear only the newest sample of x, so the columns of the older ones are left out."""
        equations, smoother, n, m = self.equations, self.smoother, self.system.n, self.system.m
        own = self.states.errors.mT[:, n:], smoother.order_slope(self.states.z.mT)
        series = np.concatenate([*own, equations.past.mT[:, :n], *self._other_regressors], axis=1)
        series *= np.sqrt(equations.latent_weight.mT)
        sums = inner(series.mT, series.mT)

        error, slope, regressor = slice(m), slice(m, 2 * m), slice(2 * m, None)
        uncertain = np.arange(3 * m)
        uncertain[2 * m :] += n
        sums[uncertain[:, None], uncertain] += equations.count * smoother.spectrum.uncertainty
        return Moments(
            gram=sums[regressor, regressor],
            cross=sums[error, regressor],
            scatter=sums[error, error],
            slope_cross=sums[slope, regressor],
            slope_gram=sums[slope, slope],
            error_slope=sums[error, slope],
        )

    def _smooth(self, z: np.ndarray, u: np.ndarray, errors: np.ndarray, enough: float) -> States:
        system = self.system
        log_det = self.noise_log_det
        if system.m:
            z, errors = self.smoother.correct(errors, z, enough)
            log_det += self.smoother.spectrum.log_volume
        constant = self.equations.count * (system.n * np.log(2 * np.pi) + log_det)
        cost = constant + np.vdot(errors, self._weigh(errors)) + self.penalty**2 * np.count_nonzero(u)
        return States(z.mT, u.mT, errors.mT, float(-cost / 2))

    def _with_new_inputs(self, states: States, enough: float) -> States:
        B, gram = self.system.B, self._input_gram()
        errors, before = states.errors.mT, states.u.mT
        evidence = (B.T @ self._weigh(errors) + gram @ before) * self._weight
        u = fire(gram, evidence.mT, self.penalty).mT
        return self._smooth(states.z.mT, u, errors - B @ (u - before), _AWAY_FROM_THE_ENDS * enough)

    def _input_gram(self) -> np.ndarray:
        """z could explain part of a lone input too, and this allows for that."""
        B, n, m = self.system.B, self.system.n, self.system.m
        gram = B[:n].T @ self.noise_precision @ B[:n] + B[n:].T @ B[n:]
        if not m:
            return gram
        shared = np.concatenate([B[n:], np.zeros_like(B[n:]), -self.smoother.weighed_loadings.T @ B[:n]])
        return gram - shared.T @ self.smoother.spectrum.uncertainty @ shared

    def _weigh(self, errors: np.ndarray) -> np.ndarray:
        """The errors times their precision."""
        n = self.system.n
        observed = self.noise_precision @ errors[:, :n] * self._weight
        return np.concatenate([observed, errors[:, n:] * self.equations.latent_weight.mT], axis=1)

    @cached_property
    def _other_regressors(self) -> tuple[np.ndarray, ...]:
        return earlier(self.states.z.mT), self.states.u.mT, self.equations.known.mT
