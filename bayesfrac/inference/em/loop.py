"""The EM loop: starts, missing values, and what happens when an iteration fails or is interrupted."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.fft import next_fast_len

from bayesfrac.base.progress import progress_bar
from bayesfrac.base.small_arrays import for_small_arrays
from bayesfrac.data import packing
from bayesfrac.dynamics.fractional import advance
from bayesfrac.dynamics.system import Batch, System
from bayesfrac.errors import DataError
from bayesfrac.inference import stopping
from bayesfrac.inference.em.acceleration import Fell, ascent
from bayesfrac.inference.em.iteration import Objective, Point
from bayesfrac.inference.em.plain import Plain, fit_plain, observed_part, regress
from bayesfrac.inference.em.start import data_start, given_start, input_lengths
from bayesfrac.inference.equations import Equations, inner
from bayesfrac.inference.estimate import Estimate
from bayesfrac.inference.gaussian_prior import Beliefs
from bayesfrac.inference.imputation import complete
from bayesfrac.inference.options import EM
from bayesfrac.inference.problem import Problem
from bayesfrac.inference.stabilising import stabilised

_SETTLED_GAPS = 2e-3
"""Missing values are drawn again until a round changes the objective by less than this for each value."""
_MOST_GAP_ROUNDS = 40
_FELL = "Did not converge: the objective fell at iteration {}. Use fewer latent nodes or inputs, or more data."


@for_small_arrays
def run_em(
    problem: Problem, options: EM, seed: int, progress: bool | None, init: System | None = None
) -> list[Estimate]:
    """The fit from each start, best first."""
    structure = problem.structure
    hidden = bool(structure.m or structure.p)
    starts = 1 + options.restarts if hidden else 1
    filled = settle_gaps(problem, options.shrinkage, seed) if problem.gappy.any() else None
    plain = fit_plain(_equations(problem, filled), structure, options.shrinkage)
    if filled and hidden:
        # The plain model's draws lack what the latent nodes and inputs add.
        rough = _Climb(problem, replace(options, max_iter=2 * stopping.PATIENCE), plain, filled)
        point = rough.to_the_top(data_start(plain, structure, options.penalty, None), progress_bar(False, None, ""))
        if rough.message == stopping.INTERRUPTED:
            raise KeyboardInterrupt
        filled = complete(problem, point.system, _inputs(point, problem.lengths), seed)

    fits: list[Estimate] = []
    climb = _Climb(problem, options, plain, filled)
    try:
        for index in range(starts):
            rng = np.random.default_rng([seed, 0, index]) if index else None
            if init is None or index > 0:
                start = data_start(plain, structure, options.penalty, rng)
            else:
                start = given_start(init, structure)
            with progress_bar(progress, options.max_iter, f"EM {index + 1}/{starts}" if starts > 1 else "EM") as bar:
                fits.append(climb.estimate(start, bar))
            if fits[-1].interrupted:
                raise KeyboardInterrupt
    except KeyboardInterrupt:
        if not fits:
            raise
        fits = [replace(fit, converged=False, message=stopping.INTERRUPTED, interrupted=True) for fit in fits]
    return sorted(fits, key=lambda fit: -fit.score)


def settle_gaps(problem: Problem, shrinkage: float, seed: int) -> list[np.ndarray]:
    """Draw the missing values and fit the plain model in turn, until the fit stays as it is."""
    structure = observed_part(problem.structure)
    point = fit_plain(_equations(problem, None), structure, shrinkage).point
    values = point.objective.equations.count * structure.n
    for _ in range(_MOST_GAP_ROUNDS):
        filled = complete(problem, point.system, None, seed)
        before = point.height
        point = regress(_equations(problem, filled), structure, point.objective.beliefs, point.system, steps=2)
        if abs(point.height - before) < _SETTLED_GAPS * values:
            break
    return filled


def _equations(problem: Problem, filled: list[np.ndarray] | None) -> Equations:
    """With less padding than compiled code needs."""
    length = next_fast_len(max(problem.lengths) + 2, real=True)
    batch = Batch(*(series[:, :length] for series in problem.batch(filled)))
    return Equations(batch, problem.structure.lags, problem.structure.memory)


def _inputs(point: Point, lengths: Sequence[int]) -> np.ndarray:
    return packing.stack([u[:length] for u, length in zip(point.expectation.u.mT, lengths, strict=True)])


class _Climb:
    """The iterations from any start, on data that is prepared once."""

    def __init__(self, problem: Problem, options: EM, plain: Plain, filled: list[np.ndarray] | None) -> None:
        self.structure = structure = problem.structure
        self.lengths = problem.lengths
        self.options = options
        self.filled = filled
        self.shrinkage = plain.shrinkage
        equations = _equations(problem, filled) if filled else plain.point.objective.equations
        beliefs = Beliefs.of(structure, plain.shrinkage, options.shrinkage)
        self.objective = Objective(equations, beliefs, structure, options.penalty)

    def estimate(self, start: System, bar: Any) -> Estimate:
        point = self.to_the_top(start, bar)
        if self.converged:
            point = self._stabilised(point)
        length = input_lengths(point.system)
        u = _inputs(point, self.lengths) * length
        return Estimate(
            system=point.system._replace(B=point.system.B / length),
            u=advance(u),
            input_cov=inner(u, u) / self.objective.equations.count,
            converged=self.converged,
            message=self.message,
            objective=np.array(self.trace),
            score=self.trace[-1],
            interrupted=self.message == stopping.INTERRUPTED,
            filled=self.filled,
            shrinkage=self.shrinkage,
            start=start,
        )

    def to_the_top(self, start: System, bar: Any) -> Point:
        """The last point. `trace`, `converged` and `message` then say how it went."""
        options, values = self.options, self.objective.equations.count * self.structure.n
        self.trace: list[float] = []
        self.converged = False
        self.message = stopping.limit_reached(options.max_iter)
        try:
            for point in ascent(Point.at(self.objective, start)):
                self.trace.append(point.height / values)
                bar.update()
                self.converged = stopping.is_level(self.trace, options.tol)
                if self.converged or len(self.trace) == options.max_iter:
                    break
        except Fell:
            self.message = _FELL.format(len(self.trace) + 1)
        except (FloatingPointError, np.linalg.LinAlgError):
            self.message = stopping.not_finite(len(self.trace) + 1)
        except KeyboardInterrupt:
            if not self.trace:
                raise
            self.message = stopping.INTERRUPTED
        if not self.trace:
            raise DataError("The starting point gives no finite likelihood. Check that `init` is in the data's units.")
        if self.converged:
            self.message = f"Converged after {len(self.trace)} iterations."
        return point

    def _stabilised(self, top: Point) -> Point:
        def near_top(system: System) -> Point:
            return top if system is top.system else Point.at(self.objective, system, top)

        def height(system: System) -> float:
            try:
                return near_top(system).height
            except (FloatingPointError, np.linalg.LinAlgError):
                return -np.inf

        return near_top(stabilised(top.system, self.structure, height))
