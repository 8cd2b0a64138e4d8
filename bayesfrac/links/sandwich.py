"""Error bars that stand real noise, which comes in bursts and has rhythms of its own.

An estimate's error is a sum of terms, influence x error. The model takes them to be alike. If a few moments or a few
frequencies carry both factors, the sum varies more, and its terms show by how much. The errors are those that would be
left if the link were absent, so that no single burst or rhythm can prove a link, however large it is.
"""

import numpy as np
from scipy import fft

from bayesfrac.links.unshrunk import Unshrunk

_LEAST_INFLATION = 0.5
_MOST_LEVERAGE = 0.9


def robust_covariance(links: Unshrunk, source: int, targets: np.ndarray) -> np.ndarray:
    """(target, lag, lag) for the links from one source."""
    root = np.linalg.cholesky(links.covariance[targets, source])
    scores = np.linalg.solve(root, links.estimate[targets, source, :, None])[..., 0]
    directions = orthonormal(links.influence[:, source])
    errors = links.errors[:, targets]
    errors = errors * np.sqrt(links.freedom / (errors**2).sum(0)) + directions @ scores.T
    in_time, in_frequency = inflations(directions, errors, links)
    root = root @ _square_root(in_time) @ _square_root(in_frequency)
    return root @ root.mT


def inflations(directions: np.ndarray, errors: np.ndarray, links: Unshrunk) -> tuple[np.ndarray, np.ndarray]:
    """(error, direction, direction): the covariance of `errors' directions` over what white, steady errors give."""
    in_time = _weighted_gram(directions, errors, links.leverage.in_time)
    in_frequency = _weighted_gram(fft.rfft(directions, axis=0), fft.rfft(errors, axis=0), links.leverage.in_frequency)
    return in_time / links.fading, in_frequency * links.band_share * 2 / len(errors)


def orthonormal(columns: np.ndarray) -> np.ndarray:
    """By Gram and Schmidt, so that the directions go with those of a Cholesky factor."""
    basis, upper = np.linalg.qr(columns)
    return basis * np.where(np.diag(upper) < 0, -1, 1)


def _weighted_gram(directions: np.ndarray, errors: np.ndarray, leverage: np.ndarray) -> np.ndarray:
    """Each error counts as it would if it had been left out of the regression, as in a jackknife."""
    power = abs(errors / (1 - np.minimum(leverage, _MOST_LEVERAGE))[:, None]) ** 2
    pairs = (directions[:, :, None] * directions[:, None].conj()).real
    return np.tensordot(power / power.mean(0), pairs, (0, 0))


def _square_root(matrices: np.ndarray) -> np.ndarray:
    values, axes = np.linalg.eigh(matrices)
    return axes * np.sqrt(np.maximum(values, _LEAST_INFLATION))[:, None] @ axes.mT
