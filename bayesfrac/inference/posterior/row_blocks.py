"""The curvature of a large model in the channels' coefficients and orders, from their regression."""

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.lapack import dtrtri

from bayesfrac.dynamics.fractional import ORDER_BOUNDS, gain_slope
from bayesfrac.dynamics.precision import to_numpy
from bayesfrac.dynamics.priors import places
from bayesfrac.dynamics.rows import Columns, lay_out, rows_of
from bayesfrac.dynamics.system import System
from bayesfrac.inference.equations import Equations, inner
from bayesfrac.inference.posterior.target import Target

_BLOCK_ENTRIES = 16_000_000


def row_blocks(target: Target, system: System, conditional_sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Indices and inverse roots for groups of channels, as many together as fit. Fills in `conditional_sd`."""
    n = system.n
    positions = _positions(target, system)
    width = positions.shape[1]
    low, high = ORDER_BOUNDS
    per_unit = (system.alpha[:n] - low) * (high - system.alpha[:n]) / (high - low)  # of the unconstrained order
    scale = np.r_[np.ones(width - 1), -per_unit]
    sums = regression_sums(target, system) * np.outer(scale, scale)
    B1, A12 = system.B[:n], system.A[:n, n:]
    precision = np.linalg.inv(system.sigma1 + float(target.priors.input_variance) * B1 @ B1.T + A12 @ A12.T)

    groups = np.array_split(np.arange(n), -(-n // max(1, _BLOCK_ENTRIES // (n * width**2))))
    index = np.zeros((len(groups), len(groups[0]) * width), int)
    roots = np.zeros((*index.shape, index.shape[1]))
    for group, channels in enumerate(groups):
        row, column = np.nonzero(positions[channels] >= 0)
        row = channels[row]
        source = np.where(column < width - 1, column, column + row)
        block = precision[np.ix_(row, row)] * sums[np.ix_(source, source)]
        block += np.diag(1e-12 * np.diag(block) + 1) + _prior_precision(target, system, row, column)
        count = len(row)
        index[group, :count] = positions[row, column]
        conditional_sd[index[group, :count]] = np.diag(block) ** -0.5
        roots[group, :count, :count] = dtrtri(cholesky(block))[0] if count else 0
    return index, roots


def regression_sums(target: Target, system: System) -> np.ndarray:
    """The Gram matrix of [the past of x | the known inputs | the slopes of D x by the orders], on the fitted band."""
    n, memory = system.n, target.structure.memory
    if target.data.periodogram is None:
        equations = Equations(to_numpy(target.data.batch), system.lags, memory)
        slope = equations.differences(system.alpha[:n])[1]
        series = np.concatenate([equations.past, equations.known, slope], axis=-1) * equations.weight
        return inner(series, series)
    omega, count, power = to_numpy(target.data.periodogram)
    column = np.r_[np.tile(np.arange(n), system.lags), n : power.shape[1], :n]
    lag = np.r_[np.repeat(np.arange(1, system.lags + 1), n), np.ones(power.shape[1] - n)]
    gains = np.hstack([np.exp(-1j * np.outer(omega, lag)), gain_slope(system.alpha[:n], omega, memory)])
    sums = np.zeros((len(column), len(column)))
    for size, one, cross in zip(count, gains, power, strict=True):
        sums += 2 * size * (np.outer(one, one.conj()) * cross[np.ix_(column, column)]).real
    return sums


def _positions(target: Target, system: System) -> np.ndarray:
    """(n, past + known + 1): where in the vector each channel's coefficients and order are; -1 if fixed."""
    position = {name: np.full(np.shape(value), -1) for name, value in system._asdict().items()}
    for site, (name, where) in places(target.structure).items():
        if target.slots[site].size == where.sum():
            position[name][where] = target.slots[site]
    rows = rows_of(System(**position))
    columns = Columns.of_system(system)
    return np.column_stack([rows[:, columns.x], rows[:, columns.known], position["alpha"]])[: system.n]


def _prior_precision(target: Target, system: System, row: np.ndarray, column: np.ndarray) -> np.ndarray:
    coupled = column < system.n * system.lags
    entries = row[coupled], column[coupled]
    block = np.zeros((len(row), len(row)))
    if target.priors.coupling is not None:
        block[np.ix_(coupled, coupled)] = to_numpy(target.priors.coupling).precision(entries, entries)
    else:
        structure = target.structure
        block[coupled, coupled] = lay_out(structure, structure.coupling_sd(), structure.lag_sd(), 1, 1)[entries] ** -2
    return block
