"""Which model is fitted: its sizes, what is fixed, and how far each free coefficient is expected to stray from 0."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayesfrac.dynamics.precision import Array

NOISE_KINDS = ("full", "diagonal", "isotropic")


class Belief(NamedTuple):
    mean: float
    sd: float


ORDER_PRIOR = Belief(0.6, 0.5)
LATENT_ORDER_PRIOR = Belief(0.7, 0.3)
LATENT_SELF_PRIOR = Belief(-0.2, 0.2)
OWN_SD = 0.7
CROSS_SD = 0.15
LOADING_SD = 1.0
FEEDBACK_SD = 0.05
KNOWN_SD = 5.0


@dataclass(frozen=True, eq=False)
class Structure:
    n: int
    m: int
    p: int
    k: int
    lags: int
    memory: int | None
    noise: str
    free: np.ndarray
    """(N, N) False where A is fixed at zero. Its observed block holds for `A_lags` too."""
    alpha: np.ndarray
    """(N,) NaN where the order is estimated."""
    sensor_noise: bool = False

    def __hash__(self) -> int:
        return hash(self._key())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Structure) and self._key() == other._key()

    def _key(self) -> tuple:
        """Equal structures share compiled code."""
        return tuple(value.tobytes() if isinstance(value, np.ndarray) else value for value in vars(self).values())

    @property
    def nodes(self) -> int:
        return self.n + self.m

    def coupling_sd(self) -> np.ndarray:
        """(N, N) prior standard deviations of A on scaled data."""
        n, sd = self.n, np.full((self.nodes, self.nodes), CROSS_SD)
        sd[:n, n:], sd[n:, :n] = LOADING_SD, FEEDBACK_SD
        np.fill_diagonal(sd, OWN_SD)
        return sd

    def lag_sd(self) -> np.ndarray:
        """(lags - 1, n, n) prior standard deviations of `A_lags`. Those across channels fall with the lag."""
        lag = np.arange(2, self.lags + 1)[:, None, None]
        return np.where(np.eye(self.n, dtype=bool), OWN_SD / np.sqrt(lag), CROSS_SD / (2 * lag))


def observed_part(structure: Structure) -> Structure:
    """Without latent nodes, unknown inputs or sensor noise."""
    n = structure.n
    return replace(structure, m=0, p=0, sensor_noise=False, free=structure.free[:n, :n], alpha=structure.alpha[:n])


def shape_noise(covariance: Array, noise: str) -> Array:
    """The most likely covariance of the kind `noise`, from the unconstrained one."""
    if noise == "full" or not len(covariance):
        return (covariance + covariance.T) / 2
    identity = np.eye(len(covariance))
    return covariance * identity if noise == "diagonal" else covariance.trace() / len(covariance) * identity
