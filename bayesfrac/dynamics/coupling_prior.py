"""The Gaussian prior of W (n, lags * n), the channels' effects on each other at every lag. W has three parts:

- a lag profile that all channels share, on the diagonal of each lag's block;
- each channel's own departure from that profile;
- terms between all channels, of covariance `noise (x) lag covariance (x) inverse(noise)`. That stays the same prior
  when the channels are mixed, as a scalp mixes its sources.

The lag covariance lets a channel respond to another's level, and to its changes. Slow drifts are in the levels, so
where they carry no signal, as in EEG, the data can shrink them away and keep the changes.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bayesfrac.dynamics.precision import Array

CONCENTRATION = 2.0
"""Of the LKJ prior on the noise's correlations."""
_MOST_CONDITIONED = 2500


class Spreads(NamedTuple):
    """Each part's variance at lag l is exp(size) / l ** decay."""

    level_size: float = -4.0
    level_decay: float = 2.0
    change_size: float = -5.5
    change_decay: float = 2.0
    own_size: float = -2.5
    own_decay: float = 2.0
    shared_size: float = -1.5
    shared_decay: float = 1.0

    def profiles(self, lags: int) -> np.ndarray:
        """(4, lags) variances: of the levels, the changes, the own parts and the shared part."""
        sizes, decays = np.reshape(self, (4, 2)).T
        return np.exp(sizes[:, None] - decays[:, None] * np.log(np.arange(1, lags + 1)))


def changes(lags: int) -> np.ndarray:
    """(lags, lags): column l weighs the lags so as to give x[t-l] - x[t-l-1]. The last has no earlier lag, and is 0."""
    return (np.eye(lags) - np.eye(lags, k=-1)) * (np.arange(lags) < lags - 1)


@lru_cache(maxsize=16)
def _diagonals(n: int, width: int) -> np.ndarray:
    ones = np.tile(np.eye(n), width // n)
    ones.flags.writeable = False
    return ones


def _covariance_root(precision: np.ndarray) -> np.ndarray:
    return np.linalg.inv(np.linalg.cholesky(precision)).T


class CouplingPrior(NamedTuple):
    """The terms between channels have precision `rows (x) columns`, and the diagonal parts have precision `own`."""

    rows: Array  # (n, n)
    columns: Array  # (lags * n, lags * n)
    own: Array  # (lags * n, lags * n)
    own_given_total: Array  # (lags * n, lags * n) the covariance of the diagonal parts once W is known

    @classmethod
    def of(cls, spreads: Spreads, noise: np.ndarray, lags: int, strength: float = 1.0) -> "CouplingPrior":
        """`strength` multiplies the precision of the terms between channels. At 0 the prior is flat."""
        n = len(noise)
        level, change, own, shared = spreads.profiles(lags)
        lag_covariance = np.diag(level) + changes(lags) * change @ changes(lags).T
        rows = np.linalg.inv(noise)
        columns = strength * np.kron(np.linalg.inv(lag_covariance), noise)
        sharing = shared / (own * (own + n * shared))
        own_precision = np.kron(np.diag(1 / own), np.eye(n)) - np.kron(np.diag(sharing), np.ones((n, n)))
        own_given_total = np.linalg.inv(own_precision + np.tile(rows, (lags, lags)) * columns)
        return cls(rows, columns, own_precision, own_given_total)

    @property
    def diagonals(self) -> np.ndarray:
        """(n, lags * n): 1 on the diagonal of each lag's block."""
        return _diagonals(len(self.rows), len(self.columns))

    def pull(self, W: Array) -> Array:
        """The precision times W, which is minus the gradient of the log density. For NumPy or JAX, and stacks."""
        own = (self.diagonals * (self.rows @ W @ self.columns)).sum(-2, keepdims=True) @ self.own_given_total.T
        return self.rows @ (W - self.diagonals * own) @ self.columns

    def log_density(self, W: Array) -> Array:
        """Up to a constant."""
        return -0.5 * (W * self.pull(W)).sum((-2, -1))

    def draw(self, white: Array, free: np.ndarray) -> Array:
        """W (..., n, lags * n) from standard normal values with one more row, given that it is 0 where not `free`.

        If that takes too large a matrix, the draw is not conditioned on the zeros. Either way, read only what is free.
        """
        if free.all() or free.sum() > _MOST_CONDITIONED:
            rows, columns, own = map(_covariance_root, (self.rows, self.columns, self.own))
            return rows @ white[..., 1:, :] @ columns.T + self.diagonals * (white[..., :1, :] @ own.T)
        row, column = np.nonzero(free)
        values = white[..., row, column] @ _covariance_root(self.precision((row, column), (row, column))).T
        return values[..., np.cumsum(free).reshape(free.shape) - 1]

    def sd(self) -> np.ndarray:
        """(n, lags * n) the standard deviation of each entry."""
        rows, columns, own = (np.diag(np.linalg.inv(precision)) for precision in (self.rows, self.columns, self.own))
        return np.sqrt(np.outer(rows, columns) + self.diagonals * own)

    def precision(self, these: tuple[np.ndarray, np.ndarray], those: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """The block of the precision matrix between two lists of entries of W, each as (rows, columns)."""
        channel_of = np.arange(len(self.columns)) % len(self.rows)
        left, right = (self.rows[np.ix_(row, channel_of)] * self.columns[column] for row, column in (these, those))
        between = self.rows[np.ix_(these[0], those[0])] * self.columns[np.ix_(these[1], those[1])]
        return between - left @ self.own_given_total @ right.T


class Shrinkage(NamedTuple):
    """All that is learned about the prior."""

    spreads: Spreads
    noise: np.ndarray  # (n, n)
    concentration: float = CONCENTRATION

    @classmethod
    def default(cls, n: int) -> "Shrinkage":
        return cls(Spreads(), np.eye(n))

    def prior(self, lags: int, strength: float = 1.0) -> CouplingPrior:
        return CouplingPrior.of(self.spreads, self.noise, max(lags, 1), strength)
