"""The posterior as a Gaussian about a fit, from Fisher's information and the default priors. It compiles nothing.

Everything is in the scaled units of the `Problem`. A *table* is (N, column + 1): each node's coefficients as in
`dynamics.rows`, and then its order.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.lapack import dtrtri

from bayesfrac.data.packing import unstack
from bayesfrac.dynamics.coupling_prior import CONCENTRATION
from bayesfrac.dynamics.fractional import ORDER_BOUNDS
from bayesfrac.dynamics.rows import Columns, table_of, with_rows
from bayesfrac.dynamics.structure import shape_noise
from bayesfrac.dynamics.system import System
from bayesfrac.errors import OptionError
from bayesfrac.inference.em import channel_regression
from bayesfrac.inference.em.regression import ChannelRegression
from bayesfrac.inference.equations import Equations
from bayesfrac.inference.estimate import Estimate
from bayesfrac.inference.gaussian_prior import GaussianPrior
from bayesfrac.inference.observing import observe
from bayesfrac.inference.problem import Problem, count_parameters
from bayesfrac.likelihood.information import Entries
from bayesfrac.likelihood.protocol import Likelihood
from bayesfrac.likelihood.time_domain import Kalman
from bayesfrac.likelihood.whittle import Whittle

MOST_DENSE = 12_000
"""Parameters. Their matrix takes 1.2 GB."""


class Gaussian(ABC):
    def __init__(self, problem: Problem, estimate: Estimate, shrinkage: float = 1.0) -> None:
        assert estimate.shrinkage is not None
        self.problem = problem
        self.estimate = estimate
        self.system = estimate.system
        self.prior = GaussianPrior.of(problem.structure, estimate.shrinkage, shrinkage)
        self.concentration = estimate.shrinkage.concentration
        self.entries = Entries.of(problem.structure)
        self.table = table_of(self.system)

    @abstractmethod
    def covariance(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """(..., entry, entry) among the free entries `table[row, column]`, which are (..., entry)."""

    @abstractmethod
    def draw(self, count: int, rng: np.random.Generator) -> System:
        """A stack (draw, ...) of systems."""

    def _systems(self, changes: np.ndarray, noises: np.ndarray, sensors: np.ndarray) -> System:
        """From changes to the table, sigma1 and the sensor variances. The last two are kept positive."""
        root = np.linalg.cholesky(self.system.sigma1)
        unroot = np.linalg.inv(root)
        drawn = []
        for table, noise, sensor in zip(self.table + changes, noises, sensors, strict=True):
            changed, axes = np.linalg.eigh(unroot @ noise @ unroot.T)
            half = root @ axes * np.sqrt(np.where(changed > 0, 1 + changed, np.exp(changed)))
            alpha = np.where(self.prior.free[:, -1], _reflected(table[:, -1]), self.system.alpha)
            variance = abs(self.system.sensor_variance + sensor)
            system = with_rows(self.system, table[:, :-1])
            drawn.append(system._replace(alpha=alpha, sigma1=half @ half.T, sensor_variance=variance))
        return System(*map(np.array, zip(*drawn, strict=True)))


class DenseGaussian(Gaussian):
    """A vector holds the `entries`."""

    def covariance(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        places = (np.cumsum(self.prior.free).reshape(self.table.shape) - 1)[row, column]
        blocks = [(part := self._inverse_root[group]) @ part.T for group in places.reshape(-1, places.shape[-1])]
        return np.reshape(blocks, (*places.shape, places.shape[-1]))

    def draw(self, count: int, rng: np.random.Generator) -> System:
        n, (row, column, (first, second)) = self.system.n, self.entries
        vectors = rng.standard_normal((count, len(self._inverse_root))) @ self._inverse_root.T
        of_table, of_noise, sensors = np.split(vectors, np.cumsum([len(row), len(first)]), axis=1)
        if self.problem.structure.noise == "isotropic":
            of_noise = of_noise.mean(1, keepdims=True)
        changes, noises = np.zeros((count, *self.table.shape)), np.zeros((count, n, n))
        changes[:, row, column], noises[:, first, second] = of_table, of_noise
        return self._systems(changes, noises + noises.mT, sensors)

    @cached_property
    def _inverse_root(self) -> np.ndarray:
        system, entries = self.system, self.entries
        matrix = _likelihood_about(self.problem, self.estimate).information(system, entries)
        if self.problem.structure.noise == "isotropic":  # a stiff spring holds the variances together
            noise = slice(len(entries.row), len(entries.row) + system.n)
            matrix[noise, noise] += 1e6 * matrix[noise, noise].max() * (np.eye(system.n) - 1 / system.n)
        return covariance_root(add_prior_precision(matrix, entries, self.prior, system, self.concentration))


class KroneckerGaussian(Gaussian):
    """For models too large for a dense matrix: the channels' regression, with the latent states and inputs as given.

    Without latent nodes that is the same answer. With them it is too narrow along their loadings.
    """

    def covariance(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        groups = zip(row.reshape(-1, row.shape[-1]), column.reshape(-1, row.shape[-1]), strict=True)
        return np.reshape([self._regression.covariance(*group) for group in groups], (*row.shape, row.shape[-1]))

    def draw(self, count: int, rng: np.random.Generator) -> System:
        n = self.system.n
        changes = np.zeros((count, *self.table.shape))
        changes[:, :n] = [self._regression.draw(rng) for _ in range(count)]
        root = np.linalg.cholesky(self.system.sigma1)
        white = rng.standard_normal((count, n, n)) / np.sqrt(2 * sum(self.problem.lengths))
        noises = [shape_noise(root @ (one + one.T) @ root.T, self.problem.structure.noise) for one in white]
        return self._systems(changes, np.array(noises), np.zeros((count, 0)))

    @cached_property
    def _regression(self) -> ChannelRegression:
        structure = self.problem.structure
        equations = Equations(self.problem.batch(self.estimate.filled), structure.lags, structure.memory)
        return channel_regression(equations, self.system, self.prior)


def gaussian_about(problem: Problem, estimate: Estimate) -> Gaussian:
    """`estimate` is taken to be the mode under the default priors."""
    check_gaussian_size(problem)
    kind = DenseGaussian if count_parameters(problem.structure) <= MOST_DENSE else KroneckerGaussian
    return kind(problem, estimate)


def check_gaussian_size(problem: Problem) -> None:
    count = count_parameters(problem.structure)
    if count > MOST_DENSE and problem.in_frequency:
        raise OptionError(
            f"With band or sensor_noise, error bars are limited to {MOST_DENSE:,} parameters, and this model has "
            f"{count:,}. Use fewer channels or lags."
        )


def _likelihood_about(problem: Problem, estimate: Estimate) -> Likelihood:
    """With the estimate's inputs as given, and the part of the inputs that it leaves open as noise."""
    memory = problem.structure.memory
    if problem.in_frequency:
        return Whittle.of(problem.periodogram(estimate.filled), memory)
    u = unstack(estimate.u, problem.lengths)
    values, axes = np.linalg.eigh(estimate.input_cov - u.T @ u / len(u))
    return Kalman(observe(problem), estimate.u, axes * np.maximum(values, 0) @ axes.T, memory)


