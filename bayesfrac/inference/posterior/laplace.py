"""Laplace's method: a Gaussian with the curvature at the mode, bent to follow the orders' profiles."""

from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from scipy.linalg import polar

from bayesfrac.dynamics.fractional import ORDER_BOUNDS
from bayesfrac.dynamics.model import Trace
from bayesfrac.dynamics.precision import to_numpy
from bayesfrac.dynamics.priors import Sites
from bayesfrac.dynamics.system import System
from bayesfrac.errors import OptionError
from bayesfrac.inference.gaussian import check_gaussian_size, gaussian_about
from bayesfrac.inference.posterior.climbing import Mode
from bayesfrac.inference.posterior.curvature import hessian_rows, inverse_root
from bayesfrac.inference.posterior.profiles import Profile, polished
from bayesfrac.inference.posterior.starts import redraw_gaps
from bayesfrac.inference.posterior.target import energy_and_gradient, observe, slope_at, systems_of, without_inputs
from bayesfrac.inference.posterior.turning import find_turn, turn_all
from bayesfrac.inference.problem import Problem, count_parameters

_MOST_MEASURED = 2500
_MOST_FOLLOWED = 50_000_000
"""Parameters times input values."""
_PROBE = 2.0
_NEARLY_GAUSSIAN = 0.15
_LONGEST_ORDER_STEP = 0.3
"""Unconstrained; in the middle of the range it is 0.22 in the order."""
_IMPUTATIONS = 8
_PROBED_LINKS = 8
_PROBED_DRAWS = 10
_WALL = 1e4


class Approximation(NamedTuple):
    draws: Trace
    widths: np.ndarray
    """The posterior's width over the approximation's, in each of a few directions."""


def is_measured(problem: Problem) -> bool:
    """Whether the Hessian is small enough to measure. If not, Fisher's information stands in."""
    count = count_parameters(problem.structure)
    return count <= _MOST_MEASURED and count * problem.structure.p * sum(problem.lengths) <= _MOST_FOLLOWED


def check_size(problem: Problem, replaced: Sites) -> None:
    if is_measured(problem):
        return
    check_gaussian_size(problem)
    if replaced:
        raise OptionError(
            f"Laplace takes priors of your own for up to {_MOST_MEASURED:,} parameters, and fewer with many inputs. "
            'Leave priors out, fit a smaller model, or use method="svi".'
        )


def run_laplace(problem: Problem, mode: Mode, draws: int | None, seed: int) -> Approximation:
    rng = np.random.default_rng([seed, 5])
    if is_measured(problem):
        vectors, widths = _measured(problem, mode, draws or 1000, rng)
    else:
        vectors, widths = _from_information(problem, mode, draws or 250, rng)
    return Approximation(_traces(mode, _turned(mode, vectors)), widths)


class Quadratic:
    """White coordinates at the mode. As the parameters move, the inputs' white values follow to their best."""

    def __init__(self, mode: Mode) -> None:
        self.mode = mode
        target = mode.target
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


def _measured(problem: Problem, mode: Mode, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    quadratic = Quadratic(mode)
    normal = rng.standard_normal((count, len(mode.vector)))
    white = normal + sum(profile.correction(normal) for profile in _order_profiles(quadratic))
    if mode.filled:
        white += np.resize(_gap_shifts(problem, quadratic, rng), white.shape)
    return quadratic.vector(white), _link_widths(quadratic, rng)


def _order_profiles(quadratic: Quadratic) -> list[Profile]:
    """Along the uncorrelated directions that are nearest to the orders' own. Those that look Gaussian are skipped."""
    mode = quadratic.mode
    orders = quadratic.directions("order", "latent_order")
    if not len(orders):
        return []
    held, spread = polar(orders, side="left")
    profiles = []
    nodes = np.flatnonzero(np.isnan(mode.target.structure.alpha))
    for node, direction, sd in zip(nodes, held, np.diag(spread), strict=False):
        rises = np.array([quadratic.energy(side * _PROBE * direction)[0] for side in (-1, 1)])
        span = [0.0, 0.0]
        if node in mode.two_peaked:
            order = mode.trace.system.alpha[node]
            span = sorted([0.0, (_unconstrained(1 - order) - _unconstrained(order)) / sd])
        elif abs(rises / (_PROBE**2 / 2) - 1).max() < _NEARLY_GAUSSIAN:
            continue
        profiles.append(Profile(quadratic.energy, direction, held, (span[0], span[1]), _LONGEST_ORDER_STEP / sd))
    return profiles


def _unconstrained(order: float) -> float:
    low, high = ORDER_BOUNDS
    share = np.clip((order - low) / (high - low), 0.02, 0.98)
    return float(np.log(share / (1 - share)))


def _gap_shifts(problem: Problem, quadratic: Quadratic, rng: np.random.Generator) -> np.ndarray:
    """(imputation, size): how far other draws of the missing values would move the mode."""
    mode = quadratic.mode
    shifts = []
    for seed in rng.integers(2**31, size=_IMPUTATIONS).tolist():
        filled = redraw_gaps(problem, mode.trace.system, mode.trace.u, seed)
        target = replace(mode.target, data=jax.device_put(observe(problem, filled, as_complete=True)))
        shifts.append(-quadratic.whitened(slope_at(target, mode.vector)[1]))
    return np.array(shifts) * (np.arange(len(mode.vector)) < quadratic.count)


def _link_widths(quadratic: Quadratic, rng: np.random.Generator) -> np.ndarray:
    """From how far the profile of a few links has fallen at `_PROBE` standard deviations."""
    links = quadratic.directions("cross_coupling", "cross_lags")
    probed = links if len(links) else quadratic.directions("noise_sd")
    widths = []
    for direction in rng.permutation(probed)[:_PROBED_LINKS]:
        unit = direction / np.linalg.norm(direction)
        rises = [polished(quadratic.energy, side * _PROBE * unit, unit, unit[None]).energy for side in (-1, 1)]
        widths.append(np.mean(_PROBE / np.sqrt(2 * np.maximum(rises, 0.02))))
    return np.array(widths)


def _from_information(
    problem: Problem, mode: Mode, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    parameters = mode.target.n_parameters
    systems = gaussian_about(problem, mode.estimate("Laplace", 0)).draw(count, rng)
    vectors = np.array([mode.vector_with(System(*one)) for one in zip(*systems, strict=True)])
    # A draw of a Gaussian lies half a nat below its mode for each dimension.
    rises = [slope_at(mode.target, vector)[0] + mode.height for vector in _turned(mode, vectors)[:_PROBED_DRAWS]]
    vectors[:, parameters:] += rng.standard_normal(vectors[:, parameters:].shape)
    return vectors, np.sqrt(parameters / 2 / np.maximum(rises, 1.0))


def _turned(mode: Mode, vectors: np.ndarray) -> np.ndarray:
    turn = find_turn(mode.target, mode.vector, mode.trace.system)
    return vectors if turn is None else np.asarray(turn_all(turn, mode.target, vectors))


def _traces(mode: Mode, vectors: np.ndarray) -> Trace:
    """With inputs, by the program that the climb has compiled already."""
    if not mode.target.structure.p:
        return without_inputs(mode.target, to_numpy(systems_of(mode.target, vectors)))
    traces = [to_numpy(energy_and_gradient(mode.target, vector)[2]._replace(x=None)) for vector in vectors]
    return jax.tree.map(lambda *leaves: np.array(leaves), *traces)
