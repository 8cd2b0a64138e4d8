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
