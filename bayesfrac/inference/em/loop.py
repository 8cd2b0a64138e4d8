"""The EM loop: starts, missing values, and what happens when an iteration fails or is interrupted."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import jax
import numpy as np

from bayesfrac.base.progress import progress_bar
from bayesfrac.dynamics.precision import float64, to_numpy
from bayesfrac.dynamics.system import Batch, System
from bayesfrac.errors import DataError
from bayesfrac.inference.em import regression, theorem1
from bayesfrac.inference.em.iteration import Settings, State
from bayesfrac.inference.em.start import data_start, given_start
from bayesfrac.inference.em.stretch import PATIENCE, Course, Stretch, iterate_stretch
from bayesfrac.inference.estimate import Estimate
from bayesfrac.inference.missing import complete
from bayesfrac.inference.options import EM
from bayesfrac.inference.problem import Problem

_CALL_SECONDS = 1.0
"""How long a compiled call may keep the progress bar and Ctrl-C waiting."""
_ROUGH, _EXACT = 1e-4, 1e-10
_SETTLED_GAPS = 2e-3
"""Missing values are drawn again every `PATIENCE` iterations, until a round changes the objective by less than this."""

prepare = jax.jit(theorem1.prepare, static_argnames="lags")


def settings_of(problem: Problem, options: EM) -> Settings:
    structure = problem.structure
    estimated = bool(np.isnan(structure.alpha).any())
    return Settings(structure.memory, structure.noise, problem.warmup, options.safeguards, estimated)


def input_covariance(u: np.ndarray, data: theorem1.Data) -> np.ndarray:
    return np.einsum("rti,rtj->ij", u, u) / float(data.batch.weight.sum())


def failure(iteration: int) -> str:
    return (
        f"Iteration {iteration} was not finite, so the fit stopped at the last good one. "
        "Use fewer latent nodes or inputs, or more data."
    )


def limit_reached(options: EM) -> str:
    return f"Did not converge: stopped at the limit of {options.max_iter} iterations. Raise EM(max_iter=...)."


INTERRUPTED = "Interrupted before the end; this is the best fit so far."


@float64
def run_em(
    problem: Problem, options: EM, seed: int, progress: bool | None, init: System | None = None
) -> list[Estimate]:
    """The fit from each start, best first."""
    structure = problem.structure
    fits: list[Estimate] = []
    starts = 1 + (options.restarts if structure.m or structure.p else 0)

    def start(index: int, batch: Batch) -> System:
        if init is not None and index == 0:
            return given_start(init, structure)
        rng = np.random.default_rng([seed, 0, index]) if index else None
        return data_start(batch, structure, options.shrinkage, options.penalty, rng)

    for index in range(starts):
        label = f"EM start {index + 1}/{starts}" if starts > 1 else "EM"
        try:
            with progress_bar(progress, options.max_iter, label) as bar:
                # Restarts share the first fit's missing values, or their objectives could not be compared.
                climb = _Climb(problem, options, fits[0].filled if fits else None, bar)
                fits.append(climb.run(partial(start, index), seed))
        except KeyboardInterrupt:
            if not fits:
                raise
            return [_cut_short(fit) for fit in _ranked(fits)]
        if fits[-1].interrupted:
            return [_cut_short(fit) for fit in _ranked(fits)]
    return _ranked(fits)


def _ranked(fits: list[Estimate]) -> list[Estimate]:
    return sorted(fits, key=lambda fit: -fit.score)


def _cut_short(fit: Estimate) -> Estimate:
    return replace(fit, converged=False, message=INTERRUPTED, interrupted=True)


@dataclass
class _Climb:
    """The iterations from one start."""

    problem: Problem
    options: EM
    filled: list[np.ndarray] | None
    bar: Any
    trace: list[float] = field(default_factory=list)
    stride: int = 1

    def run(self, start: Callable[[Batch], System], seed: int) -> Estimate:
        """With missing values, the fit that settles them is dropped, and the completed data is fitted as any other."""
        problem, options = self.problem, self.options
        self.rules = jax.device_put(regression.constraints(problem.structure, options.shrinkage))
        self.settings = settings_of(problem, options)
        try:
            self._begin(start)
            settled = self.filled is not None or not problem.gappy.any()
            if not settled and (settled := self._settle_gaps(seed)):
                self._begin(start)
            converged = settled and self._iterate(options.max_iter)
            message = (
                f"Converged: no gain in the last {PATIENCE} of {len(self.trace)} iterations."
                if converged
                else limit_reached(options)
            )
        except FloatingPointError:
            converged, message = False, failure(len(self.trace) + 1)
        except KeyboardInterrupt:
            if not self.trace:
                raise
            converged, message = False, INTERRUPTED
        if not self.trace:
            raise DataError("The starting point gives no finite likelihood. Check that `init` is in the data's units.")

        score, state = float(self.course.score), self.course.best
        u = self._call(Course.starting_at(state), 1, _EXACT).u if state.u.size else state.u
        system, fired = to_numpy(state)
        input_cov = input_covariance(fired, self.data)
        u = np.array(u) if np.isfinite(u).all() else fired
        trace, interrupted = np.array(self.trace), message == INTERRUPTED
        return Estimate(system, u, input_cov, converged, message, trace, score, interrupted, filled=self.filled)

    def _begin(self, start: Callable[[Batch], System]) -> None:
        batch = self._use(self.filled)
        self.course = Course.starting_at(State(start(batch), np.zeros((*batch.weight.shape, self.problem.structure.p))))
        self.bar.update(-len(self.trace))
        self.trace = []

    def _use(self, filled: list[np.ndarray] | None) -> Batch:
        batch = self.problem.batch(filled)
        self.filled, self.data = filled, prepare(batch, max(self.problem.structure.lags, 1))
        return batch

    def _settle_gaps(self, seed: int) -> bool:
        """Each round goes on from the best state of the last, or the fit would follow a falling objective for good."""
        previous = np.inf
        while True:
            self._iterate(len(self.trace) + PATIENCE)
            score, best = float(self.course.score), self.course.best
            if abs(score - previous) <= _SETTLED_GAPS:
                return True
            if len(self.trace) >= self.options.max_iter:
                return False
            previous = score
            self._use(complete(self.problem, *to_numpy(best), seed))
            self.course = Course.starting_at(best)

    def _iterate(self, until: int) -> bool:
        """Iterate until converged (True), or until `until` iterations have been run in all (False)."""
        while (left := min(until, self.options.max_iter) - len(self.trace)) > 0:
            began = time.perf_counter()
            stretch = self._call(self.course, min(left, self.stride), _ROUGH)
            objectives = np.asarray(stretch.objectives)[: int(stretch.count)].tolist()
            self.course = stretch.course
            self.trace += objectives
            self.bar.update(len(objectives))
            if stretch.failed:
                raise FloatingPointError
            if stretch.converged:
                return True
            self.stride = int(np.clip(_CALL_SECONDS * len(objectives) / (time.perf_counter() - began), 1, PATIENCE))
        return False

    def _call(self, course: Course, most: int, accuracy: float) -> Stretch:
        penalty, tol = float(self.options.penalty), float(self.options.tol)
        return iterate_stretch(course, most, self.data, self.rules, penalty, accuracy, tol, self.settings)
