"""`lags="auto"`: by the forecast error of the model without latent nodes or inputs, or on a band by its spectrum."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from bayesfrac.base.small_arrays import for_small_arrays
from bayesfrac.data import packing
from bayesfrac.dynamics.fractional import delays, gain
from bayesfrac.dynamics.operator import operator_by_lag
from bayesfrac.dynamics.rows import blank_system
from bayesfrac.dynamics.structure import ORDER_PRIOR, observed_part
from bayesfrac.dynamics.system import System
from bayesfrac.inference.em import fit_observed, regress, settle_gaps
from bayesfrac.inference.equations import Equations
from bayesfrac.inference.gaussian_prior import GaussianPrior
from bayesfrac.inference.problem import Problem, count_parameters
from bayesfrac.inference.whiteness import Roughness, error_power, roughness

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
_CHARGE = 3.0
"""For each lag of each channel, in deviance. Akaike's 2 would take a spare lag too often with few channels."""
_PATIENCE = 3
_NEAR_WHITEST = 1.5
_MOST_DOUBLED_PARAMETERS = 2500


@for_small_arrays
def choose_lags(problem: Problem) -> int:
    choices = affordable_lags(problem)
    if choices == [1]:
        return 1
    if problem.bands:
        return _by_band_spectrum(problem, choices)
    return whitening_lags(problem.with_lags(_by_forecast_error(problem, choices)))


@for_small_arrays
def whitening_lags(problem: Problem) -> int:
    """The fewest lags, from the problem's up, that leave the channels' errors white.

    If none do, the fewest that come near the best. Asked again about its answer, it gives the same, so that
    `lags="auto"` and the advice of `diagnose` agree.
    """
    lags, rough = problem.structure.lags, {}
    filled = settle_gaps(problem, 1.0, 0) if problem.gappy.any() else None
    for tried in [lags, *(more for more in affordable_lags(problem) if more > lags)]:
        found = _roughness(problem.with_lags(tried), filled)
        if found is None or found.is_white:
            return tried
        rough[tried] = found.value
    return min(tried for tried, value in rough.items() if value <= _NEAR_WHITEST * min(rough.values()))


def _roughness(problem: Problem, filled: list[np.ndarray] | None) -> Roughness | None:
    structure = problem.structure
    equations = Equations(problem.batch(filled), structure.lags, structure.memory)
    errors = equations.errors(fit_observed(equations, structure, 1.0).step.system) * equations.weight
    return roughness(error_power(packing.unstack(errors, problem.lengths))[1])


def lags_for_stability(problem: Problem, explodes: Callable[[Problem], bool]) -> int:
    """The lags of a problem on a band, doubled while its fit explodes and the model stays small enough.

    Whittle's likelihood cannot tell a root from its mirror image in the unit circle. With too few lags, a mirrored
    model can match the band better than any stable one. It explodes, and its links need not run forwards in time.
    """
    sizes = {lags: count_parameters(problem.with_lags(lags).structure) for lags in affordable_lags(problem)}
    choices = [lags for lags, size in sizes.items() if size <= _MOST_DOUBLED_PARAMETERS]
    lags = problem.structure.lags
    while lags < max(choices, default=0) and explodes(problem.with_lags(lags)):
        lags = min((more for more in choices if more >= 2 * lags), default=choices[-1])
    return lags


def _by_forecast_error(problem: Problem, choices: list[int]) -> int:
    """The fewest lags that forecast the last quarter of the data about as well as any, when fitted to the rest."""
    structure = observed_part(problem.structure)
    batch = problem.with_lags(choices[-1]).batch()
    held_out = np.cumsum(batch.weight).reshape(batch.weight.shape) > 0.75 * batch.weight.sum()
    scored = (batch.weight * held_out > 0)[..., None] & ~np.isnan(packing.stack(problem.trials))
    training = batch._replace(weight=batch.weight * ~held_out)

    teaching = replace(structure, lags=min(choices[-1], _TEACHING_LAGS))
    observed = fit_observed(Equations(training, teaching.lags, structure.memory), teaching, 1.0)
    taught = observed.step.system

    def score(lags: int) -> float:
        candidate = replace(structure, lags=lags)
        equations = Equations(training, lags, structure.memory)
        if lags < teaching.lags / 2:  # few lags need other orders
            system = fit_observed(equations, candidate, 1.0).step.system
        else:
            start = taught._replace(A_lags=np.concatenate([taught.A_lags, blank_system(candidate).A_lags])[: lags - 1])
            prior = GaussianPrior.of(candidate, observed.shrinkage, 1.0)
            system = regress(equations, prior, structure.noise, start, steps=2).system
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
    most = min(most, problem.given_warmup or most)
    return [lags for lags in _CHOICES if lags <= max(most, 1)]


def _log_error(system: System, memory: int | None, one_step: np.ndarray) -> float:
    """The mean log error, over channels and steps, of x rolled forward through blocks."""
    errors = one_step.reshape(-1, system.n)
    blocks = errors[: len(errors) // _HORIZON * _HORIZON].reshape(-1, _HORIZON, system.n)
    operator = operator_by_lag(system, memory, _HORIZON)
    for step in range(_HORIZON):
        for lag in range(1, step + 1):
            blocks[:, step] -= blocks[:, step - lag] @ operator[lag].T
    return float(0.5 * np.log((blocks**2).sum(0) + 1e-300).mean())


def _by_band_spectrum(problem: Problem, choices: list[int]) -> int:
    """The lags with which the channels' own equations best describe their own spectra, after a charge for each.

    Forecasts would reward the lags that describe the filter.
    """
    data = problem.with_lags(choices[-1]).periodogram()
    used = data.count > 0
    n = problem.structure.n
    powers = np.einsum("fii->if", data.power[used]).real[:n]
    channels = [_Channel(data.omega[used], data.count[used], power, problem.structure.memory) for power in powers]
    scores = []
    for lags in choices:
        scores.append(sum(channel.deviance(lags) for channel in channels) + _CHARGE * n * lags)
        if len(scores) - np.argmin(scores) > _PATIENCE:
            break
    return choices[np.argmin(scores)]


class _Channel:
    """Its parameters are its order, then its coupling to its own lags. A fit starts from the last, and from zero."""

    def __init__(self, omega: np.ndarray, count: np.ndarray, power: np.ndarray, memory: int | None) -> None:
        self.omega = omega
        self.count = count
        self.power = np.maximum(power, 1e-12 * power.max())
        self.memory = memory
        self.parameters = np.array([ORDER_PRIOR.mean])

    def deviance(self, lags: int) -> float:
        by_lag = delays(self.omega, lags + 1)[:, 1:]
        starts = np.pad(self.parameters, (0, lags + 1 - len(self.parameters))), np.zeros(lags + 1)
        results = (least_squares(self._residuals, start, args=(by_lag,), ftol=1e-4, max_nfev=50) for start in starts)
        result = min(results, key=lambda one: one.cost)
        self.parameters = result.x
        return float(2 * result.cost)

    def _residuals(self, parameters: np.ndarray, by_lag: np.ndarray) -> np.ndarray:
        """Their squares add up to Whittle's deviance, and a standard normal prior's."""
        whitening = gain(parameters[:1], self.omega, self.memory)[:, 0] - by_lag @ parameters[1:]
        ratio = self.power * abs(whitening) ** 2
        log_ratio = np.log(ratio / np.average(ratio, weights=self.count))
        misfit = 2 * self.count * np.maximum(np.expm1(log_ratio) - log_ratio, 0)
        return np.r_[np.sign(log_ratio) * np.sqrt(misfit), parameters]
