"""MAP: the mode of the parameters' posterior with z and u integrated out. Every posterior starts from it too."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from bayesfrac.base.progress import progress_bar
from bayesfrac.dynamics.coupling_prior import CONCENTRATION, Shrinkage
from bayesfrac.dynamics.fractional import ORDER_BOUNDS
from bayesfrac.dynamics.priors import Sites, make_priors
from bayesfrac.dynamics.slow_modes import slowest_decay
from bayesfrac.dynamics.stability import unstable_roots
from bayesfrac.dynamics.system import System
from bayesfrac.inference.options import MAP
from bayesfrac.inference.posterior.band_prior import learn_concentration, learn_coupling
from bayesfrac.inference.posterior.climbing import Mode, finish, one_round
from bayesfrac.inference.posterior.curvature import LARGEST_HESSIAN
from bayesfrac.inference.posterior.noise_coordinates import noise_basis
from bayesfrac.inference.posterior.starts import Starts, redraw_gaps
from bayesfrac.inference.posterior.target import Target, observe, slope_at
from bayesfrac.inference.problem import Problem, count_parameters
from bayesfrac.inference.stabilising import slow_modes_damped, stabilised

_GAP_ROUNDS = 2
_LEARNING_ROUNDS = 2
_MOST_MIRRORS = 8
_SAME_PEAK = 0.5
_RIVAL = 7.0
"""A second peak matters if it is within this many nats of the first."""


def find_mode(
    problem: Problem, options: MAP, replaced: Sites, seed: int, progress: bool | None, init: System | None
) -> Mode:
    """Climb for a round from each start, and follow the highest to the top. `replaced` are the user's priors."""
    structure = problem.structure
    restarts = options.restarts
    if restarts is None:
        restarts = 0 if count_parameters(structure) > LARGEST_HESSIAN else 2
    starts = Starts(problem, restarts, seed, progress, init)
    priors = make_priors(structure, replaced, starts.shrinkage)
    data = observe(problem, starts.filled, as_complete=True)
    systems = starts.systems(float(priors.input_variance))
    target = Target(priors, data, noise_basis(systems[0]), structure, "spectral", averaged=structure.p > 0)
    target = jax.device_put(target)
    with progress_bar(progress, None, "MAP") as bar:
        climbs: list[Mode] = []
        for system in systems:
            begun = Mode(target, target.vector_of(system), starts.shrinkage, system, starts.filled)
            climbs.append(one_round(begun, options, bar))
            if climbs[-1].interrupted:
                break
        mode = replace(max(climbs, key=lambda one: one.height), interrupted=climbs[-1].interrupted)
        if structure.m + structure.p and (problem.bands or mode.start is not systems[0]):
            mode = _rebased(mode, options, bar)
        if problem.bands and structure.lags and priors.coupling:
            mode = _with_band_prior(problem, mode, replaced, options, bar)
        if restarts and structure.n <= _MOST_MIRRORS:
            mode = _try_mirrors(mode, options, bar)
        mode = finish(mode, options, bar)
        if problem.bands and not mode.interrupted and explodes(mode):
            mode = _held_stable(mode, options, bar)
        for _ in range(_GAP_ROUNDS if starts.filled and not problem.in_frequency else 0):
            filled = redraw_gaps(problem, mode.trace.system, mode.trace.u, seed)
            data = jax.device_put(observe(problem, filled, as_complete=True))
            mode = finish(_on(replace(mode, filled=filled), data=data), options, bar)
        if options.likelihood == "exact":
            mode = finish(_on(mode, likelihood="exact"), options, bar)
    return mode


def stable_near(mode: Mode) -> Mode:
    """A stable system in place of an exploding mode, if the data cannot tell them apart."""

    def height(system: System) -> float:
        return -slope_at(mode.target, mode.vector_with(system))[0]

    stable = stabilised(mode.trace.system, mode.target.structure, height)
    return mode if stable is mode.trace.system else replace(mode, vector=mode.vector_with(stable))


def explodes(mode: Mode) -> bool:
    return unstable_roots(stable_near(mode).trace.system, mode.target.structure.memory) > 0


def _held_stable(mode: Mode, options: MAP, bar: Any) -> Mode:
    """Climb again with the modes below the band held stable. If the fit still explodes, the cause is elsewhere."""
    target, system = mode.target, mode.trace.system
    assert target.data.periodogram is not None
    lowest = float(target.data.periodogram.omega[0])
    damped = slow_modes_damped(system, slowest_decay(system, target.structure.memory, lowest))
    held = _on(mode.afresh(), priors=target.priors._replace(stable_below=jax.device_put(lowest)))
    held = replace(held, vector=held.vector_with(damped))
    held = finish(held, options, bar)
    return held if held.interrupted or (held.converged and not explodes(held)) else mode


def _on(mode: Mode, **changes: Any) -> Mode:
    """The same place on a changed target."""
    return replace(mode, target=replace(mode.target, **changes), converged=False)


def _rebased(mode: Mode, options: MAP, bar: Any) -> Mode:
    """On the noise basis that suits the place that the climb has reached."""
    if mode.interrupted:
        return mode
    system = mode.trace.system
    moved = _on(mode, noise_basis=jax.device_put(noise_basis(system)))
    return one_round(replace(moved.afresh(), vector=moved.vector_with(system)), options, bar)


def _with_band_prior(problem: Problem, mode: Mode, replaced: Sites, options: MAP, bar: Any) -> Mode:
    def climbed(shrinkage: Shrinkage) -> Mode:
        priors = jax.device_put(make_priors(problem.structure, replaced, shrinkage))
        return one_round(_on(replace(mode.afresh(), shrinkage=shrinkage), priors=priors), options, bar)

    for _ in range(_LEARNING_ROUNDS):
        if not mode.interrupted:
            mode = climbed(learn_coupling(mode))
    if not mode.interrupted and "noise_correlation" not in replaced:
        concentration = learn_concentration(problem, mode)
        if concentration > 2 * CONCENTRATION:
            mode = climbed(mode.shrinkage._replace(concentration=concentration))
    return mode


def _try_mirrors(mode: Mode, options: MAP, bar: Any) -> Mode:
    """Climb from each channel's mirror image too.

    Orders alpha and 1 - alpha have the same second lag, and self-coupling can make up the first, so a channel's
    likelihood often has a peak near each.
    """
    structure = mode.target.structure
    for channel in np.flatnonzero((np.isnan(structure.alpha) & np.diag(structure.free))[: structure.n]).tolist():
        system = jax.tree.map(np.copy, mode.trace.system)
        change = max(1 - system.alpha[channel], ORDER_BOUNDS[0] + 0.1) - system.alpha[channel]
        if mode.interrupted or abs(change) < _SAME_PEAK:
            continue
        system.alpha[channel] += change
        system.A[channel, channel] -= change
        rival = one_round(replace(mode.afresh(), vector=mode.target.vector_of(system)), options, bar)
        apart = abs(rival.trace.system.alpha[channel] - mode.trace.system.alpha[channel]) > _SAME_PEAK / 2
        two_peaked = (
            (*mode.two_peaked, channel) if apart and abs(rival.height - mode.height) < _RIVAL else mode.two_peaked
        )
        mode = replace(
            max(mode, rival, key=lambda one: one.height), interrupted=rival.interrupted, two_peaked=two_peaked
        )
    return mode
