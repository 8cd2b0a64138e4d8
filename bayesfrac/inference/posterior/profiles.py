"""The posterior along one direction, with everything else moved to its best: a profile.

The orders are where a Gaussian is least right. Their posterior is often skewed, cut off by a bound or bimodal, and
given them the rest is nearly a linear regression.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.interpolate import CubicHermiteSpline, make_interp_spline
from scipy.optimize import minimize
from scipy.special import ndtr

_FAR_DOWN = 6.0
SHORTEST_STEP = 1.2
_MOST_STEPS = 16
_FINE = 600


class Energy(Protocol):
    polishing_steps: int

    def energy(self, white: np.ndarray) -> tuple[float, np.ndarray]:
        """Of a white vector: its excess over the mode's energy, and its gradient."""


class Point(NamedTuple):
    place: float
    energy: float
    slope: float
    white: np.ndarray


def polished(surface: Energy, white: np.ndarray, direction: np.ndarray, held: np.ndarray) -> Point:
    """The lowest point near `white` that has the same coordinates along the orthonormal rows of `held`."""
    slopes = {}

    def across(shift: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = surface.energy(white + shift)
        slopes[value] = float(direction @ gradient)
        return value, gradient - held @ gradient @ held

    options = {"maxiter": surface.polishing_steps, "maxfun": 2 * surface.polishing_steps, "gtol": 0.05}
    best = minimize(across, np.zeros_like(white), jac=True, method="L-BFGS-B", options=options)
    return Point(float(direction @ white), float(best.fun), slopes.get(best.fun, 0.0), white + best.x)


class Profile:
    """Along the unit vector `direction`, at least over `span`, and on until the density is negligible."""

    def __init__(
        self,
        surface: Energy,
        direction: np.ndarray,
        held: np.ndarray,
        span: tuple[float, float],
        longest_step: float,
    ) -> None:
        mode = Point(0.0, 0.0, float(direction @ surface.energy(0 * direction)[1]), 0 * direction)
        below, above = (
            _walk(surface, direction, held, mode, sign, end, longest_step)
            for sign, end in zip((-1, 1), span, strict=True)
        )
        places, energies, slopes, whites = map(np.array, zip(*below[::-1], mode, *above, strict=True))
        self.direction = direction
        self._path = make_interp_spline(places, whites, k=min(3, len(places) - 1))
        self._places = np.linspace(places[0], places[-1], _FINE)
        heights = -CubicHermiteSpline(places, energies, slopes)(self._places)
        # A steep wall makes a cubic overshoot; no true peak is far above every point that was visited.
        density = np.exp(np.minimum(heights + energies.min(), 1.0))
        self._below = (np.cumsum(density) - density / 2) / density.sum()

    def correction(self, white: np.ndarray) -> np.ndarray:
        """What to add to standard normal draws (draw, size), so that along the direction they follow the profile."""
        along = white @ self.direction
        return self._path(np.interp(ndtr(along), self._below, self._places)) - np.outer(along, self.direction)


def _walk(
    surface: Energy,
    direction: np.ndarray,
    held: np.ndarray,
    mode: Point,
    sign: int,
    end: float,
    longest_step: float,
) -> list[Point]:
    points, heading = [mode], direction
    for _ in range(_MOST_STEPS):
        last = points[-1]
        lowest = min(point.energy for point in points)
        if last.energy > lowest + _FAR_DOWN and sign * last.place >= sign * end:
            break
        step = min(longest_step, max(SHORTEST_STEP, abs(last.place) / 2))
        point = polished(surface, last.white + sign * step * heading, direction, held)
        heading = (point.white - last.white) / (sign * step)
        points.append(point)
    return points[1:]
