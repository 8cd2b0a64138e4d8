"""The score and Fisher's information of Whittle's likelihood, in closed form from a model's spectrum S.

A change of any one parameter changes S by a b + (a b)^H, where the column a depends only on the equation that the
parameter is in (its *target*), and the row b only on what it multiplies (its *source*). So the information is two sums
over frequency of products of small matrices, which are two large matrix products.
"""

from typing import NamedTuple

import numpy as np

from bayesfrac.likelihood.periodogram import Periodogram


class Grid(NamedTuple):
    omega: np.ndarray  # (frequency,)
    samples: np.ndarray  # (frequency,) how many samples each stands for
    drivers: np.ndarray  # (frequency, p + k, p + k) the spectrum of the inputs that are taken as given


class Factors(NamedTuple):
    """The columns a and the rows b, whitened by S."""

    white: np.ndarray  # (frequency, n, n), whose square is the inverse of S
    targets: np.ndarray  # (frequency, n, target)
    sources: np.ndarray  # (frequency, source, n)
    given: np.ndarray  # (frequency, source, p + k) each source's response to the inputs that are taken as given
    response: np.ndarray  # (frequency, n, p + k) that of the channels


def score(parts: Factors, data: Periodogram) -> np.ndarray:
    """(source, target): the gradient of the log-likelihood."""
    n = parts.white.shape[-1]
    to_errors = np.concatenate([parts.white, -parts.white @ parts.response], axis=2)
    with_errors = data.power @ to_errors.conj().mT
    excess = to_errors @ with_errors - np.eye(n)
    by_frequency = (parts.sources @ excess + parts.given @ with_errors[:, n:]) @ parts.targets
    return 2 * np.tensordot(data.count, by_frequency.real, 1)


def information_from(parts: Factors, grid: Grid, target: np.ndarray, source: np.ndarray) -> np.ndarray:
    by_targets = parts.targets.conj().mT @ parts.targets
    by_sources = parts.sources @ parts.sources.conj().mT + parts.given @ grid.drivers @ parts.given.conj().mT
    across = parts.sources @ parts.targets
    used, source = np.unique(source, return_inverse=True)
    by_sources = _real_pairs(by_sources[:, used][:, :, used].conj() * grid.samples[:, None, None])
    across = across[:, used]
    left = _real_pairs(across.conj() * grid.samples[:, None, None])

    matrix = np.empty((len(target), len(target)))
    for one in np.unique(target):
        rows = np.flatnonzero(target == one)
        mine = source[rows]
        alike = np.tensordot(by_sources[:, mine], _real_pairs(by_targets[:, :, one]), (0, 0))
        swapped = np.tensordot(left[:, mine], _real_pairs(across[:, :, one]), (0, 0))
        matrix[rows] = alike[:, source, target] + swapped[:, target, source]
    return matrix


def _real_pairs(values: np.ndarray) -> np.ndarray:
    """Summed along axis 0, the product of two of these is the real part of conj(first) second."""
    return np.concatenate([values.real, values.imag])


class SparseDerivatives(NamedTuple):
    """For a model with few of the possible pairs: entry e changes S by gain[e] a b^H and its conjugate transpose.

    The vectors a and b are columns `left[e]` and `right[e]` of `vectors`. Entries that share both should be adjacent.
    """

    vectors: np.ndarray  # (frequency, n, vector) whitened by S
    left: np.ndarray  # (entry,)
    right: np.ndarray  # (entry,)
    gain: np.ndarray  # (entry, frequency)
    firsts: np.ndarray  # (parameter,) its derivative is the sum of the entries from this one up to the next's

    def score(self, excess: np.ndarray, count: np.ndarray) -> np.ndarray:
        """`excess` (frequency, n, n) is the whitened periodogram less the identity."""
        by_entry = 2 * (self.gain * self._gram(excess)[self.right, self.left]).real @ count
        return np.add.reduceat(by_entry, self.firsts)

    def information(self, count: np.ndarray) -> np.ndarray:
        gram, size = self._gram(), len(self.left)
        is_first = np.r_[True, (np.diff(self.left) != 0) | (np.diff(self.right) != 0)]
        starts, pair_of = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        left, right = self.left[starts], self.right[starts]
        conjugate = self.gain.conj()
        weighted = (2 * count * conjugate).view(float)  # Times another such view, it gives a product's real part.

        upper = np.zeros((size, size))
        for pair, (start, stop) in enumerate(zip(starts, [*starts[1:], size], strict=True)):
            a, b, later = left[pair], right[pair], pair_of[start:] - pair
            swapped = gram[b, left[pair:]] * gram[right[pair:], a]
            alike = gram[b, right[pair:]] * gram[left[pair:], a]
            terms = swapped[later] * self.gain[start:] + alike[later] * conjugate[start:]
            upper[start:stop, start:] = weighted[start:stop] @ terms.view(float).T
        matrix = np.triu(upper) + np.triu(upper, 1).T
        if len(self.firsts) == size:
            return matrix
        return np.add.reduceat(np.add.reduceat(matrix, self.firsts), self.firsts, axis=1)

    def information_diagonal(self, count: np.ndarray) -> np.ndarray:
        """It leaves out the products between the entries of one parameter."""
        gram, a, b = self._gram(), self.left, self.right
        by_entry = 2 * ((self.gain * gram[b, a]) ** 2 + abs(self.gain) ** 2 * gram[a, a] * gram[b, b]).real @ count
        return np.add.reduceat(by_entry, self.firsts)

    def _gram(self, between: np.ndarray | None = None) -> np.ndarray:
        """(vector, vector, frequency)"""
        product = self.vectors.conj().mT @ (self.vectors if between is None else between @ self.vectors)
        return np.ascontiguousarray(product.transpose(1, 2, 0))
