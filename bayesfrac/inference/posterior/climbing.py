"""L-BFGS up the posterior density, in coordinates that are whitened anew every so often."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from bayesfrac.base.phrases import counted
from bayesfrac.dynamics.coupling_prior import Shrinkage
from bayesfrac.dynamics.precision import to_numpy
from bayesfrac.dynamics.system import System
from bayesfrac.errors import OptionError
from bayesfrac.inference import stopping
from bayesfrac.inference.estimate import Estimate
from bayesfrac.inference.options import MAP
from bayesfrac.inference.posterior.curvature import whiten
from bayesfrac.inference.posterior.target import Target, energy_and_gradient, slope_at
from bayesfrac.models.network import Trace

_ROUND = 250
"""Iterations between measurements of the curvature."""
_MOST_DENSE, _MOST_DENSE_IN_FREQUENCY = 300, 1600
"""Parameters. The regression's blocks are a good guide to the curvature, except on a band."""


@dataclass(frozen=True, eq=False)
class Mode:
    target: Target
    vector: np.ndarray
    shrinkage: Shrinkage
    start: System
    filled: list[np.ndarray] | None
    objective: tuple[float, ...] = ()
    """The log posterior density at each iteration."""
    earlier_iterations: int = 0
    """Those that are not in `objective`, because the target or the start has changed since."""
    converged: bool = False
    interrupted: bool = False
    two_peaked: tuple[int, ...] = ()
    """The channels whose order has a second peak that is nearly as high."""

    @cached_property
    def trace(self) -> Trace:
        return to_numpy(energy_and_gradient(self.target, self.vector)[2])

    @property
    def height(self) -> float:
        return self.objective[-1]

    def afresh(self) -> "Mode":
        return replace(self, objective=(), earlier_iterations=self.earlier_iterations + len(self.objective) - 1)

    def vector_with(self, system: System) -> np.ndarray:
        """Other parameters, with the same local values."""
        count = self.target.n_parameters
        return np.r_[self.target.vector_of(system)[:count], self.vector[count:]]

    def estimate(self, method: str, max_iter: int) -> Estimate:
        count = len(self.objective) - 1
        message = f"Converged after {counted(self.earlier_iterations + count, 'iteration')}."
        if self.interrupted:
            message = stopping.INTERRUPTED
        elif count >= max_iter and not self.converged:
            message = f"Did not converge: stopped at the limit of {count} iterations. Raise {method}(max_iter=...)."
        elif not self.converged:
            message = f"Did not converge: stuck on a slope after {count} iterations. Fit a smaller model."
        return Estimate(
            system=self.trace.system,
            u=self.trace.u,
            input_cov=float(self.target.priors.input_variance) * np.eye(self.target.structure.p),
            converged=self.converged,
            message=message,
            objective=np.array(self.objective),
            score=self.height,
            interrupted=self.interrupted,
            filled=self.filled,
            shrinkage=self.shrinkage,
            start=self.start,
        )


def finish(mode: Mode, options: MAP, bar: Any) -> Mode:
    while not (mode.converged or mode.interrupted) and len(mode.objective) <= options.max_iter:
        before = len(mode.objective)
        mode = one_round(mode, options, bar)
        if len(mode.objective) == before:
            break
    return mode


def one_round(mode: Mode, options: MAP, bar: Any) -> Mode:
    """Up to `_ROUND` iterations."""
    ascent = _Ascent(mode, options.tol, bar)
    steps = min(_ROUND, options.max_iter + 1 - max(len(mode.objective), 1))
    interrupted = False
    try:
        settings = {"maxiter": steps, "maxcor": 20, "ftol": 0, "gtol": 1e-4}
        minimize(ascent.energy, ascent.white, jac=True, method="L-BFGS-B", callback=ascent.record, options=settings)
    except KeyboardInterrupt:
        interrupted = True
    return replace(
        mode,
        vector=ascent.position(ascent.white),
        objective=(*(mode.objective or ascent.heights[:1]), *ascent.heights[1:]),
        converged=not interrupted and ascent.is_at_top(),
        interrupted=interrupted,
    )


class _Ascent:
    def __init__(self, mode: Mode, tol: float, bar: Any) -> None:
        self.mode = mode
        self.bar = bar
        self.count = mode.target.n_parameters
        self.tol = tol * max(1, self.count / 100)
        self.heights = [-slope_at(mode.target, mode.vector)[0]]
        if not np.isfinite(self.heights[0]):
            raise OptionError("The posterior density is not finite at the starting point. Check the priors and `init`.")
        quick = replace(mode.target, likelihood="spectral")
        most_dense = _MOST_DENSE if quick.data.periodogram is None else _MOST_DENSE_IN_FREQUENCY
        self.whitening = whiten(quick, mode.vector, mode.trace.system, most_dense)
        self.white = np.zeros(len(mode.vector))

    def position(self, white: np.ndarray) -> np.ndarray:
        return self.mode.vector + np.r_[self.whitening.apply(white[: self.count]), white[self.count :]]

    def energy(self, white: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = slope_at(self.mode.target, self.position(white))
        if not np.isfinite(value + gradient.sum()):  # a finite wall makes the line search step back
            return 1e3 - self.heights[0], np.zeros_like(white)
        return value, np.r_[self.whitening.apply(gradient[: self.count], transposed=True), gradient[self.count :]]

    def record(self, intermediate_result: OptimizeResult) -> None:
        self.heights.append(-intermediate_result.fun)
        self.white = intermediate_result.x.copy()
        self.bar.update()
        if self._is_level():
            raise StopIteration

    def is_at_top(self) -> bool:
        """In whitened coordinates, half the squared gradient is about the height still to gain."""
        return self._is_level() or bool((self.energy(self.white)[1] ** 2).sum() / 2 < self.tol / 10)

    def _is_level(self) -> bool:
        return stopping.is_level(self.heights, self.tol / stopping.PATIENCE)
