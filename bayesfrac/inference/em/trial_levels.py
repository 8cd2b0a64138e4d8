"""`center="trial"` without Nickell's bias.

A short trial's sample mean holds part of its noise. Taking it out ties each error to the samples before it, which
lowers the self-coupling and the orders and makes links, however many trials there are. So the true levels are treated
as missing values with a flat prior. Stochastic EM draws them, and arrives at the REML estimate.
"""

import numpy as np

from bayesfrac.base.small_arrays import for_small_arrays
from bayesfrac.data.packing import interpolate
from bayesfrac.dynamics.fractional import psi
from bayesfrac.dynamics.operator import coupling_by_lag
from bayesfrac.dynamics.structure import observed_part
from bayesfrac.dynamics.system import System
from bayesfrac.inference.em.gaps import MOST_ROUNDS, equations_of, has_settled
from bayesfrac.inference.em.observed_only import fit_observed, regress
from bayesfrac.inference.equations import Equations
from bayesfrac.inference.imputation import complete
from bayesfrac.inference.problem import Problem


@for_small_arrays
def settle_levels(problem: Problem, seed: int) -> np.ndarray:
    """(trial, n) in scaled units: how far each trial's level is drawn from its sample mean."""
    structure = observed_part(problem.structure)
    offsets = np.zeros((len(problem.trials), structure.n))
    filled = [interpolate(trial) for trial in problem.trials]
    step = fit_observed(equations_of(problem, filled), structure, 1.0).step
    for _ in range(MOST_ROUNDS):
        if problem.gappy.any():
            completed = complete(problem.less(offsets), step.system, None, seed)
            filled = [trial + offset for trial, offset in zip(completed, offsets, strict=True)]
        offsets = _draw(problem, filled, step.system, seed)
        shifted = [trial - offset for trial, offset in zip(filled, offsets, strict=True)]
        before = step.system
        step = regress(equations_of(problem, shifted), step.objective.prior, structure.noise, before, steps=2)
        if has_settled(step, before):
            break
    return offsets


def _draw(problem: Problem, trials: list[np.ndarray], system: System, seed: int) -> np.ndarray:
    means, covariances = level_posterior(problem, trials, system)
    firsts = np.array([trial[: problem.warmup].mean(0) for trial in trials])
    noise = _matched_noise(np.random.default_rng([seed, 2]), [means, firsts])
    offsets = means + (np.linalg.cholesky(covariances) @ noise[..., None])[..., 0]
    return offsets - np.average(offsets, axis=0, weights=problem.lengths)


def level_posterior(problem: Problem, trials: list[np.ndarray], system: System) -> tuple[np.ndarray, np.ndarray]:
    """Generalised least squares for each trial's level: means (trial, n) and covariances (trial, n, n).

    A unit level adds `diag(own[t]) - coupling[min(t, lags)]` to the errors of step t. The first steps lack their past,
    so they count with the larger variance that their errors show.
    """
    lags, memory = system.lags, problem.structure.memory
    batch = equations_of(problem, trials).batch
    time = np.arange(batch.x.shape[1])
    inside = time < np.array(problem.lengths)[:, None]
    errors = Equations(batch._replace(weight=inside), lags, memory).errors(system) * inside[..., None]
    own = psi(system.alpha, len(time), memory).cumsum(0)
    couplings = np.pad(coupling_by_lag(system), ((1, 0), (0, 0), (0, 0))).cumsum(0)

    lengths, kind = np.unique(problem.lengths, return_inverse=True)
    score, information = np.zeros((len(trials), system.n)), np.zeros((len(lengths), system.n, system.n))
    for lag, coupling in enumerate(couplings):
        steps = slice(lag, lag + 1 if lag < lags else None)
        precision = np.linalg.inv(system.sigma1)
        if lag < lags:
            variance = (errors[:, steps] ** 2).sum((0, 1)) / max(inside[:, steps].sum(), 1)
            widening = np.sqrt(np.maximum(variance / np.diag(system.sigma1), 1))
            precision /= np.outer(widening, widening)
        weighted = errors[:, steps] @ precision
        score += (weighted * own[steps]).sum(1) - weighted.sum(1) @ coupling
        information += [_information(own[:length][steps], coupling, precision) for length in lengths]
    covariances = np.linalg.inv(information)[kind]
    return (covariances @ score[..., None])[..., 0], covariances


def _information(own: np.ndarray, coupling: np.ndarray, precision: np.ndarray) -> np.ndarray:
    cross = own.sum(0)[:, None] * precision @ coupling
    return precision * (own.T @ own) - cross - cross.T + len(own) * coupling.T @ precision @ coupling


def _matched_noise(rng: np.random.Generator, others: list[np.ndarray]) -> np.ndarray:
    """Standard normal (trial, n). Given trials enough, it has exactly unit covariance and none with the `others`.

    One draw then gives the regression nearly its expected sums, and adds next to no noise to the estimate.
    """
    count, n = others[0].shape
    noise = rng.standard_normal((count, n))
    columns = np.column_stack([np.ones(count), *others, noise])
    if count < columns.shape[1]:
        return noise
    basis, upper = np.linalg.qr(columns)
    return basis[:, -n:] * np.sign(np.diag(upper)[-n:]) * np.sqrt(count - 1)
