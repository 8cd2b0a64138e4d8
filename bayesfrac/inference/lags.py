"""`lags="auto"`: the number of lags, by the forecast error of the model without latent nodes or inputs."""

from dataclasses import replace

import numpy as np

from bayesfrac.base.small_arrays import for_small_arrays
from bayesfrac.data import packing
from bayesfrac.dynamics.fractional import psi
from bayesfrac.dynamics.rows import blank_system
from bayesfrac.dynamics.system import System
from bayesfrac.inference.band_lags import choose_band_lags
from bayesfrac.inference.em.plain import fit_plain, observed_part, regress
from bayesfrac.inference.equations import Equations
from bayesfrac.inference.gaussian_prior import Beliefs
from bayesfrac.inference.problem import Problem

_CHOICES = (1, 2, 3, 4, 6, 8, 12, 16, 24)
_MOST_REGRESSORS = 512
_TEACHING_LAGS = 8
"""The shrinkage is learned once, with at most this many lags."""
_HORIZON = 5
_NEAR_ENOUGH = 0.002
"""In nats a value."""
_BY_CHANCE = 4.0
"""In nats over all held-out values. With few of them, the best of many choices gains this much by luck."""
_HOPELESS = 5
"""Once fewer lags are this many margins worse than the best, still fewer are not tried."""


@for_small_arrays
def choose_lags(problem: Problem) -> int:
    """The fewest lags that forecast the last quarter of the data about as well as any, when fitted to the rest."""
    choices = affordable_lags(problem)
    if choices == [1]:
        return 1
    if problem.bands:
        return choose_band_lags(problem, choices)
    structure = observed_part(problem.structure)
    batch = problem.with_lags(choices[-1]).batch()
    held_out = np.cumsum(batch.weight).reshape(batch.weight.shape) > 0.75 * batch.weight.sum()
    scored = (batch.weight * held_out > 0)[..., None] & ~np.isnan(packing.stack(problem.trials))
    training = batch._replace(weight=batch.weight * ~held_out)

    teaching = replace(structure, lags=min(choices[-1], _TEACHING_LAGS))
    plain = fit_plain(Equations(training, teaching.lags, structure.memory), teaching, 1.0)
    taught = plain.point.system

    def score(lags: int) -> float:
        candidate = replace(structure, lags=lags)
        equations = Equations(training, lags, structure.memory)
        if lags < teaching.lags / 2:  # few lags need other orders
            system = fit_plain(equations, candidate, 1.0).point.system
        else:
            start = taught._replace(A_lags=np.concatenate([taught.A_lags, blank_system(candidate).A_lags])[: lags - 1])
            system = regress(equations, candidate, Beliefs.of(candidate, plain.shrinkage, 1.0), start, 2).system
        return _log_error(system, structure.memory, equations.errors(system) * scored)

    margin = max(_NEAR_ENOUGH, _BY_CHANCE / max(scored.sum(), 1))
    scores: dict[int, float] = {}
    for lags in reversed(choices):
        scores[lags] = np.nan_to_num(score(lags), nan=np.inf)
        if lags <= teaching.lags and scores[lags] > min(scores.values()) + _HOPELESS * margin:
            break
    return min(lags for lags, error in scores.items() if error <= min(scores.values()) + margin)


def affordable_lags(problem: Problem) -> list[int]:
    most_regressors = min(_MOST_REGRESSORS, sum(problem.lengths) // 3)
    most = min(most_regressors / problem.structure.n, np.median(problem.lengths) / 8)
    return [lags for lags in _CHOICES if lags <= max(most, 1)]


def _log_error(system: System, memory: int | None, one_step: np.ndarray) -> float:
    """The mean log error, over channels and steps, of x rolled forward through blocks."""
    errors = one_step.reshape(-1, system.n)
    blocks = errors[: len(errors) // _HORIZON * _HORIZON].reshape(-1, _HORIZON, system.n)
    transition = -psi(system.alpha, _HORIZON + 1, memory)[1:, :, None] * np.eye(system.n)
    transition[: system.lags] += np.concatenate([system.A[None], system.A_lags])[:_HORIZON]
    for step in range(_HORIZON):
        for lag in range(1, step + 1):
            blocks[:, step] += blocks[:, step - lag] @ transition[lag - 1].T
    return float(0.5 * np.log((blocks**2).sum(0) + 1e-300).mean())
