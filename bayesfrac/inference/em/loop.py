"""The EM loop: starts, missing values, and what happens when an iteration fails or is interrupted."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from bayesfrac.base.progress import progress_bar
from bayesfrac.base.small_arrays import for_small_arrays
from bayesfrac.data import packing
from bayesfrac.dynamics.fractional import advance
from bayesfrac.dynamics.structure import Structure
from bayesfrac.dynamics.system import System
from bayesfrac.errors import DataError
from bayesfrac.inference import stopping
from bayesfrac.inference.em.acceleration import Fell, ascent
from bayesfrac.inference.em.algorithm import em_step
from bayesfrac.inference.em.gaps import equations_of, settle_gaps
from bayesfrac.inference.em.observed_only import ObservedFit, fit_observed
from bayesfrac.inference.em.start import data_start, given_start, input_lengths
from bayesfrac.inference.em.theorem1 import Objective, Theorem1
from bayesfrac.inference.equations import inner
from bayesfrac.inference.estimate import Estimate
from bayesfrac.inference.gaussian_prior import GaussianPrior
from bayesfrac.inference.imputation import complete
from bayesfrac.inference.options import EM
from bayesfrac.inference.problem import Problem
from bayesfrac.inference.stabilising import stabilised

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
    observed = fit_observed(equations_of(problem, filled), structure, options.shrinkage)
    if filled and hidden:
        # Draws from the channels' model lack what the latent nodes and inputs add.
        rough = _Optimiser(problem, replace(options, max_iter=2 * stopping.PATIENCE), observed, filled)
        step = rough.maximise(data_start(observed, structure, options.penalty, None), progress_bar(False, None, ""))
        if rough.message == stopping.INTERRUPTED:
            raise KeyboardInterrupt
        filled = complete(problem, step.system, _inputs(step, problem.lengths), seed)

    fits: list[Estimate] = []
    optimiser = _Optimiser(problem, options, observed, filled)
    try:
        for index in range(starts):
            rng = np.random.default_rng([seed, 0, index]) if index else None
            if init is None or index > 0:
                start = data_start(observed, structure, options.penalty, rng)
            else:
                start = given_start(init, structure)
            with progress_bar(progress, options.max_iter, f"EM {index + 1}/{starts}" if starts > 1 else "EM") as bar:
                fits.append(optimiser.estimate(start, bar))
            if fits[-1].interrupted:
                raise KeyboardInterrupt
    except KeyboardInterrupt:
        if not fits:
            raise
        fits = [replace(fit, converged=False, message=stopping.INTERRUPTED, interrupted=True) for fit in fits]
    return sorted(fits, key=lambda fit: -fit.score)


def _inputs(step: Theorem1, lengths: Sequence[int]) -> np.ndarray:
    return packing.stack([u[:length] for u, length in zip(step.states.u, lengths, strict=True)])


class _Optimiser:
    """The iterations from any start, on data that is prepared once."""

    def __init__(self, problem: Problem, options: EM, observed: ObservedFit, filled: list[np.ndarray] | None) -> None:
        self.structure = structure = problem.structure
        self.lengths = problem.lengths
        self.options = options
        self.filled = filled
        self.shrinkage = observed.shrinkage
        equations = equations_of(problem, filled) if filled else observed.step.objective.equations
        prior = GaussianPrior.of(structure, observed.shrinkage, options.shrinkage)
        self.objective = Objective(equations, prior, structure.noise, options.penalty)
        self.values = equations.count * structure.n

    def estimate(self, start: System, bar: Any) -> Estimate:
        step = self.maximise(start, bar)
        if self.converged:
            step = self._stabilised(step)
        length = input_lengths(step.system)
        u = _inputs(step, self.lengths) * length
        return Estimate(
            system=step.system._replace(B=step.system.B / length),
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

    def maximise(self, start: System, bar: Any) -> Theorem1:
        """The last step. `trace`, `converged` and `message` then say how it went."""
        self.trace: list[float] = []
        self.converged = False
        self.message = stopping.limit_reached(self.options.max_iter)
        try:
            for step in ascent(em_step(self.objective, start)):
                self.trace.append(step.value / self.values)
                bar.update()
                if self._is_over(self.trace):
                    self.converged = stopping.is_level(self.trace, self.options.tol)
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
        return step

    def _stabilised(self, best: Theorem1) -> Theorem1:
        def at(system: System) -> Theorem1:
            return best if system is best.system else em_step(self.objective, system, best.states)

        def value(system: System) -> float:
            try:
                return at(system).value
            except (FloatingPointError, np.linalg.LinAlgError):
                return -np.inf

        def refit(start: System, structure: Structure) -> System:
            prior = self.objective.prior.holding(~np.isnan(structure.alpha))
            trace = []
            with suppress(Fell, FloatingPointError, np.linalg.LinAlgError):
                for step in ascent(em_step(self.objective._replace(prior=prior), start, best.states)):
                    start = step.system
                    trace.append(step.value / self.values)
                    if self._is_over(trace):
                        break
            return start

        return at(stabilised(best.system, self.structure, value, refit))

    def _is_over(self, trace: list[float]) -> bool:
        return stopping.is_level(trace, self.options.tol) or len(trace) == self.options.max_iter
