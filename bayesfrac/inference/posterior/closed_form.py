"""The posterior of a fit with `band` or `sensor_noise` under the default priors, in NumPy. It compiles nothing.

It is the density of `models.spectral.whittle_network`. Slopes and curvature are taken by the `Entries`, and the chain
rule carries them to the vector.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from bayesfrac.dynamics.coupling_prior import Shrinkage
from bayesfrac.dynamics.default_priors import LOG_NOISE_MEAN, LOG_NOISE_SD, SENSOR_SCALE
from bayesfrac.dynamics.rows import table_of
from bayesfrac.dynamics.slow_modes import slow_mode_curvature, slow_mode_slopes
from bayesfrac.dynamics.system import System
from bayesfrac.errors import DataError
from bayesfrac.inference.gaussian import add_prior_precision, covariance_root
from bayesfrac.inference.gaussian_prior import GaussianPrior
from bayesfrac.inference.posterior.chain_rule import Jacobian
from bayesfrac.inference.posterior.coordinates import ORDER_SITES, SCALE_SITES, Coordinates
from bayesfrac.inference.posterior.density import Density, Preconditioner
from bayesfrac.inference.posterior.regression import kronecker_preconditioner, regression_slots
from bayesfrac.likelihood.information import Entries
from bayesfrac.likelihood.observed import Observed
from bayesfrac.likelihood.whittle import Whittle

_MOST_DENSE = 2500
"""Parameters. With more, the Kronecker regression preconditions the channels' coefficients and orders."""
_DAMPINGS = (0.0, 1e-8, 1e-4, 1.0)


