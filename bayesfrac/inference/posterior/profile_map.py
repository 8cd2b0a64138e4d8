"""A change of variables that makes the orders' profiles standard normal.

A Gaussian guide settles inside one peak of a skewed or bimodal order, and is too narrow. This map widens it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayesfrac.dynamics.precision import Array
from bayesfrac.inference.posterior.optimisation import Mode
from bayesfrac.inference.posterior.quadratic import Quadratic, order_profiles

_GRID = np.linspace(-3.2, 3.2, 65)
_GENTLEST = 0.02


class ProfileMap(NamedTuple):
    """Each profile moves the parameters along its path, and leaves their place along the other profiles as it is."""

    readings: Array  # (order, parameter) the place along each profile, from an offset from the mode
    shifts: Array  # (order, grid, parameter)
    log_slopes: Array  # (order, grid)

    def apply(self, offset: Array) -> tuple[Array, Array]:
        """What to add to the parameters, and the log Jacobian."""
        places = jnp.clip(self.readings @ offset, _GRID[0], _GRID[-1])
        weights = jax.nn.relu(1 - abs(places[:, None] - _GRID) / (_GRID[1] - _GRID[0]))
        return jnp.tensordot(weights, self.shifts, 2), (weights * self.log_slopes).sum()


def find_profile_map(mode: Mode, refine: bool, bar: Any) -> ProfileMap | None:
    """It has a row for every estimated order, so that its shape does not depend on the data."""
    orders = int(np.isnan(mode.density.structure.alpha).sum())
    if not orders:
        return None
    quadratic = Quadratic(mode, refine, bar)
    count = quadratic.count
    found = ProfileMap(np.zeros((orders, count)), np.zeros((orders, len(_GRID), count)), np.zeros((orders, len(_GRID))))
    for row, profile in enumerate(order_profiles(quadratic)):
        corrections = profile.correction(np.outer(_GRID, profile.direction))
        slopes = 1 + np.gradient(corrections @ profile.direction, _GRID)
        found.readings[row] = np.linalg.solve(quadratic.root.T, profile.direction[:count])
        found.shifts[row] = corrections[:, :count] @ quadratic.root.T
        found.log_slopes[row, 1:-1] = np.log(np.maximum(slopes[1:-1], _GENTLEST))
    return found
