"""Missing values for the optimisers: drawn from their distribution given the rest, so that no variance is lost.

A draw is the mean of all that is unknown, gaps and latent states together, once every equation has had noise added.
It needs no covariances, so conjugate gradients find it at a cost that hardly depends on how many channels have gaps.
"""

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from bayesfrac.data import packing
from bayesfrac.dynamics.fractional import Convolution, psi, reach
from bayesfrac.dynamics.operator import coupling_by_lag, operator_by_lag
from bayesfrac.dynamics.system import System
from bayesfrac.inference.conjugate_gradients import Operator, conjugate_gradients
from bayesfrac.inference.equations import Equations
from bayesfrac.inference.problem import Problem

_ACCURACY = 1e-6
_SHORTEST_REACH = 4
_LARGEST_BAND = 20_000_000


def complete(problem: Problem, system: System, u: np.ndarray | None, seed: int) -> list[np.ndarray]:
    """The trials with their gaps drawn. A fixed `seed` lets repeated rounds of drawing and fitting settle.

    Row t of `u` drives step t. Gaps in a warm-up have no equation, and keep their first guess.
    """
    equations = Equations(problem.batch(), system.lags, problem.structure.memory)
    n = system.n
    missing = packing.stack([np.isnan(trial) for trial in problem.trials]) * equations.weight > 0
    unknown = np.concatenate([missing, np.repeat(equations.latent_weight > 0, system.m, axis=2)], axis=2)

    noise = system.noise()
    errors = equations.errors(system) - (0 if u is None else u @ system.B.T)
    errors += np.random.default_rng([seed, 1]).standard_normal(errors.shape) @ np.linalg.cholesky(noise).T
    states = _most_likely(equations, system, unknown, errors) if unknown.any() else np.zeros_like(errors)
    filled = equations.batch.x + states[..., :n]
    return [trial[:length] for trial, length in zip(filled, problem.lengths, strict=True)]


def _most_likely(equations: Equations, system: System, unknown: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The changes (trial, time, N) to the unknown values that make the errors most likely."""
    length, precision, weight = errors.shape[1], np.linalg.inv(system.noise()), equations.node_weight(system.m)
    difference = Convolution(psi(system.alpha, reach(length, equations.memory)), length)
    coupling = coupling_by_lag(system)

    def effect(values: np.ndarray) -> np.ndarray:
        states = np.zeros(unknown.shape)
        states[unknown] = values
        added = difference(states)
        for lag, matrix in enumerate(coupling, 1):
            added[:, lag:] -= states[:, :-lag] @ matrix.T
        return added

    def pull(errors: np.ndarray) -> np.ndarray:
        weighted = errors @ precision * weight
        pulled = difference.transposed(weighted)
        for lag, matrix in enumerate(coupling, 1):
            pulled[:, :-lag] -= weighted[:, lag:] @ matrix
        return pulled[unknown]

    states = np.zeros(unknown.shape)
    preconditioner = _short_memory_inverse(system, equations.memory, unknown)
    states[unknown] = conjugate_gradients(lambda values: pull(effect(values)), -pull(errors), preconditioner, _ACCURACY)
    return states


def _short_memory_inverse(system: System, memory: int | None, unknown: np.ndarray) -> Operator:
    """With the memory cut short, only neighbours in time are tied, and the precision matrix is banded."""
    trial, time, node = np.nonzero(unknown)
    lags = max(system.lags, _SHORTEST_REACH)
    time = time + trial * (unknown.shape[1] + lags)

    def bandwidth(lags: int) -> int:
        return int((np.searchsorted(time, time + lags, side="right") - np.arange(len(time))).max())

    while lags and bandwidth(lags) * len(time) > _LARGEST_BAND:
        lags //= 2
    white = np.linalg.solve(np.linalg.cholesky(system.noise()), operator_by_lag(system, memory, lags + 1))
    ties = np.array([(white[apart:].mT @ white[: lags + 1 - apart]).sum(0) for apart in range(lags + 2)])

    band = np.zeros((bandwidth(lags), len(time)))
    for offset, row in enumerate(band):
        earlier, later = slice(len(time) - offset), slice(offset, None)
        row[earlier] = ties[np.minimum(time[later] - time[earlier], lags + 1), node[earlier], node[later]]
    band[0] *= 1 + 1e-9
    root = cholesky_banded(band, lower=True)
    return lambda values: cho_solve_banded((root, True), values)
