"""Theorem 1 as printed: the M-step on Lemma 1's moments. A row of coefficients is laid out as in `dynamics.rows`."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from bayesfrac.dynamics.fractional import delay
from bayesfrac.dynamics.rows import Columns, free_coefficients, lay_out, with_rows
from bayesfrac.dynamics.structure import KNOWN_SD, Structure
from bayesfrac.dynamics.system import System
from bayesfrac.inference.equations import Equations, inner
from bayesfrac.inference.lemma1 import INITIAL_VARIANCE, Filtered, total

_JITTER = 1e-13


class Constraints(NamedTuple):
    free: np.ndarray  # (N, column) False where fixed at zero
    ridge: np.ndarray  # (N, column) prior precision
    noise: str

    @classmethod
    def of(cls, structure: Structure, shrinkage: float) -> "Constraints":
        """The paper has no prior, which is `shrinkage` 0. It multiplies the precision of terms between channels."""
        n = structure.n
        between = np.ones((structure.nodes, structure.nodes))
        between[:n, :n] = np.where(np.eye(n), 1.0, shrinkage)
        of_lags = between[:n, :n] / structure.lag_sd() ** 2
        ridge = lay_out(structure, between / structure.coupling_sd() ** 2, of_lags, 1.0, KNOWN_SD**-2)
        return cls(free_coefficients(structure), ridge if shrinkage else np.zeros_like(ridge), structure.noise)


def theorem1(system: System, equations: Equations, latents: Filtered, u: np.ndarray, rules: Constraints) -> System:
    """New parameters from the expected regression of D x and D z on (x, z, u)[t-1].

    [A B] = E[D s (s, u)'] E[(s, u) (s, u)']^-1,   sigma = E[(D s - A s - B u) (D s - A s - B u)'] / T
    """
    n, m, columns, covariances = system.n, system.m, Columns.of_system(system), latents.covariances
    regressors = np.concatenate([equations.past, delay(latents.filtered), delay(u), equations.known], axis=2)
    ridge = rules.ridge * system.noise().diagonal()[:, None]

    def regress(nodes: slice, target: np.ndarray, weight: np.ndarray, carried: np.ndarray) -> tuple[np.ndarray, ...]:
        """The rows, and the scatter of their errors. `carried` is how the target depends on the error in z[t-1]."""
        uncertainty = total(covariances.filtered, weight[:, 1:]) + weight[:, 0].sum() * INITIAL_VARIANCE * np.eye(m)
        gram, cross = inner(regressors * weight, regressors), inner(target * weight, regressors)
        gram[columns.z, columns.z] += uncertainty
        cross[:, columns.z] += carried @ uncertainty
        cross[:, columns.u] += ridge[nodes, columns.u] * system.B[nodes]  # B is drawn towards its last value
        rows = _solve_rows(gram, cross, ridge[nodes], rules.free[nodes])
        errors, miss = target - regressors @ rows.T, rows[:, columns.z] - carried
        return rows, inner(errors * weight, errors) + miss @ uncertainty @ miss.T

    weight, latent_weight = equations.weight, equations.latent_weight
    channel_rows, scatter1 = regress(slice(n), equations.difference(system.alpha[:n]), weight, np.zeros((n, m)))
    latent_rows, scatter2 = regress(slice(n, None), latents.difference, latent_weight, -np.diag(system.alpha[n:]))
    scatter2 += total(covariances.filtered + covariances.memory, latent_weight)
    new = with_rows(system, np.vstack([channel_rows, latent_rows]))
    return new._replace(sigma1=scatter1 / weight.sum(), sigma2=scatter2 / latent_weight.sum())


def _solve_rows(gram: np.ndarray, cross: np.ndarray, ridge: np.ndarray, free: np.ndarray) -> np.ndarray:
    rows = np.zeros_like(cross)
    for row, kept in enumerate(free):
        if kept.any():
            matrix = gram + np.diag(ridge[row] + _JITTER * gram.diagonal() + 1e-200)
            root = cho_factor(matrix[np.ix_(kept, kept)], check_finite=False)
            rows[row, kept] = cho_solve(root, cross[row, kept], check_finite=False)
    return rows
