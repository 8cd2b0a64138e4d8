"""The posterior near its mode: the measured Hessian, and the profiles of what a Gaussian does not fit."""

import numpy as np
from scipy.linalg import polar

from bayesfrac.dynamics.fractional import ORDER_BOUNDS
from bayesfrac.inference.posterior.climbing import Mode
from bayesfrac.inference.posterior.curvature import hessian_rows, inverse_root
from bayesfrac.inference.posterior.profiles import SHORTEST_STEP, Profile
from bayesfrac.inference.posterior.target import slope_at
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
_WALL = 1e4


def is_measured(problem: Problem) -> bool:
    """Whether the Hessian is small enough to measure."""
    count = count_parameters(problem.structure)
    return count <= MOST_MEASURED and count * problem.structure.p * sum(problem.lengths) <= _MOST_FOLLOWED


class Quadratic:
    """White coordinates at the mode. As the parameters move, the inputs' white values follow to their best."""

    def __init__(self, mode: Mode) -> None:
        self.mode = mode
        target = mode.target
        self.polishing_steps = 40 if target.is_small else 6
        self.count = count = target.n_parameters
        parameters = np.arange(count)
        rows = hessian_rows(target, mode.vector, parameters, slice(None))
        self._follow = -rows[:, count:]  # the white values' own curvature is nearly 1
        if self._follow.size:
            rows = hessian_rows(target, mode.vector, parameters, slice(None), self._follow)
        self.root = inverse_root(rows[:, :count] + rows[:, count:] @ self._follow.T)[0]
        self._lowest = slope_at(target, mode.vector)[0]

    def vector(self, white: np.ndarray) -> np.ndarray:
        change = white[..., : self.count] @ self.root.T
        return self.mode.vector + np.concatenate([change, change @ self._follow + white[..., self.count :]], axis=-1)

    def whitened(self, gradient: np.ndarray) -> np.ndarray:
        local = gradient[self.count :]
        return np.r_[(gradient[: self.count] + self._follow @ local) @ self.root, local]

    def energy(self, white: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = slope_at(self.mode.target, self.vector(white))
        if not np.isfinite(value + gradient.sum()) or value > self._lowest + _WALL:
            return _WALL, np.zeros_like(white)
        return value - self._lowest, self.whitened(gradient)

    def directions(self, *sites: str) -> np.ndarray:
        """(entry, size): the white direction of each entry of these sites. Its length is the entry's sd."""
        slots = self.mode.target.slots
        places = np.concatenate([np.zeros(0, int), *(slots[site].ravel() for site in sites if site in slots)])
        return np.pad(self.root[places], ((0, 0), (0, len(self.mode.vector) - self.count)))


def order_profiles(quadratic: Quadratic) -> list[Profile]:
    """Along the uncorrelated directions that are nearest to the orders' own. Those that look Gaussian are skipped."""
    mode = quadratic.mode
    orders = quadratic.directions("order", "latent_order")
    if not len(orders):
        return []
    held, spread = polar(orders, side="left")
    profiles = []
    nodes = np.flatnonzero(np.isnan(mode.target.structure.alpha))
    for node, direction, sd in zip(nodes, held, np.diag(spread), strict=False):
        rises = np.array([quadratic.energy(side * PROBE * direction)[0] for side in (-1, 1)])
        span = [0.0, 0.0]
        if node in mode.two_peaked:
            order = mode.trace.system.alpha[node]
            span = sorted([0.0, (_unconstrained(1 - order) - _unconstrained(order)) / sd])
        elif abs(rises / (PROBE**2 / 2) - 1).max() < _NEARLY_GAUSSIAN:
            continue
        profiles.append(Profile(quadratic, direction, held, (span[0], span[1]), _LONGEST_ORDER_STEP / sd))
    return profiles


def link_profiles(quadratic: Quadratic) -> list[Profile]:
    """With the orders held. With little data, latent nodes give links heavy tails; a few links can afford a profile."""
    target = quadratic.mode.target
    links = quadratic.directions("cross_coupling")
    if not (target.structure.m and target.is_small and 0 < len(links) <= _MOST_PROFILED_LINKS):
        return []
    orders = np.linalg.qr(quadratic.directions("order", "latent_order").T)[0].T
    directions = polar(links - links @ orders.T @ orders, side="left")[0]
    held = np.vstack([orders, directions])
    return [Profile(quadratic, direction, held, (0, 0), SHORTEST_STEP) for direction in directions]


def _unconstrained(order: float) -> float:
    low, high = ORDER_BOUNDS
    share = np.clip((order - low) / (high - low), 0.02, 0.98)
    return float(np.log(share / (1 - share)))
