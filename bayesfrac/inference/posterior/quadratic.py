"""The posterior near its mode: its curvature, and the profiles of what a Gaussian does not fit."""

from typing import Any

import numpy as np
from scipy.linalg import polar

from bayesfrac.dynamics.fractional import ORDER_BOUNDS
from bayesfrac.inference.gaussian import covariance_root
from bayesfrac.inference.posterior.closed_form import ClosedForm
from bayesfrac.inference.posterior.coordinates import ORDER_SITES, order_coordinate
from bayesfrac.inference.posterior.curvature import hessian_rows, inverse_root
from bayesfrac.inference.posterior.optimisation import Mode
from bayesfrac.inference.posterior.profiles import SHORTEST_STEP, Profile
from bayesfrac.inference.problem import Problem, count_parameters

MOST_MEASURED = 2500
_MOST_FOLLOWED = 50_000_000
"""Parameters times input values."""
PROBE = 2.0
"""In standard deviations."""
_NEARLY_GAUSSIAN = 0.15
_LONGEST_ORDER_STEP = 0.3
"""Unconstrained; in the middle of the range it is 0.22 in the order."""
_MOST_PROFILED_LINKS = 20
_MARGIN = 0.06
_WALL = 1e4


def is_measured(problem: Problem) -> bool:
    """Whether the model is small enough for a `Quadratic`."""
    count = count_parameters(problem.structure)
    return count <= MOST_MEASURED and count * problem.structure.p * sum(problem.lengths) <= _MOST_FOLLOWED


class Quadratic:
    """White coordinates at the mode. As the parameters move, the inputs' white values follow to their best."""

    def __init__(self, mode: Mode, refine: bool, bar: Any) -> None:
        self.bar = bar
        self.mode = mode
        self.polishing_steps = 40 if refine else 6
        self.count = mode.density.n_parameters
        self._lowest = mode.density.energy_and_gradient(mode.vector)[0]
        if isinstance(mode.density, ClosedForm):
            self.root = covariance_root(mode.density.curvature(mode.vector))
            self._follow = np.zeros((self.count, 0))
        else:
            self.root, self._follow = _measured_root(mode)

    def vector(self, white: np.ndarray) -> np.ndarray:
        change = white[..., : self.count] @ self.root.T
        return self.mode.vector + np.concatenate([change, change @ self._follow + white[..., self.count :]], axis=-1)

    def whitened(self, gradient: np.ndarray) -> np.ndarray:
        local = gradient[self.count :]
        return np.r_[(gradient[: self.count] + self._follow @ local) @ self.root, local]

    def energy(self, white: np.ndarray) -> tuple[float, np.ndarray]:
        self.bar.update()
        value, gradient = self.mode.density.energy_and_gradient(self.vector(white))
        if not np.isfinite(value + gradient.sum()) or value > self._lowest + _WALL:
            return _WALL, np.zeros_like(white)
        return value - self._lowest, self.whitened(gradient)

    def directions(self, *sites: str) -> np.ndarray:
        """(entry, size): the white direction of each entry of these sites. Its length is the entry's sd."""
        places = self.mode.density.coordinates.slots_of(*sites)
        return np.pad(self.root[places], ((0, 0), (0, len(self.mode.vector) - self.count)))


def _measured_root(mode: Mode) -> tuple[np.ndarray, np.ndarray]:
    """A root of the parameters' covariance from the Hessian, and how the local values follow each parameter."""
    count = mode.density.n_parameters
    rows = hessian_rows(mode.density, mode.vector, np.arange(count), slice(None))
    follow = -rows[:, count:]  # the white values' own curvature is nearly 1
    if follow.size:
        rows = hessian_rows(mode.density, mode.vector, np.arange(count), slice(None), follow)
    return inverse_root(rows[:, :count] + rows[:, count:] @ follow.T)[0], follow


def order_profiles(quadratic: Quadratic) -> list[Profile]:
    """Along the uncorrelated directions that are nearest to the orders' own. Those that look Gaussian are skipped."""
    mode = quadratic.mode
    orders = quadratic.directions(*ORDER_SITES)
    if not len(orders):
        return []
    held, spread = polar(orders, side="left")
    profiles = []
    nodes = np.flatnonzero(np.isnan(mode.density.structure.alpha))
    for node, direction, sd in zip(nodes, held, np.diag(spread), strict=False):
        rises = np.array([quadratic.energy(side * PROBE * direction)[0] for side in (-1, 1)])
        span = [0.0, 0.0]
        if node in mode.bimodal:
            order = mode.system.alpha[node]
            here, mirror = order_coordinate(np.clip([order, 1 - order], *np.add(ORDER_BOUNDS, [_MARGIN, -_MARGIN])))
            span = sorted([0.0, (mirror - here) / sd])
        elif abs(rises / (PROBE**2 / 2) - 1).max() < _NEARLY_GAUSSIAN:
            continue
        profiles.append(Profile(quadratic, direction, held, (span[0], span[1]), _LONGEST_ORDER_STEP / sd))
    return profiles


def link_profiles(quadratic: Quadratic) -> list[Profile]:
    """With the orders held. With little data, latent nodes give links heavy tails; a few links can afford a profile."""
    links = quadratic.directions("cross_coupling")
    if not (quadratic.mode.density.structure.m and 0 < len(links) <= _MOST_PROFILED_LINKS):
        return []
    orders = np.linalg.qr(quadratic.directions(*ORDER_SITES).T)[0].T
    directions = polar(links - links @ orders.T @ orders, side="left")[0]
    held = np.vstack([orders, directions])
    return [Profile(quadratic, direction, held, (0, 0), SHORTEST_STEP) for direction in directions]