@dataclass(frozen=True, eq=False)
class ClosedForm(Density):
    coordinates: Coordinates
    data: Observed
    shrinkage: Shrinkage
    stable_below: float = 0.0

    def held_stable(self, below: float) -> Self:
        return replace(self, stable_below=below)

    def energy_and_gradient(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            with np.errstate(all="ignore"):
                jacobian = Jacobian(self.coordinates, vector)
                likelihood, score = self._whittle.value_and_score(jacobian.system)
                table, by_table = self._table_prior(jacobian.system)
                noise, by_noise = self._noise_prior(jacobian)
                volume, by_volume = jacobian.of_table()
                by_entry = self._entries.pick(score)
                by_entry[: len(by_table)] += by_table
                gradient = jacobian.pull_back(self._entries, by_entry) + by_noise + by_volume
        except np.linalg.LinAlgError:
            return np.inf, np.zeros_like(vector)
        return -(likelihood + table + noise + volume), -gradient

    def curvature(self, vector: np.ndarray) -> np.ndarray:
        """Fisher's information plus the prior's precision."""
        system = self.coordinates.system(vector)
        precision = self._precision(system, self._entries)
        if self.stable_below:
            coupled, level = self._level_entries
            by_level = slow_mode_curvature(system, self.structure.memory, self.stable_below)
            precision[np.ix_(coupled, coupled)] += by_level[np.ix_(level, level)]
        return self._in_coordinates(vector, self._entries, precision, slice(None))

    def preconditioner(self, vector: np.ndarray) -> Preconditioner:
        if self.size <= _MOST_DENSE:
            return _solver(self.curvature(vector))
        system = self.coordinates.system(vector)
        rest = np.setdiff1d(np.arange(self.size), regression_slots(self.coordinates, system))
        row, column = np.nonzero(np.isin(self.coordinates.table_slots, rest))
        entries = Entries(row, column, self._entries.noise)
        solve_rest = _solver(self._in_coordinates(vector, entries, self._precision(system, entries), rest))
        solve_regression = kronecker_preconditioner(self, system, self._prior)

        def precondition(gradient: np.ndarray) -> np.ndarray:
            step = solve_regression(gradient)
            step[rest] = solve_rest(gradient[rest])
            return step

        return precondition

    @cached_property
    def _whittle(self) -> Whittle:
        assert self.data.periodogram is not None
        return Whittle.of(self.data.periodogram, self.structure.memory)

    @cached_property
    def _entries(self) -> Entries:
        return Entries.of(self.structure)

    @cached_property
    def _prior(self) -> GaussianPrior:
        return GaussianPrior.of(self.structure, self.shrinkage, 1.0)

    @cached_property
    def _level_entries(self) -> tuple[np.ndarray, np.ndarray]:
        """The entries that add up to the `level_coupling`, and the place of each in it once it is flat."""
        n, nodes, (row, column, _) = self.structure.n, self.structure.nodes, self._entries
        past = n * max(self.structure.lags, 1)
        coupled = np.flatnonzero(column < past + self.structure.m)
        return coupled, (row * nodes + np.where(column < past, column % n, column - past + n))[coupled]

    def _table_prior(self, system: System) -> tuple[float, np.ndarray]:
        """The log prior of the coefficients and orders, and its slope by the table's entries."""
        table, (row, column, _) = table_of(system), self._entries
        offset = (table - self._prior.centre) * self._prior.free
        slope = -self._prior.curvature(offset)
        log_prior = (offset * slope).sum() / 2
        if not self.stable_below:
            return log_prior, slope[row, column]
        cost, by_level, by_order = slow_mode_slopes(system, self.structure.memory, self.stable_below)
        slope[:, -1] -= by_order
        by_entry, (coupled, level) = slope[row, column], self._level_entries
        by_entry[coupled] -= by_level.ravel()[level]
        return log_prior - cost, by_entry

    def _noise_prior(self, jacobian: Jacobian) -> tuple[float, np.ndarray]:
        """The log density of the coordinates of sigma1 and the sensor variances, and its gradient."""
        coordinates, vector, system = self.coordinates, jacobian.vector, jacobian.system
        n, gradient = system.n, np.zeros(self.size)
        scales = coordinates.slots["noise_sd"]
        log_sd = np.log(np.diag(system.sigma1))[: len(scales)] / 2
        standard = (log_sd - LOG_NOISE_MEAN) / LOG_NOISE_SD
        log_prior, by_log_sd = -standard @ standard / 2, -standard / LOG_NOISE_SD
        if coordinates.factors_noise:  # The LKJ density and the Jacobians are powers of the sds and of D.
            of_sd = 1 - n - 2 * self.shrinkage.concentration
            of_diagonal = 2 * (self.shrinkage.concentration - 1 + n - np.arange(n))
            log_prior += of_sd * log_sd.sum() + of_diagonal @ vector[scales]
            by_noise = np.diag((by_log_sd + of_sd) / np.diag(system.sigma1))[self._entries.noise]
            gradient = jacobian.pull_back_noise(by_noise)
            gradient[scales] += of_diagonal
        else:
            gradient[scales] = by_log_sd
        if system.has_sensor_noise:
            sensors, relative = coordinates.slots["sensor_sd"], system.sensor_variance / SENSOR_SCALE**2
            log_prior += (vector[sensors] - relative / 2).sum()
            gradient[sensors] = 1 - relative
        return float(log_prior), gradient

    def _precision(self, system: System, entries: Entries) -> np.ndarray:
        information = self._whittle.information(system, entries)
        return add_prior_precision(information, entries, self._prior, system, self.shrinkage.concentration)

    def _in_coordinates(self, vector: np.ndarray, entries: Entries, precision: np.ndarray, kept: Any) -> np.ndarray:
        """The Jacobian of a bounded parameter adds about 1, which stays where the data's part fades at a bound."""
        jacobian, bounded = Jacobian(self.coordinates, vector), self.coordinates.slots_of(*ORDER_SITES, *SCALE_SITES)
        for _ in range(2):
            precision = jacobian.pull_back(entries, precision.T)[:, kept]
        precision[np.diag_indices(len(precision))] += np.isin(np.arange(self.size), bounded)[kept]
        return precision


def _solver(precision: np.ndarray) -> Preconditioner:
    """Far from the mode, rounding can leave the precision indefinite. Then it is damped."""
    for damping in _DAMPINGS:
        with suppress(np.linalg.LinAlgError):
            root = covariance_root(precision + damping * np.diag(np.diag(precision)))
            return partial(_solve, root)
    raise DataError("The posterior's curvature is singular. Leave out channels that nearly repeat others, or `init`.")


def _solve(root: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    return root @ (gradient @ root)
