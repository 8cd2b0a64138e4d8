"""Every change in a recording: first the levels, then each channel's equation, then the size of its errors."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bayesfrac.changes.levels import Levels
from bayesfrac.changes.regression import Block, Dated, Design, Regression, shortest_state
from bayesfrac.changes.statistics import Change, Date
from bayesfrac.data import packing
from bayesfrac.dynamics.system import System
from bayesfrac.errors import DataError, OptionError
from bayesfrac.inference.equations import Equations
from bayesfrac.inference.imputation import complete
from bayesfrac.inference.problem import Problem

LINK, DYNAMICS, NOISE, LEVEL = "link", "dynamics", "noise", "level"
_FEWEST_STATES = 4
_MOST_LAGS, _MOST_REGRESSORS, _ROWS_A_REGRESSOR = 8, 128, 20
"""Limits on the lags that are added to a fit's own."""


class Finding(NamedTuple):
    """In the data's units. Its date counts the samples of all trials, end to end."""

    kind: str
    source: int
    """Among the channels, and then the known inputs. It is the target, but for a link."""
    target: int
    change: Change


def find_changes(problem: Problem, system: System, seed: int) -> list[Finding]:
    if problem.in_frequency:
        raise OptionError(
            "A fit with band= or sensor_noise=True is made over frequency, which cannot date a change. "
            'Fit without them, with lags="auto".'
        )
    trials = complete(problem, system, None, seed) if problem.gappy.any() else problem.trials
    orders = np.asarray(system.alpha[: system.n])
    return list(_Search(_with_enough_lags(problem, trials, orders), trials, orders).findings())


def fewest_samples(problem: Problem) -> int:
    """After the trials' warm-ups."""
    structure = problem.structure
    return _FEWEST_STATES * shortest_state(0, structure.lags + 1) + structure.n * max(structure.lags, 1)


def _with_enough_lags(problem: Problem, trials: list[np.ndarray], orders: np.ndarray) -> Problem:
    """More than the fit's, if BIC asks for them. Errors that the past could still foretell blur every date."""
    structure, typical = problem.structure, int(np.median(problem.lengths))
    n, fewest = structure.n, max(structure.lags, 1)
    most = min(_MOST_LAGS, _MOST_REGRESSORS // n, sum(problem.lengths) // (_ROWS_A_REGRESSOR * n), typical // 4)
    if most <= fewest or sum(problem.lengths) < 2 * fewest_samples(problem.with_lags(most)):
        return problem
    equations = Equations(problem.with_lags(most).batch(trials), most, structure.memory)
    counted = equations.batch.weight > 0
    past, values = equations.past[counted], equations.difference(orders)[counted]
    values -= values.mean(0)
    explained = np.linalg.qr(past - past.mean(0))[0].T @ values
    left = (values**2).sum(0) - (explained**2).cumsum(0)[n - 1 :: n]
    bic = len(values) * np.log(abs(left) + 1e-300).sum(1) + np.log(len(values)) * n**2 * np.arange(most)
    lags = fewest + int(bic[fewest - 1 :].argmin())
    return problem.with_lags(lags) if lags > fewest else problem


class _Search:
    def __init__(self, problem: Problem, trials: list[np.ndarray], orders: np.ndarray) -> None:
        self._problem = problem
        self._structure = structure = problem.structure
        self._orders = orders
        self._equations = Equations(problem.batch(trials), structure.lags, structure.memory)
        seen = packing.stack([~np.isnan(trial) for trial in problem.trials]) > 0
        self._counted = (self._equations.batch.weight > 0) & seen.any(-1)
        self._seen = seen[self._counted]
        self._samples = np.flatnonzero(packing.unstack(self._counted[..., None], problem.lengths))
        if len(self._samples) < fewest_samples(problem):
            raise DataError(
                f"Too few samples to look for changes: this model needs {fewest_samples(problem)}, and the data has "
                f"{len(self._samples)}. Give more data, or use fewer lags."
            )

    def findings(self) -> Iterator[Finding]:
        structure, scaling, equations = self._structure, self._problem.scaling, self._equations
        level_free = np.zeros_like(equations.batch.x)
        for channel, order in enumerate(self._orders):
            levels = Levels(equations, self._counted, channel, order, structure.lags)
            steps, level_free[..., channel] = levels.search(self._seen[:, channel])
            for step in steps:
                values = np.array([step.before, step.after]) * scaling.scale[channel] + scaling.mean[channel]
                yield self._finding(LEVEL, channel, channel, step, values)
        yield from self._of_equations(
            Equations(equations.batch._replace(x=level_free), structure.lags, structure.memory)
        )

    def _of_equations(self, equations: Equations) -> Iterator[Finding]:
        structure, scaling = self._structure, self._problem.scaling
        n, width = structure.n, equations.past.shape[-1]
        design = Design(np.concatenate([equations.past, equations.known, equations.weight], axis=-1)[self._counted])
        columns = [*np.arange(width).reshape(-1, n).T, *(width + np.arange(structure.k)[:, None])]
        blocks = [Block(one, design.influence(one)) for one in columns]
        differences, slopes = equations.differences(self._orders)[:, self._counted]
        scales = np.r_[scaling.scale, scaling.known_scale]
        for target in range(n):
            slope = slopes[:, [target]]
            influence = np.hstack([design.influence(columns[target]), design.solve(slope)[1]])
            own = Block(np.r_[columns[target], design.regressors.shape[1]], influence)
            free = np.r_[structure.free[target, :n], np.ones(structure.k, bool)]
            sources = {blocks[source]: source for source in np.flatnonzero(free).tolist() if source != target}
            regression = Regression(design, slope, differences[:, target], self._seen[:, target], weighted=True)
            found, errors = regression.search([own, *sources])
            for one in found:
                values = np.array([one.before, one.after])
                if one.block is own:  # The weight of the channel's last sample. The slope's own is -1 there.
                    yield self._finding(
                        DYNAMICS, target, target, one, self._orders[target] + values[:, 0] - values[:, -1]
                    )
                else:
                    lag = (abs(one.after - one.before) * one.block.precision_of_lag).argmax()
                    source = sources[one.block]
                    yield self._finding(LINK, source, target, one, values[:, lag] * scales[target] / scales[source])
            yield from self._of_noise(target, errors * scales[target])

    def _of_noise(self, channel: int, errors: np.ndarray) -> Iterator[Finding]:
        """A regression of the errors' absolute size on a constant."""
        seen, constant = self._seen[:, channel], np.ones((len(errors), 1))
        sizes = np.where(seen, abs(errors) / abs(errors[seen]).mean(), 1)
        regression = Regression(Design(constant), constant[:, :0], sizes, seen, weighted=False)
        found = sorted(regression.search([Block(np.arange(1), constant)])[0], key=lambda one: one.date)
        states = np.split(errors, [one.date.best for one in found])
        for one, pair in zip(found, pairwise(states), strict=True):
            sd = [np.sqrt((state**2).sum() / max(len(state), 1)) for state in pair]
            yield self._finding(NOISE, channel, channel, one, np.array(sd))

    def _finding(self, kind: str, source: int, target: int, found: Change | Dated, values: np.ndarray) -> Finding:
        date = Date(*self._samples[list(found.date)].tolist())
        return Finding(kind, source, target, Change(date, values[0], values[1], found.p))
