"""Stochastic EM for missing values, in the model without latent nodes or inputs."""

import numpy as np
from scipy.fft import next_fast_len

from bayesfrac.dynamics.coupling_prior import Shrinkage
from bayesfrac.dynamics.rows import blank_system
from bayesfrac.dynamics.structure import observed_part
from bayesfrac.dynamics.system import Batch, System
from bayesfrac.inference.em.algorithm import em_step
from bayesfrac.inference.em.observed_only import fit_observed, regress
from bayesfrac.inference.em.theorem1 import Theorem1
from bayesfrac.inference.equations import Equations
from bayesfrac.inference.gaussian_prior import GaussianPrior
from bayesfrac.inference.imputation import complete
from bayesfrac.inference.problem import Problem

MOST_ROUNDS = 40
_LAGS_FOR_A_FILTER = 8
_SETTLED_GAPS = 2e-3
"""Missing values are drawn again until a round changes the objective by less than this for each value."""
_MOSTLY_SEEN = 0.6
_BURN_IN, _AVERAGED = 25, 35
_FIRST_ROUND_SEED = 1000
"""The tests of links draw with the seeds that follow the fit's."""
_LEAST_CORRELATION, _MOST_CORRELATION = 0.05, 0.999
_LEAST_GAIN, _LEAST_GAIN_A_VALUE = 0.005, 2e-6
"""In nats. Where most is missing a round goes only a tenth of the way, so a small gain can still leave far to go."""


def settle_gaps(problem: Problem, shrinkage: float, seed: int) -> list[np.ndarray]:
    """Draw the missing values and fit the channels alone in turn, until the fit stays as it is."""
    seen = np.mean(~np.isnan(np.concatenate(problem.trials)), axis=0).min()
    if seen < _MOSTLY_SEEN:
        return _settle_many_gaps(problem, shrinkage * seen, seed)
    structure = observed_part(problem.structure)
    step = fit_observed(equations_of(problem, None), structure, shrinkage).step
    values = step.objective.equations.count * structure.n
    for _ in range(MOST_ROUNDS):
        filled = complete(problem, step.system, None, seed)
        before = step.value
        step = regress(equations_of(problem, filled), step.objective.prior, structure.noise, step.system, steps=2)
        if abs(step.value - before) < _SETTLED_GAPS * values:
            break
    return filled


def _settle_many_gaps(problem: Problem, shrinkage: float, seed: int) -> list[np.ndarray]:
    """For data of which much of some channel is missing.

    Straight lines would start it at a channel far too smooth, the fit would learn the noise of a draw that is repeated,
    and links that were shrunk in the draws would be shrunk again. So the start is a first-order autoregression, each
    round draws afresh, the later rounds are averaged, and the prior is weaker by the share that was seen.
    """
    structure = observed_part(problem.structure)
    prior = GaussianPrior.of(structure, Shrinkage.default(structure.n), shrinkage)
    first = complete(problem, _autoregressions(problem), None, seed)
    systems = [fit_observed(equations_of(problem, first), structure, shrinkage).step.system]
    for index in range(_BURN_IN + _AVERAGED):
        filled = complete(problem, systems[-1], None, seed + _FIRST_ROUND_SEED + index)
        systems.append(regress(equations_of(problem, filled), prior, structure.noise, systems[-1], steps=1).system)
    averaged = System(*(np.mean(values, axis=0) for values in zip(*systems[-_AVERAGED:], strict=True)))
    return complete(problem, averaged, None, seed)


def _autoregressions(problem: Problem) -> System:
    """Each channel alone, of order 0, from the correlation of its values across the usual gap between them."""
    carry, variance = np.zeros((2, problem.structure.n))
    for channel in range(problem.structure.n):
        series = np.concatenate([trial[:, channel] for trial in problem.trials])
        time = np.flatnonzero(~np.isnan(series))
        values, gap = series[time], np.bincount(np.diff(time)).argmax()
        variance[channel] = np.mean(values**2)
        correlation = 1 - np.mean(np.diff(values)[np.diff(time) == gap] ** 2) / (2 * variance[channel])
        carry[channel] = np.clip(correlation, _LEAST_CORRELATION, _MOST_CORRELATION) ** (1 / gap)
    blank = blank_system(observed_part(problem.structure))
    return blank._replace(alpha=0 * carry, A=np.diag(carry), sigma1=np.diag(variance * (1 - carry**2)))


def has_settled(step: Theorem1, before: System) -> bool:
    """Whether a round has gained next to nothing on its own draws."""
    values = step.objective.equations.count * before.n
    return step.value - em_step(step.objective, before).value < _LEAST_GAIN + _LEAST_GAIN_A_VALUE * values


def equations_of(problem: Problem, filled: list[np.ndarray] | None) -> Equations:
    """With less padding than compiled code needs."""
    length = next_fast_len(max(problem.lengths) + 2, real=True)
    batch = Batch(*(series[:, :length] for series in problem.batch(filled)))
    return Equations(batch, problem.structure.lags, problem.structure.memory)


def gaps_for_spectra(problem: Problem, seed: int) -> list[np.ndarray]:
    """For work on spectra: draws from the channels alone, with enough lags to describe a filter or a rhythm."""
    structure = problem.structure
    lags = min(_LAGS_FOR_A_FILTER, sum(problem.lengths) // (10 * structure.n), min(problem.lengths) // 8)
    return settle_gaps(problem.with_lags(max(lags, structure.lags)), 1.0, seed)
