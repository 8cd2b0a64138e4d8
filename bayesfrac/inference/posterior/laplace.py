"""Laplace's method: a Gaussian with the curvature at the mode, mapped to follow the profiles of orders and links."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayesfrac.base.progress import progress_bar
from bayesfrac.base.small_arrays import for_small_arrays
from bayesfrac.dynamics.sites import Sites, places
from bayesfrac.dynamics.system import System
from bayesfrac.errors import OptionError
from bayesfrac.inference.gaussian import check_gaussian_size, gaussian_about
from bayesfrac.inference.observing import observe
from bayesfrac.inference.options import Laplace
from bayesfrac.inference.posterior.optimisation import Mode
from bayesfrac.inference.posterior.profiles import polished
from bayesfrac.inference.posterior.quadratic import (
    MOST_MEASURED,
    PROBE,
    Quadratic,
    is_measured,
    link_profiles,
    order_profiles,
)
from bayesfrac.inference.posterior.rotation import find_rotation
from bayesfrac.inference.posterior.starts import redraw_gaps
from bayesfrac.inference.problem import Problem
from bayesfrac.models.trace import Trace

_IMPUTATIONS = 8
_PROBED_LINKS = 8
_PROBED_DRAWS = 10
_MOST_FITTED = 0.5
"""The share of the data's degrees of freedom that is allowed for."""


class Approximation(NamedTuple):
    draws: Trace
    widths: np.ndarray
    """The posterior's width over the approximation's, in each of a few directions."""


def check_size(problem: Problem, replaced: Sites) -> None:
    if is_measured(problem):
        return
    check_gaussian_size(problem)
    if replaced:
        raise OptionError(
            f"Laplace takes priors of your own for up to {MOST_MEASURED:,} parameters, and fewer with many inputs. "
            'Leave priors out, fit a smaller model, or use method="svi".'
        )


@for_small_arrays
def run_laplace(
    problem: Problem, mode: Mode, options: Laplace, prior: dict[str, np.ndarray], seed: int, progress: bool | None
) -> Approximation:
    """`prior` holds draws of each site."""
    rng = np.random.default_rng([seed, 5])
    with progress_bar(progress, None, "Laplace", "gradient") as bar:
        if is_measured(problem):
            vectors, widths = _with_profiles(problem, Quadratic(mode, bool(options.refine), bar), options, rng)
        else:
            vectors, widths = _without_profiles(problem, mode, options.draws or 250, rng)
        return Approximation(mode.density.traces(_rotated(mode, _inflated(mode, vectors, prior))), widths)


def _with_profiles(
    problem: Problem, quadratic: Quadratic, options: Laplace, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    mode = quadratic.mode
    normal = rng.standard_normal((options.draws or 1000, len(mode.vector)))
    with_links = normal + sum(one.correction(normal) for one in (link_profiles(quadratic) if options.refine else []))
    white = with_links + sum(profile.correction(normal) for profile in order_profiles(quadratic))
    if mode.filled:
        white += np.resize(_gap_shifts(problem, quadratic, rng), white.shape)
    return quadratic.vector(white), _link_widths(quadratic, normal, with_links, rng)


def _gap_shifts(problem: Problem, quadratic: Quadratic, rng: np.random.Generator) -> np.ndarray:
    """(imputation, size): how far other draws of the missing values would move the mode."""
    mode = quadratic.mode
    shifts = []
    for seed in rng.integers(2**31, size=_IMPUTATIONS).tolist():
        filled = redraw_gaps(problem, mode.system, mode.u, seed)
        density: Any = mode.density
        density = replace(density, data=observe(problem, filled, as_complete=True))
        shifts.append(-quadratic.whitened(density.energy_and_gradient(mode.vector)[1]))
    return np.array(shifts) * (np.arange(len(mode.vector)) < quadratic.count)


def _link_widths(quadratic: Quadratic, normal: np.ndarray, mapped: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """From how far the profile of a few links has fallen at `PROBE` standard deviations.

    `mapped` are the draws `normal` once they follow the links' own profiles, which may have widened them.
    """
    links = quadratic.directions("cross_coupling", "cross_lags")
    probed = links if len(links) else quadratic.directions("noise_sd")
    widths = []
    for direction in rng.permutation(probed)[:_PROBED_LINKS]:
        unit = direction / np.linalg.norm(direction)
        rises = [polished(quadratic, side * PROBE * unit, unit, unit[None]).energy for side in (-1, 1)]
        widened_by = (mapped @ unit).std() / (normal @ unit).std()
        widths.append(np.mean(PROBE / np.sqrt(2 * np.maximum(rises, 0.02))) / widened_by)
    return np.array(widths)


def _without_profiles(
    problem: Problem, mode: Mode, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    parameters = mode.density.n_parameters
    systems = gaussian_about(problem, mode.estimate("Laplace", 0)).draw(count, rng)
    vectors = np.array([mode.vector_with(System(*one)) for one in zip(*systems, strict=True)])
    # A draw of a Gaussian lies half a nat below its mode for each dimension.
    probed = _rotated(mode, vectors[:_PROBED_DRAWS])
    rises = [mode.density.energy_and_gradient(vector)[0] + mode.log_density for vector in probed]
    vectors[:, parameters:] += rng.standard_normal(vectors[:, parameters:].shape)
    return vectors, np.sqrt(parameters / 2 / np.maximum(rises, 1.0))


def _inflated(mode: Mode, vectors: np.ndarray, prior: dict[str, np.ndarray]) -> np.ndarray:
    """Draws (draw, size) whose orders and coefficients vary more, by values / (values - degrees of freedom used).

    Least squares has the same correction. A parameter counts by the share of its prior variance that the data removed.
    """
    coordinates, data = mode.density.coordinates, mode.density.data
    sites, used = list(places(coordinates.structure)), 0.0
    for site in sites:
        drawn = vectors[:, coordinates.slots[site]]
        if coordinates.is_real(site):
            used += np.maximum(1 - drawn.var(0) / prior[site].var(0), 0).sum()
        else:
            used += drawn.shape[1]
    samples = np.sum(np.asarray(data.batch.weight if data.periodogram is None else 2 * data.periodogram.count))
    share = min(used / (samples * coordinates.structure.n), _MOST_FITTED)
    wider, slots = vectors.copy(), coordinates.slots_of(*sites)
    wider[:, slots] = mode.vector[slots] + (vectors[:, slots] - mode.vector[slots]) / np.sqrt(1 - share)
    return wider


def _rotated(mode: Mode, vectors: np.ndarray) -> np.ndarray:
    rotation = find_rotation(mode.density, mode.vector, mode.system)
    if rotation is None:
        return vectors
    return np.array([rotation.apply(mode.density.coordinates, vector)[0] for vector in vectors])
