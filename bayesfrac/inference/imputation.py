"""Missing values for the optimisers: drawn from their distribution given the rest, so that no variance is lost.

A draw is the mean of all that is unknown, gaps and latent states together, once every equation has had noise added.
It needs no covariances, so conjugate gradients find it at a cost that hardly depends on how many channels have gaps.
"""

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from bayesfrac.data import packing
from bayesfrac.dynamics.fractional import psi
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
    n, nodes = system.n, len(system.alpha)
    missing = packing.stack([np.isnan(trial) for trial in problem.trials]) * equations.weight > 0
    unknown = np.concatenate([missing, np.repeat(equations.latent_weight > 0, system.m, axis=2)], axis=2)
    weight = np.where(np.arange(nodes) < n, equations.weight, equations.latent_weight)

    noise = system.noise()
    errors = equations.errors(system) - (0 if u is None else u @ system.B.T)
    errors += np.random.default_rng([seed, 1]).standard_normal(errors.shape) @ np.linalg.cholesky(noise).T
    states = _most_likely(equations, system, unknown, errors, weight) if unknown.any() else np.zeros_like(errors)
    filled = equations.batch.x + states[..., :n]
    return [trial[:length] for trial, length in zip(filled, problem.lengths, strict=True)]


def _most_likely(
    equations: Equations, system: System, unknown: np.ndarray, errors: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """The changes (trial, time, N) to the unknown values that make the errors most likely."""
    convolution, precision = equations.convolution, np.linalg.inv(system.noise())
    kernel = convolution.forward(psi(system.alpha, convolution.reach).T)
    coupling = _coupling_by_lag(system)

    def effect(values: np.ndarray) -> np.ndarray:
        states = np.zeros(unknown.shape)
        states[unknown] = values
        added = convolution.apply(states.mT, kernel).mT
        for lag, matrix in enumerate(coupling, 1):
            added[:, lag:] -= states[:, :-lag] @ matrix.T
        return added

    def pull(errors: np.ndarray) -> np.ndarray:
        weighed = errors @ precision * weight
        pulled = convolution.apply(weighed.mT, kernel.conj()).mT
        for lag, matrix in enumerate(coupling, 1):
            pulled[:, :-lag] -= weighed[:, lag:] @ matrix
        return pulled[unknown]

    states = np.zeros(unknown.shape)
    rough_inverse = _short_memory_inverse(system, convolution.memory, unknown)
    states[unknown] = conjugate_gradients(lambda values: pull(effect(values)), -pull(errors), rough_inverse, _ACCURACY)
    return states


def _coupling_by_lag(system: System) -> np.ndarray:
    """(lags, N, N)"""
    return np.concatenate([system.A[None], np.pad(system.A_lags, ((0, 0), (0, system.m), (0, system.m)))])


def _short_memory_inverse(system: System, memory: int | None, unknown: np.ndarray) -> Operator:
    """With the memory cut short, only neighbours in time are tied, and the precision matrix is banded."""
    trial, time, node = np.nonzero(unknown)
    reach = max(system.lags, _SHORTEST_REACH)
    time = time + trial * (unknown.shape[1] + reach)

    def bandwidth(reach: int) -> int:
        return int((np.searchsorted(time, time + reach, side="right") - np.arange(len(time))).max())

    while reach and bandwidth(reach) * len(time) > _LARGEST_BAND:
        reach //= 2
    operator = psi(system.alpha, reach + 1, memory)[:, :, None] * np.eye(len(system.alpha))
    operator[1 : system.lags + 1] -= _coupling_by_lag(system)[:reach]
    white = np.linalg.solve(np.linalg.cholesky(system.noise()), operator)
    ties = np.array([(white[apart:].mT @ white[: reach + 1 - apart]).sum(0) for apart in range(reach + 2)])

    band = np.zeros((bandwidth(reach), len(time)))
    for offset, row in enumerate(band):
        earlier, later = slice(len(time) - offset), slice(offset, None)
        row[earlier] = ties[np.minimum(time[later] - time[earlier], reach + 1), node[earlier], node[later]]
    band[0] *= 1 + 1e-9
    root = cholesky_banded(band, lower=True)
    return lambda values: cho_solve_banded((root, True), values)