def covariance_root(precision: np.ndarray) -> np.ndarray:
    """R such that R R' is the inverse. It may overwrite `precision`."""
    return dtrtri(cholesky(precision.T, overwrite_a=True, check_finite=False), overwrite_c=True)[0]


def add_prior_precision(
    precision: np.ndarray, entries: Entries, prior: GaussianPrior, system: System, concentration: float
) -> np.ndarray:
    """In place. The priors of B and of the noise, which EM does without, are weak ones here."""
    row, column, (first, second) = entries
    alone = prior.precision.copy()
    alone[:, Columns.of_system(system).u] = 1.0
    noise, variance = np.ones(len(precision) - len(row)), np.diag(system.sigma1)
    tightening = 2 * (concentration - CONCENTRATION) / (variance[first] * variance[second])
    noise[: len(first)] += tightening * (first != second)
    diagonal = np.diag_indices(len(precision))
    precision[diagonal] = precision[diagonal] * (1 + 1e-11) + np.r_[alone[row, column], noise]
    coupled = np.flatnonzero((row < system.n) & (column < len(prior.coupling.columns)))
    for some in np.array_split(coupled, 1 + len(coupled) // 1000):
        these, those = ((row[index], column[index]) for index in (some, coupled))
        precision[np.ix_(some, coupled)] += prior.coupling.precision(these, those)
    return precision


def _reflected(orders: np.ndarray) -> np.ndarray:
    """Orders beyond a bound are mirrored in it."""
    low, high = ORDER_BOUNDS
    return np.clip(high - abs(high - low - abs(orders - low)), low, high)
