"""MAP: the mode of the parameters' posterior with z and u integrated out. Every posterior starts from it too."""

from dataclasses import replace

import jax
import numpy as np

from bayesfrac.base.progress import progress_bar
from bayesfrac.base.small_arrays import for_small_arrays
from bayesfrac.dynamics.coupling_prior import CONCENTRATION, Shrinkage
from bayesfrac.dynamics.default_priors import INPUT_VARIANCE
from bayesfrac.dynamics.fractional import ORDER_BOUNDS
from bayesfrac.dynamics.sites import Sites
from bayesfrac.dynamics.slow_modes import slowest_decay
from bayesfrac.dynamics.stability import unstable_roots
from bayesfrac.dynamics.system import System
from bayesfrac.inference.observing import observe
from bayesfrac.inference.options import MAP
from bayesfrac.inference.posterior.band_prior import learn_concentration, learn_coupling
from bayesfrac.inference.posterior.closed_form import ClosedForm
from bayesfrac.inference.posterior.coordinates import Coordinates, noise_basis
from bayesfrac.inference.posterior.curvature import LARGEST_HESSIAN
from bayesfrac.inference.posterior.density import Density
from bayesfrac.inference.posterior.optimisation import Mode, Optimiser
from bayesfrac.inference.posterior.starts import Starts, redraw_gaps
from bayesfrac.inference.problem import Problem, count_parameters
from bayesfrac.inference.stabilising import slow_modes_damped, stabilised
from bayesfrac.likelihood.observed import Observed

_GAP_ROUNDS = 2
_LEARNING_ROUNDS = 2
_MOST_MIRRORS = 8
_SAME_PEAK = 0.5
_RIVAL = 7.0
"""A second peak matters if it is within this many nats of the first."""


@for_small_arrays
def find_mode(
    problem: Problem, options: MAP, replaced: Sites, seed: int, progress: bool | None, init: System | None
) -> Mode:
    """Optimise for a round from each start, and follow the best to its maximum. `replaced` are the user's priors."""
    structure = problem.structure
    restarts = options.restarts
    if restarts is None:
        restarts = 0 if count_parameters(structure) > LARGEST_HESSIAN else 2
    starts = Starts(problem, restarts, seed, progress, init)
    with progress_bar(progress, None, "MAP") as bar:
        search = _Search(problem, replaced, Optimiser(options, bar))
        mode = search.best_start(starts)
        if problem.bands and structure.lags:
            mode = search.learn_band_prior(mode)
        if problem.in_frequency and replaced:
            mode = search.optimiser.one_round(mode.restarted(search.compiled(mode)))
        if restarts and structure.n <= _MOST_MIRRORS:
            mode = search.try_mirrors(mode)
        mode = search.optimiser.finish(mode)
        if problem.bands and not mode.interrupted and explodes(mode):
            mode = search.hold_stable(mode)
        for _ in range(_GAP_ROUNDS if starts.filled and not problem.in_frequency else 0):
            mode = search.finish_on(replace(mode, filled=redraw_gaps(problem, mode.system, mode.u, seed)), "spectral")
        if options.likelihood == "exact":
            mode = search.finish_on(mode, "exact")
    return mode


def stable_near(mode: Mode) -> Mode:
    """A stable system in place of an exploding mode, if the data cannot tell them apart."""

    def log_density(system: System) -> float:
        return -mode.density.energy_and_gradient(mode.vector_with(system))[0]

    stable = stabilised(mode.system, mode.density.structure, log_density)
    return mode if stable is mode.system else replace(mode, vector=mode.vector_with(stable))


def explodes(mode: Mode) -> bool:
    return unstable_roots(stable_near(mode).system, mode.density.structure.memory) > 0


