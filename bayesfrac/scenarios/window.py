"""What the filter would know of every node from some of the sensors, without running it.

In the steady state, the filter is the regression of the nodes on the sensors' past. That past is summed up by its
newest samples, and by means over blocks that lengthen with age. The covariances come from the model's spectrum.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from bayesfrac.dynamics.operator import operator_by_frequency
from bayesfrac.dynamics.params import Params, system_of

FREQUENCIES = 2048
_REACH = 1024
"""The age of the oldest sample that counts."""
_REGRESSORS = 3072
_FEWEST_FEATURES, _MOST_FEATURES = 12, 48
_JITTER = 1e-11


class Window(NamedTuple):
    """The covariances that are left, given the sensors that were kept so far. Every variance starts at 1."""

    sensors: tuple[int, ...]
    """Those not kept yet."""
    among: np.ndarray  # (sensor, feature, sensor, feature)
    cross: np.ndarray  # (sensor, feature, N)
    error: np.ndarray  # (N,) the share of each node's variance that is unknown

    def gains(self) -> np.ndarray:
        """(sensor, N): how far each node's error would fall if that sensor were kept next."""
        roots = np.linalg.cholesky(np.einsum("ifig->ifg", self.among))
        return (np.linalg.solve(roots, self.cross) ** 2).sum(1)

    def keeping(self, sensor: int) -> "Window":
        """One step of a block Cholesky factorisation."""
        place = self.sensors.index(sensor)
        rest = np.delete(np.arange(len(self.sensors)), place)
        _, features, nodes = self.cross.shape
        root = np.linalg.cholesky(self.among[place, :, place])
        to_rest = solve_triangular(root, self.among[place][:, rest].reshape(features, len(rest) * features), lower=True)
        to_nodes = solve_triangular(root, self.cross[place], lower=True)
        among = self.among.take(rest, 0).take(rest, 2)
        among -= (to_rest.T @ to_rest).reshape(among.shape)
        cross = self.cross[rest] - (to_rest.T @ to_nodes).reshape(len(rest), features, nodes)
        return Window(tuple(self.sensors[i] for i in rest), among, cross, self.error - (to_nodes**2).sum(0))


def make_window(params: Params, input_cov: np.ndarray) -> Window:
    """Before any sensor is kept. The unknown inputs count as noise."""
    system, n, nodes = system_of(params), params.n_observed, len(params.alpha)
    kernels = _kernels(int(np.clip(_REGRESSORS // n, _FEWEST_FEATURES, _MOST_FEATURES)))
    features = kernels.shape[1]
    root = np.linalg.cholesky(system.noise(input_cov))
    omega = np.pi * (np.arange(FREQUENCIES) + 0.5) / FREQUENCIES
    gains = np.fft.rfft(kernels, 4 * FREQUENCIES, axis=0)[1::2]

    among, cross, variance = np.zeros((n * n, features**2)), np.zeros((n * nodes, features)), np.zeros(nodes)
    pieces = max(8, FREQUENCIES * nodes**2 // 2**20)
    for piece, gain in zip(np.array_split(omega, pieces), np.array_split(gains, pieces), strict=True):
        transfer = np.linalg.solve(operator_by_frequency(system, params.memory, piece), root[None])
        spectrum = transfer @ transfer.conj().mT
        among += _real_products(
            spectrum[:, :n, :n] + system.sensor_covariance(), gain[..., None] * gain[:, None].conj()
        )
        cross += _real_products(spectrum[:, :n], gain)
        variance += np.einsum("fii->i", spectrum).real

    among = among.reshape(n, n, features, features).swapaxes(1, 2).reshape(n * features, -1)
    sd = np.sqrt(np.diag(among))
    among = among / sd / sd[:, None] + _JITTER * np.eye(len(sd))
    cross = cross.reshape(n, nodes, features).mT / sd.reshape(n, features, 1) / np.sqrt(variance)
    return Window(tuple(range(n)), among.reshape(n, features, n, features), cross, np.ones(nodes))


def _kernels(count: int) -> np.ndarray:
    """(age, feature): 1 where a sample belongs to a feature. Three quarters of the features are single samples."""
    singles = 3 * count // 4
    edges = np.r_[:singles, np.geomspace(singles, _REACH, count - singles + 1).round()]
    age = np.arange(_REACH)[:, None]
    return 1.0 * ((edges[:-1] <= age) & (age < edges[1:]))


def _real_products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The real part of the sum over frequencies (axis 0) of every entry of one times every entry of the other."""
    left, right = left.reshape(len(left), -1), right.reshape(len(right), -1)
    return np.vstack([left.real, left.imag]).T @ np.vstack([right.real, -right.imag])
