"""A point on the way to the posterior's mode, and the rounds of L-BFGS that move it."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from bayesfrac.base.phrases import counted
from bayesfrac.dynamics.coupling_prior import Shrinkage
from bayesfrac.dynamics.system import System
from bayesfrac.errors import OptionError
from bayesfrac.inference import stopping
from bayesfrac.inference.estimate import Estimate
from bayesfrac.inference.options import MAP
from bayesfrac.inference.posterior.density import Density
from bayesfrac.inference.posterior.lbfgs import lbfgs

_ROUND = 250
"""Iterations with one preconditioner."""
_NEGLIGIBLE = 1e-4
"""A decrement of this share of the tolerance ends a round at once."""


@dataclass(frozen=True, eq=False)
class Mode:
    density: Density
    vector: np.ndarray
    shrinkage: Shrinkage
    start: System
    filled: list[np.ndarray] | None
    stable_below: float = 0.0
    """As in `Priors`."""
    objective: tuple[float, ...] = ()
    """The log posterior density at each iteration."""
    earlier_iterations: int = 0
    """Those that are not in `objective`, because the density or the start has changed since."""
    converged: bool = False
    interrupted: bool = False
    bimodal: tuple[int, ...] = ()
    """The channels whose order has a second peak that is nearly as high."""

    @cached_property
    def system(self) -> System:
        return self.density.coordinates.system(self.vector[: self.density.n_parameters])

    @cached_property
    def u(self) -> np.ndarray:
        return self.density.traces(self.vector[None]).u[0]

    @property
    def log_density(self) -> float:
        return self.objective[-1]

    def vector_with(self, system: System) -> np.ndarray:
        """Other parameters, with the same local values."""
        return np.r_[self.density.coordinates.vector_of(system), self.vector[self.density.n_parameters :]]

    def restarted(self, density: Density, system: System | None = None) -> "Mode":
        """On a density that may have other coordinates, at `system` or where it was. The local values stay."""
        vector = self.vector
        if system is not None or density.coordinates is not self.density.coordinates:
            vector = np.r_[density.coordinates.vector_of(system or self.system), vector[self.density.n_parameters :]]
        done = self.earlier_iterations + max(len(self.objective) - 1, 0)
        return replace(self, density=density, vector=vector, objective=(), earlier_iterations=done, converged=False)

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
            system=self.system,
            u=self.u,
            input_cov=float(self.density.coordinates.input_variance) * np.eye(self.density.structure.p),
            converged=self.converged,
            message=message,
            objective=np.array(self.objective),
            score=self.log_density,
            interrupted=self.interrupted,
            filled=self.filled,
            shrinkage=self.shrinkage,
            start=self.start,
        )


@dataclass(frozen=True)
class Optimiser:
    """An interrupted mode passes through it unchanged."""

    options: MAP
    bar: Any

    def finish(self, mode: Mode) -> Mode:
        while not mode.converged and len(mode.objective) <= self.options.max_iter:
            before = len(mode.objective)
            mode = self.one_round(mode)
            if len(mode.objective) == before:
                break
        return mode

    def one_round(self, mode: Mode) -> Mode:
        density, vector = mode.density, mode.vector
        trace = [-density.energy_and_gradient(vector)[0]]
        if not np.isfinite(trace[0]):
            raise OptionError("The posterior density is not finite at the starting point. Check the priors and `init`.")
        tol = self.options.tol * max(1, density.n_parameters / 100)
        steps = 0 if mode.interrupted else min(_ROUND, self.options.max_iter + 1 - max(len(mode.objective), 1))
        converged, interrupted = False, mode.interrupted
        try:
            iterates = lbfgs(density.energy_and_gradient, vector, density.preconditioner) if steps else iter(())
            for count, iterate in enumerate(islice(iterates, steps + 1)):
                vector, trace[count:] = iterate.vector, [-iterate.value]
                self.bar.update()
                is_level = stopping.is_level(trace, tol / stopping.PATIENCE)
                converged = is_level or iterate.decrement < tol / 10
                if is_level or iterate.decrement < _NEGLIGIBLE * tol:
                    break
        except KeyboardInterrupt:
            converged, interrupted = False, True
        objective = (*(mode.objective or trace[:1]), *trace[1:])
        return replace(mode, vector=vector, objective=objective, converged=converged, interrupted=interrupted)