class _Search:
    """The stages of `find_mode`. On a band or with sensor noise, the first two run under the default priors."""

    def __init__(self, problem: Problem, replaced: Sites, optimiser: Optimiser) -> None:
        self.problem = problem
        self.structure = problem.structure
        self.replaced = replaced
        self.optimiser = optimiser

    def best_start(self, starts: Starts) -> Mode:
        data = observe(self.problem, starts.filled, as_complete=True)
        density = self._first_density(data, starts.shrinkage, starts.systems(INPUT_VARIANCE)[0])
        systems = starts.systems(float(density.coordinates.input_variance))
        modes: list[Mode] = []
        for system in systems:
            blank = Mode(density, np.zeros(density.size), starts.shrinkage, system, starts.filled)
            modes.append(self.optimiser.one_round(blank.restarted(density, system)))
            if modes[-1].interrupted:
                break
        mode = replace(max(modes, key=lambda one: one.log_density), interrupted=modes[-1].interrupted)
        if self.structure.m + self.structure.p and (self.problem.bands or mode.start is not systems[0]):
            # The noise's basis was made for the first start, which is far from here.
            mode = self.optimiser.one_round(mode.restarted(self._first_density(data, mode.shrinkage, mode.system)))
        return mode

    def learn_band_prior(self, mode: Mode) -> Mode:
        def under(shrinkage: Shrinkage) -> Mode:
            density = ClosedForm(mode.density.coordinates, mode.density.data, shrinkage)
            return self.optimiser.one_round(replace(mode.restarted(density), shrinkage=shrinkage))

        for _ in range(_LEARNING_ROUNDS):
            if not mode.interrupted:
                mode = under(learn_coupling(mode))
        if not mode.interrupted and "noise_correlation" not in self.replaced:
            concentration = learn_concentration(self.problem, mode)
            if concentration > 2 * CONCENTRATION:
                mode = under(mode.shrinkage._replace(concentration=concentration))
        return mode

    def try_mirrors(self, mode: Mode) -> Mode:
        """Start from each channel's mirror image too.

        Orders alpha and 1 - alpha have the same second lag, and self-coupling can make up the first, so a channel's
        likelihood often has a peak near each.
        """
        structure = self.structure
        for channel in np.flatnonzero((np.isnan(structure.alpha) & np.diag(structure.free))[: structure.n]).tolist():
            system = jax.tree.map(np.copy, mode.system)
            change = max(1 - system.alpha[channel], ORDER_BOUNDS[0] + 0.1) - system.alpha[channel]
            if mode.interrupted or abs(change) < _SAME_PEAK:
                continue
            system.alpha[channel] += change
            system.A[channel, channel] -= change
            rival = self.optimiser.one_round(mode.restarted(mode.density, system))
            is_apart = abs(rival.system.alpha[channel] - mode.system.alpha[channel]) > _SAME_PEAK / 2
            is_bimodal = is_apart and abs(rival.log_density - mode.log_density) < _RIVAL
            bimodal = (*mode.bimodal, channel) if is_bimodal else mode.bimodal
            better = max(mode, rival, key=lambda one: one.log_density)
            mode = replace(better, interrupted=rival.interrupted, bimodal=bimodal)
        return mode

    def hold_stable(self, mode: Mode) -> Mode:
        """Optimise again with the modes below the band held stable. If it still explodes, the cause is elsewhere."""
        assert mode.density.data.periodogram is not None
        lowest = float(mode.density.data.periodogram.omega[0])
        damped = slow_modes_damped(mode.system, slowest_decay(mode.system, self.structure.memory, lowest))
        held = replace(mode.restarted(mode.density.held_stable(lowest), damped), stable_below=lowest)
        held = self.optimiser.finish(held)
        return held if held.interrupted or (held.converged and not explodes(held)) else mode

    def finish_on(self, mode: Mode, likelihood: str) -> Mode:
        """From the same vector, with another likelihood or other values in the gaps."""
        return self.optimiser.finish(replace(mode, density=self.compiled(mode, likelihood), converged=False))

    def compiled(self, mode: Mode, likelihood: str = "spectral") -> Density:
        data = observe(self.problem, mode.filled, as_complete=True)
        return self._target(likelihood, data, mode.shrinkage, mode.density.coordinates.noise_basis)

    def _first_density(self, data: Observed, shrinkage: Shrinkage, near: System) -> Density:
        if not self.problem.in_frequency:
            return self._target("spectral", data, shrinkage, noise_basis(near))
        coordinates = Coordinates(noise_basis(near), {}, INPUT_VARIANCE, self.structure, data.batch.weight.shape[1])
        return ClosedForm(coordinates, data, shrinkage)

    def _target(self, likelihood: str, data: Observed, shrinkage: Shrinkage, basis: np.ndarray) -> Density:
        from bayesfrac.inference.posterior.target import Target  # NumPyro is slow to import

        return Target.of(self.structure, data, self.replaced, shrinkage, basis, likelihood, bound=self.structure.p > 0)
