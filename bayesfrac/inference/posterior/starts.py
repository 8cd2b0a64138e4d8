"""Where the search for the mode begins."""

from dataclasses import replace

import numpy as np

from bayesfrac.data.scaling import noise_in_band
from bayesfrac.dynamics.coupling_prior import Shrinkage, Spreads
from bayesfrac.dynamics.fractional import delay
from bayesfrac.dynamics.rows import blank_system
from bayesfrac.dynamics.structure import ORDER_PRIOR
from bayesfrac.dynamics.system import System
from bayesfrac.inference.em import gaps_for_spectra, given_start, run_em
from bayesfrac.inference.estimate import Estimate
from bayesfrac.inference.imputation import complete
from bayesfrac.inference.options import EM
from bayesfrac.inference.problem import Problem

_EM_ITERATIONS = 100
_SMALLEST_INPUT_SHARE = 0.2
_SENSOR_SHARE = 0.1
_SELF_COUPLING, _LATENT_SELF_COUPLING, _LOADING = -0.3, -0.15, 0.3


class Starts:
    """Systems to optimise from, with the prior and the missing values that they share."""

    def __init__(self, problem: Problem, restarts: int, seed: int, progress: bool | None, init: System | None) -> None:
        self.problem = problem
        structure = problem.structure
        if problem.bands is None:
            without_sensors = replace(problem, structure=replace(structure, sensor_noise=False))
            options = EM(max_iter=_EM_ITERATIONS, restarts=restarts)
            self._fits = run_em(without_sensors, options, seed, progress and None, init)
            if any(fit.interrupted for fit in self._fits):
                raise KeyboardInterrupt
            self.filled = self._fits[0].filled
            self.shrinkage: Shrinkage = self._fits[0].shrinkage  # type: ignore[assignment]
            return
        # EM would take the filter for dynamics, so a band's starts come from the band alone.
        self._fits = []
        self.filled = redraw_gaps(problem, None, None, seed) if problem.gappy.any() else None
        noise = noise_in_band(problem.periodogram(self.filled))[: structure.n, : structure.n]
        self.shrinkage = Shrinkage(Spreads(), noise + 1e-6 * np.eye(structure.n))
        rngs = [None, *(np.random.default_rng([seed, 0, index]) for index in range(restarts if structure.m else 0))]
        self._guesses = [self._guess(rng) for rng in rngs]
        if init is not None:
            self._guesses[0] = given_start(init, structure)

    def systems(self, input_variance: float) -> list[System]:
        found = [_with_dense_inputs(fit, input_variance) for fit in self._fits] or self._guesses
        if not self.problem.structure.sensor_noise:
            return found
        return [
            one if one.sensor_variance.any() else one._replace(sensor_variance=_SENSOR_SHARE * np.diag(one.sigma1))
            for one in found
        ]

    def _guess(self, rng: np.random.Generator | None) -> System:
        structure, noise = self.problem.structure, self.shrinkage.noise
        n, m = structure.n, structure.m
        power, directions = np.linalg.eigh(noise)
        loadings = (directions * np.sqrt(power))[:, (n - 1 - np.arange(m)) % n]
        system = blank_system(structure)._replace(sigma1=noise)
        system.alpha[:n] = ORDER_PRIOR.mean
        system.alpha[n:] = np.linspace(0.9, 0.5, m) if rng is None else rng.uniform(0.3, 1.1, m)
        system.A[:] = np.diag(np.repeat([_SELF_COUPLING, _LATENT_SELF_COUPLING], [n, m]))
        system.A[:n, n:] = _LOADING * (loadings if rng is None else rng.standard_normal((n, m)))
        return given_start(system, structure)


def redraw_gaps(problem: Problem, system: System | None, u: np.ndarray | None, seed: int) -> list[np.ndarray]:
    """Whittle's likelihood says nothing of the other frequencies, so its gaps are drawn from a plain model of all."""
    if system is not None and u is not None and not problem.in_frequency:
        return complete(problem, system, delay(u), seed)
    return gaps_for_spectra(problem, seed)


def _with_dense_inputs(start: Estimate, input_variance: float) -> System:
    """EM's system with B in the prior's scale. Even an input that never fired gets a share, or it would stay at 0."""
    variance = np.maximum(np.diag(start.input_cov), _SMALLEST_INPUT_SHARE)
    return start.system._replace(B=start.system.B * np.sqrt(variance / input_variance))
