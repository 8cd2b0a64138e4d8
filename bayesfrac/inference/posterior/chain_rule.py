"""Carries slopes by a system's `Entries` over to its `Coordinates`, in NumPy and under the default priors."""

import numpy as np

from bayesfrac.inference.posterior.coordinates import ORDER_SITES, Coordinates, noise_factor, order_slope
from bayesfrac.likelihood.information import Entries

_STEP = 1e-6


class Jacobian:
    """Of the system by the vector, at one vector."""

    def __init__(self, coordinates: Coordinates, vector: np.ndarray) -> None:
        self.coordinates = coordinates
        self.vector = vector
        self.system = coordinates.system(vector)
        self._orders = coordinates.slots_of(*ORDER_SITES)
        self._loadings = coordinates.slots_of("loading")
        self._sizing = coordinates.slots_of("latent_order", "latent_self_coupling")
        """The slots that a latent node's size depends on."""

        steps = _STEP * (self._sizing[:, None] == np.arange(len(vector)))
        nearby = vector + np.vstack([np.zeros(len(vector)), steps, -steps])
        stretch = coordinates.stretch(nearby)
        logs = np.zeros((len(nearby), len(self._loadings))) + (0 if stretch is None else np.log(stretch))
        self._log_stretch = logs[0]
        self._log_stretch_slopes = np.subtract(*np.split(logs[1:], 2)) / (2 * _STEP)

    def of_table(self) -> tuple[float, np.ndarray]:
        """The log determinant of the part for the orders and coefficients, up to a constant, and its gradient."""
        half, gradient = self.vector[self._orders] / 2, np.zeros(len(self.vector))
        gradient[self._orders] = -np.tanh(half)
        gradient[self._sizing] -= self._log_stretch_slopes.sum(1)
        return -2 * np.log(np.cosh(half)).sum() - self._log_stretch.sum(), gradient

    def pull_back(self, entries: Entries, slopes: np.ndarray) -> np.ndarray:
        """From slopes (..., entry) to (..., size)."""
        coordinates, system, loadings = self.coordinates, self.system, self._loadings
        of_table, of_noise, of_sensors = np.split(slopes, np.cumsum([len(entries.row), len(entries.noise[0])]), -1)
        found = self.pull_back_noise(of_noise)
        found[..., coordinates.table_slots[entries.row, entries.column]] = of_table
        found[..., self._orders] *= order_slope(system.alpha[np.isnan(coordinates.structure.alpha)])
        found[..., loadings] *= np.exp(-self._log_stretch)
        found[..., self._sizing] -= found[..., loadings] * self.vector[loadings] @ self._log_stretch_slopes.T
        found[..., coordinates.slots_of("sensor_sd")] = 2 * of_sensors * system.sensor_variance
        return found

    def pull_back_noise(self, slopes: np.ndarray) -> np.ndarray:
        """From slopes by the entries of sigma1 alone."""
        coordinates, vector, n = self.coordinates, self.vector, self.system.n
        scales, found = coordinates.slots["noise_sd"], np.zeros((*slopes.shape[:-1], len(vector)))
        if not coordinates.factors_noise:
            by_channel = slopes * np.diag(self.system.sigma1)
            found[..., scales] = by_channel if len(scales) == n else by_channel.sum(-1, keepdims=True)
            return found
        below, lower = coordinates.slots["noise_correlation"], np.tri(n, dtype=bool)
        symmetric = np.zeros((*slopes.shape[:-1], n, n))
        symmetric[..., lower] = symmetric.mT[..., lower] = slopes
        basis, factor = coordinates.noise_basis, noise_factor(vector[scales], vector[below])
        by_factor = basis.T @ symmetric @ (basis @ factor)
        found[..., scales] = (by_factor * factor).sum(-2)
        found[..., below] = (by_factor * np.diag(factor))[..., ~lower.T]
        return found
