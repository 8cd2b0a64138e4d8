"""Laplace's method: a Gaussian with the curvature at the mode, bent to follow the profiles of orders and links."""

from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from bayesfrac.dynamics.precision import to_numpy
from bayesfrac.dynamics.priors import Sites
from bayesfrac.dynamics.system import System
from bayesfrac.errors import OptionError
from bayesfrac.inference.gaussian import check_gaussian_size, gaussian_about
from bayesfrac.inference.posterior.climbing import Mode
from bayesfrac.inference.posterior.freedom import widened
from bayesfrac.inference.posterior.profiles import polished
from bayesfrac.inference.posterior.quadratic import (
    MOST_MEASURED,
    PROBE,
    Quadratic,
    is_measured,
    link_profiles,
    order_profiles,
)
from bayesfrac.inference.posterior.starts import redraw_gaps
from bayesfrac.inference.posterior.target import energy_and_gradient, observe, slope_at, systems_of, without_inputs
from bayesfrac.inference.posterior.turning import find_turn, turn_all
from bayesfrac.inference.problem import Problem
from bayesfrac.models.network import Trace

_IMPUTATIONS = 8
_PROBED_LINKS = 8
_PROBED_DRAWS = 10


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


def run_laplace(problem: Problem, mode: Mode, draws: int | None, seed: int) -> Approximation:
    rng = np.random.default_rng([seed, 5])
    if is_measured(problem):
        vectors, widths = _measured(problem, mode, draws or 1000, rng)
    else:
        vectors, widths = _from_information(problem, mode, draws or 250, rng)
    return Approximation(_traces(mode, _turned(mode, widened(mode, vectors, rng))), widths)


def _measured(problem: Problem, mode: Mode, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    quadratic = Quadratic(mode)
    normal = rng.standard_normal((count, len(mode.vector)))
    with_links = normal + sum(profile.correction(normal) for profile in link_profiles(quadratic))
    white = with_links + sum(profile.correction(normal) for profile in order_profiles(quadratic))
    if mode.filled:
        white += np.resize(_gap_shifts(problem, quadratic, rng), white.shape)
    return quadratic.vector(white), _link_widths(quadratic, normal, with_links, rng)


def _gap_shifts(problem: Problem, quadratic: Quadratic, rng: np.random.Generator) -> np.ndarray:
    """(imputation, size): how far other draws of the missing values would move the mode."""
    mode = quadratic.mode
    shifts = []
    for seed in rng.integers(2**31, size=_IMPUTATIONS).tolist():
        filled = redraw_gaps(problem, mode.trace.system, mode.trace.u, seed)
        target = replace(mode.target, data=jax.device_put(observe(problem, filled, as_complete=True)))
        shifts.append(-quadratic.whitened(slope_at(target, mode.vector)[1]))
    return np.array(shifts) * (np.arange(len(mode.vector)) < quadratic.count)


def _link_widths(quadratic: Quadratic, normal: np.ndarray, bent: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """From how far the profile of a few links has fallen at `PROBE` standard deviations.

    `bent` are the draws `normal` once they follow the links' own profiles, which may have widened them.
    """
    links = quadratic.directions("cross_coupling", "cross_lags")
    probed = links if len(links) else quadratic.directions("noise_sd")
    widths = []
    for direction in rng.permutation(probed)[:_PROBED_LINKS]:
        unit = direction / np.linalg.norm(direction)
        rises = [polished(quadratic, side * PROBE * unit, unit, unit[None]).energy for side in (-1, 1)]
        widened_by = (bent @ unit).std() / (normal @ unit).std()
        widths.append(np.mean(PROBE / np.sqrt(2 * np.maximum(rises, 0.02))) / widened_by)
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
