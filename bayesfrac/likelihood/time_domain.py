"""The two back ends of `protocol.Likelihood` that score the samples themselves."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np

from bayesfrac.dynamics.compiling import compiled
from bayesfrac.dynamics.fractional import delay
from bayesfrac.dynamics.precision import Array, float64, to_numpy
from bayesfrac.dynamics.system import System, residual
from bayesfrac.likelihood.circulant import Integrated, integrate
from bayesfrac.likelihood.fisher import Grid
from bayesfrac.likelihood.information import Entries, information
from bayesfrac.likelihood.observed import Observed, filter_trials
from bayesfrac.likelihood.periodogram import ALL_FREQUENCIES, bin_edges, periodogram

_WORK = 2e10
"""Frequencies times the size of the information matrix."""
_FEWEST_FREQUENCIES, _MOST_FREQUENCIES = 96, 512


@dataclass(frozen=True)
class TimeDomain(ABC):
    """The unknown inputs are `u` plus Gaussian noise of covariance `input_cov`, which is integrated out."""

    data: Observed
    u: Array  # (trial, time, p). Row t drives step t + 1
    input_cov: Array  # (p, p)
    memory: int | None = field(metadata={"static": True})

    @abstractmethod
    def log_density(self, system: System) -> Array: ...

    @float64
    def value_and_score(self, system: System) -> tuple[float, System]:
        value, score = _value_and_score(self, system)
        return float(value), to_numpy(score)

    def information(self, system: System, entries: Entries) -> np.ndarray:
        """Whittle's limit of it. Missing values count as fewer samples."""
        target, source = entries.targets_and_sources(system)
        count = int(np.clip(_WORK / len(target) ** 2, _FEWEST_FREQUENCIES, _MOST_FREQUENCIES))
        return information(system, self.memory, self._grid(count), self.input_cov, target, source)

    def _grid(self, count: int) -> Grid:
        x, known, weight = self.data.batch
        lengths = (np.arange(1, weight.shape[1] + 1) * weight).max(1).astype(int)
        lowest = 0.5 / lengths.max()
        edges = np.unique(np.maximum(bin_edges(lowest, count), lowest))
        omega = np.pi * (edges[1:] + edges[:-1])
        samples = weight.sum() - weight.ravel()[self.data.gaps // x.shape[2]].sum() / x.shape[2]

        drivers = np.concatenate([self.u, known], axis=2)
        given = periodogram(
            [trial[:length] for trial, length in zip(drivers, lengths, strict=True)], ALL_FREQUENCIES, 1
        )
        nearest = abs(omega[:, None] - np.where(given.count > 0, given.omega, np.inf)).argmin(1)
        return Grid(omega, 2 * samples * np.diff(edges), given.power[nearest])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Kalman(TimeDomain):
    def log_density(self, system: System) -> Array:
        return self.terms(system).sum()

    def terms(self, system: System) -> Array:
        """(trial, time, n): of each value, given the past and the channels before it."""
        return filter_trials(system, self.memory, self.data, self.u, self.input_cov).log_likelihood


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Circulant(TimeDomain):
    """It takes what stands in the gaps as seen, and the inputs as uncorrelated."""

    def log_density(self, system: System) -> Array:
        return self.integrate(system, jnp.zeros_like(self.u)).log_likelihood

    def integrate(self, system: System, white: Array) -> Integrated:
        """With the posterior of z and of the inputs' Gaussian part. See `circulant.integrate` for `white`."""
        batch = self.data.batch
        errors = residual(system, batch, self.memory) - delay(self.u) @ system.B.T
        return integrate(system, errors, batch.weight, self.memory, jnp.diag(self.input_cov), white)


@compiled()
def _value_and_score(likelihood: TimeDomain, system: System) -> tuple[Array, System]:
    return jax.value_and_grad(likelihood.log_density)(system)
