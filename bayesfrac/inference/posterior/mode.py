"""MAP: the mode of the parameters' posterior with z and u integrated out. NUTS and SVI start from it too."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from scipy.optimize import OptimizeResult, minimize

from bayesfrac.base.progress import progress_bar
from bayesfrac.dynamics.fractional import ORDER_BOUNDS
from bayesfrac.dynamics.model import Trace, input_variance
from bayesfrac.dynamics.precision import to_numpy
from bayesfrac.dynamics.priors import Priors
from bayesfrac.dynamics.system import System
from bayesfrac.errors import OptionError
from bayesfrac.inference.em.loop import INTERRUPTED, run_em
from bayesfrac.inference.em.stretch import PATIENCE
from bayesfrac.inference.estimate import Estimate
from bayesfrac.inference.missing import complete
from bayesfrac.inference.options import EM, MAP
from bayesfrac.inference.posterior.curvature import LARGEST_HESSIAN, whiten
from bayesfrac.inference.posterior.target import Target, energy_and_gradient, is_real, observe
from bayesfrac.inference.problem import Problem

_EM_ITERATIONS = 100
_ROUND = 250
"""Iterations between measurements of the curvature. Every start gets one round, and the best goes on."""
_GAP_ROUNDS = 2
_MOST_MIRRORS, _SAME_PEAK = 8, 0.5
_SMALLEST_INPUT_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Mode:
    target: Target
    vector: np.ndarray
    objective: tuple[float, ...] = ()
    """The log posterior density at each iteration."""
    converged: bool = False
    interrupted: bool = False
    filled: list[np.ndarray] | None = None

    @property
    def trace(self) -> Trace:
        return to_numpy(energy_and_gradient(self.target, self.vector)[2])

    def estimate(self, options: MAP) -> Estimate:
        trace, count = self.trace, len(self.objective) - 1
        message = f"Converged after {count} iterations."
        if self.interrupted:
            message = INTERRUPTED
        elif count >= options.max_iter and not self.converged:
            message = f"Did not converge: stopped at the limit of {count} iterations. Raise MAP(max_iter=...)."
        elif not self.converged:
            message = f"Did not converge: stuck on a slope after {count} iterations. Fit a smaller model."
        input_cov = float(input_variance(self.target.priors)) * np.eye(self.target.structure.p)
        objective = np.array(self.objective)
        return Estimate(
            trace.system, trace.u, input_cov, self.converged, message, objective, objective[-1], self.interrupted
        )


def find_mode(
    problem: Problem, options: MAP, priors: Priors, seed: int, progress: bool | None, init: System | None
) -> Mode:
    """Climb from the EM fit of each start, and follow the highest to the top."""
    count = Target(priors, observe(problem), problem.structure, "spectral").n_parameters
    restarts = (0 if count > LARGEST_HESSIAN else 2) if options.restarts is None else options.restarts
    starts = run_em(problem, EM(max_iter=_EM_ITERATIONS, restarts=restarts), seed, progress and None, init)
    if any(start.interrupted for start in starts):
        raise KeyboardInterrupt
    filled = starts[0].filled
    data = jax.device_put(observe(problem, filled, as_complete=True))
    target = Target(priors, data, problem.structure, "spectral", averaged=True)
    with progress_bar(progress, None, "MAP") as bar:
        climbs: list[Mode] = []
        for start in starts:
            begun = Mode(target, target.vector_of(_with_dense_inputs(start, priors)), filled=filled)
            climbs.append(_round(begun, options, bar))
            if climbs[-1].interrupted:
                break
        mode = replace(max(climbs, key=lambda one: one.objective[-1]), interrupted=climbs[-1].interrupted)
        if restarts and problem.structure.n <= _MOST_MIRRORS:
            mode = _try_mirrors(mode, options, bar)
        mode = _finish(mode, options, bar)
        for _ in range(_GAP_ROUNDS if filled and not mode.interrupted else 0):
            filled = complete(problem, mode.trace.system, mode.trace.u, seed)
            target = replace(target, data=jax.device_put(observe(problem, filled, as_complete=True)))
            mode = _finish(replace(mode, target=target, converged=False, filled=filled), options, bar)
        if options.likelihood == "exact" and not mode.interrupted:
            mode = _finish(replace(mode, target=replace(target, likelihood="exact"), converged=False), options, bar)
    return mode


def needs_real_inputs(priors: Priors) -> bool:
    return "u" in priors and not is_real(priors["u"].support)


def _with_dense_inputs(start: Estimate, priors: Priors) -> System:
    """EM's system with B in the prior's scale. Even an input that never fired gets a share, or it would stay at 0."""
    variance = np.maximum(np.diag(start.input_cov), _SMALLEST_INPUT_SHARE)
    return start.system._replace(B=start.system.B * np.sqrt(variance / float(input_variance(priors))))


def _try_mirrors(mode: Mode, options: MAP, bar: Any) -> Mode:
    """Climb from each channel's mirror image too.

    Orders alpha and 1 - alpha have the same second lag, and self-coupling can make up the first, so a channel's
    likelihood often has a peak near each.
    """
    structure = mode.target.structure
    for channel in np.flatnonzero((np.isnan(structure.alpha) & np.diag(structure.free))[: structure.n]):
        system = mode.trace.system
        change = np.clip(1 - system.alpha[channel], ORDER_BOUNDS[0] + 0.1, None) - system.alpha[channel]
        if mode.interrupted or abs(change) < _SAME_PEAK:
            continue
        system.alpha[channel] += change
        system.A[channel, channel] -= change
        rival = _round(Mode(mode.target, mode.target.vector_of(system), filled=mode.filled), options, bar)
        mode = replace(max(mode, rival, key=lambda one: one.objective[-1]), interrupted=rival.interrupted)
    return mode


def _finish(mode: Mode, options: MAP, bar: Any) -> Mode:
    while not (mode.converged or mode.interrupted) and len(mode.objective) <= options.max_iter:
        before, mode = len(mode.objective), _round(mode, options, bar)
        if len(mode.objective) == before:
            break
    return mode


def _round(mode: Mode, options: MAP, bar: Any) -> Mode:
    """Up to `_ROUND` iterations of L-BFGS in coordinates whitened at the current point."""
    target, count = mode.target, mode.target.n_parameters
    first = -float(energy_and_gradient(target, mode.vector)[0])
    if not np.isfinite(first):
        raise OptionError("The posterior density is not finite at the starting point. Check the priors and `init`.")
    whitening = whiten(replace(target, likelihood="spectral"), mode.vector, mode.trace.system)
    tol = options.tol * max(1, count / 100)
    heights, reached = [first], [np.zeros(target.size)]

    def position(white: np.ndarray) -> np.ndarray:
        return mode.vector + np.concatenate([whitening.apply(white[:count]), white[count:]])

    def energy(white: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = to_numpy(energy_and_gradient(target, position(white))[:2])
        if not np.isfinite(value + gradient.sum()):  # a finite wall makes the line search step back
            return 1e3 - first, np.zeros_like(white)
        return float(value), np.concatenate([whitening.apply(gradient[:count], transposed=True), gradient[count:]])

    def level() -> bool:
        return len(heights) > PATIENCE and heights[-1] - heights[-1 - PATIENCE] < tol

    def record(intermediate_result: OptimizeResult) -> None:
        heights.append(-intermediate_result.fun)
        reached[0] = intermediate_result.x.copy()
        bar.update()
        if level():
            raise StopIteration

    steps, interrupted = min(_ROUND, options.max_iter + 1 - max(len(mode.objective), 1)), False
    try:
        settings = {"maxiter": steps, "maxcor": 20, "ftol": 0, "gtol": 1e-4}
        minimize(energy, reached[0], jac=True, method="L-BFGS-B", callback=record, options=settings)
    except KeyboardInterrupt:
        interrupted = True
    # In whitened coordinates, half the squared gradient is about the height still to gain.
    converged = not interrupted and (level() or (energy(reached[0])[1] ** 2).sum() / 2 < tol / 10)
    objective = (*(mode.objective or heights[:1]), *heights[1:])
    return replace(mode, vector=position(reached[0]), objective=objective, converged=converged, interrupted=interrupted)
