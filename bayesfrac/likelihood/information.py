"""The derivatives of a `System`'s spectrum, in the form that `likelihood.fisher` takes."""

from typing import NamedTuple

import numpy as np

from bayesfrac.dynamics.fractional import gain_slope
from bayesfrac.dynamics.operator import operator_by_frequency
from bayesfrac.dynamics.rows import Columns, free_coefficients, table_of
from bayesfrac.dynamics.structure import Structure
from bayesfrac.dynamics.system import System
from bayesfrac.likelihood.fisher import Factors, Grid, information_from


class Sources(NamedTuple):
    """Where each kind of source begins. The coefficients come first, laid out as in `dynamics.rows`."""

    order: int  # N of them: a node's order has its own row as target
    noise: int  # n: sigma1[target, source]
    sensor: int  # n: their targets follow the N equations

    @classmethod
    def of(cls, system: System) -> "Sources":
        order = Columns.of_system(system).known.stop
        return cls(order, order + len(system.alpha), order + len(system.alpha) + system.n)


class Entries(NamedTuple):
    """A list of parameters: entries of `rows.table_of`, then of sigma1, then every sensor variance if there are any.

    An entry of sigma1 stands for itself and its mirror image, so one on the diagonal counts double.
    """

    row: np.ndarray
    column: np.ndarray
    noise: tuple[np.ndarray, np.ndarray]

    @classmethod
    def of(cls, structure: Structure) -> "Entries":
        """All that the model leaves free, in row order. Isotropic noise has an entry for each channel."""
        row, column = np.nonzero(np.column_stack([free_coefficients(structure), np.isnan(structure.alpha)]))
        first, second = np.tril_indices(structure.n) if structure.noise == "full" else np.diag_indices(structure.n)
        return cls(row, column, (first, second))

    def pick(self, score: System) -> np.ndarray:
        """A score as a vector, laid out as the information is."""
        by_noise = (score.sigma1 + score.sigma1.T)[self.noise]
        return np.r_[table_of(score)[self.row, self.column], by_noise, score.sensor_variance]

    def targets_and_sources(self, system: System) -> tuple[np.ndarray, np.ndarray]:
        at, sensors = Sources.of(system), np.arange(len(system.sensor_variance))
        source = np.where(self.column < at.order, self.column, at.order + self.row)
        target = np.r_[self.row, self.noise[0], len(system.alpha) + sensors]
        return target, np.r_[source, at.noise + self.noise[1], at.sensor + sensors]


def information(
    system: System, memory: int | None, grid: Grid, input_cov: np.ndarray, target: np.ndarray, source: np.ndarray
) -> np.ndarray:
    """(parameter, parameter), for those at (`target`, `source`). `input_cov` is that of inputs that count as noise."""
    return information_from(factors(system, memory, grid.omega, input_cov), grid, target, source)


def factors(system: System, memory: int | None, omega: np.ndarray, input_cov: np.ndarray) -> Factors:
    n = system.n
    count = system.B.shape[1] + system.C.shape[1]
    transfer = np.linalg.inv(operator_by_frequency(system, memory, omega))
    states = transfer @ system.noise(input_cov) @ transfer[:, :n].conj().mT
    white = np.linalg.inv(np.linalg.cholesky(states[:, :n] + system.sensor_covariance()))
    sensors = np.broadcast_to(np.eye(n), white.shape)

    targets = white @ np.concatenate([transfer[:, :n], sensors], axis=2)
    noise = transfer[:, :n, :n].conj().mT
    sources = _regressors(system, memory, omega, states, np.zeros((len(states), count, n)))
    sources = np.concatenate([sources, noise, sensors / 2], axis=1) @ white.conj().mT

    delay = np.exp(-1j * omega)[:, None, None]
    driven = delay * transfer @ np.hstack([system.B, system.C])
    given = _regressors(system, memory, omega, driven, delay * np.eye(count))
    given = np.pad(given, ((0, 0), (0, 2 * n), (0, 0)))
    return Factors(white, targets, sources, given, driven[:, :n])


def _regressors(
    system: System, memory: int | None, omega: np.ndarray, states: np.ndarray, inputs: np.ndarray
) -> np.ndarray:
    """(frequency, source, ...): what the coefficients and orders multiply, from the states (frequency, N, ...)."""
    n = system.n
    delay = np.exp(-1j * omega)[:, None, None]
    slope = gain_slope(system.alpha, omega, memory)[..., None]
    past = [delay**lag * states[:, :n] for lag in range(1, system.lags + 1)]
    return np.concatenate([*past, delay * states[:, n:], inputs, -slope * states], axis=1)
