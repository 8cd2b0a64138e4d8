"""The curvature of a large model in the channels' coefficients and orders, from their regression on the past."""

import numpy as np

from bayesfrac.dynamics.coupling_prior import CouplingPrior
from bayesfrac.dynamics.fractional import delays, gain_slope
from bayesfrac.dynamics.precision import to_numpy
from bayesfrac.dynamics.rows import Columns, lay_out
from bayesfrac.dynamics.system import System
from bayesfrac.inference.em.regression import ChannelRegression, Moments
from bayesfrac.inference.equations import Equations, inner
from bayesfrac.inference.gaussian import covariance_root
from bayesfrac.inference.gaussian_prior import GaussianPrior
from bayesfrac.inference.posterior.coordinates import Coordinates, order_slope
from bayesfrac.inference.posterior.density import Density, Preconditioner

_BLOCK_ENTRIES = 16_000_000


def regression_gram(density: Density, system: System) -> np.ndarray:
    """Of [the past of x | the known inputs | the slopes of D x by the orders], on the fitted band."""
    n, memory = system.n, density.structure.memory
    if density.data.periodogram is None:
        equations = Equations(to_numpy(density.data.batch), system.lags, memory)
        slope = equations.differences(system.alpha[:n])[1]
        series = np.concatenate([equations.past, equations.known, slope], axis=-1) * equations.weight
        return inner(series, series)
    omega, count, power = to_numpy(density.data.periodogram)
    column = np.r_[np.tile(np.arange(n), system.lags), n : power.shape[1], :n]
    lag = np.r_[np.repeat(np.arange(1, system.lags + 1), n), np.ones(power.shape[1] - n, int)]
    gains = np.hstack([delays(omega, system.lags + 1)[:, lag], gain_slope(system.alpha[:n], omega, memory)])
    sums = np.zeros((len(column), len(column)))
    for size, one, cross in zip(count, gains, power, strict=True):
        sums += 2 * size * (np.outer(one, one.conj()) * cross[np.ix_(column, column)]).real
    return sums


def regression_slots(coordinates: Coordinates, system: System) -> np.ndarray:
    """(n, past + known + 1): where in the vector each channel's coefficients and order are; -1 if fixed."""
    return coordinates.table_slots[: system.n, _regressed_columns(system)]


def kronecker_preconditioner(density: Density, system: System, prior: GaussianPrior) -> Preconditioner:
    """By EM's solver. It gives the entries at the `regression_slots`, and leaves 0 in the rest."""
    n, columns = system.n, _regressed_columns(system)
    sums, width = regression_gram(density, system), prior.free.shape[1] - 1
    moments = Moments(np.zeros((width, width)), np.zeros((n, width)), sums[-n:, -n:])
    moments.gram[np.ix_(columns[:-1], columns[:-1])] = sums[:-n, :-n]
    moments.slope_cross[:, columns[:-1]] = sums[-n:, :-n]
    regression = ChannelRegression(moments, _noise_precision(density, system), prior)

    slots = regression_slots(density.coordinates, system)
    row, place = np.nonzero(slots >= 0)
    entries, slots = (row, columns[place]), slots[row, place]
    per_unit = np.where(entries[1] == -1, order_slope(system.alpha[row]), 1)

    def precondition(gradient: np.ndarray) -> np.ndarray:
        table, step = np.zeros((n, width + 1)), np.zeros_like(gradient)
        table[entries] = gradient[slots] / per_unit
        step[slots] = regression.solve_roughly(table)[entries] / per_unit
        return step

    return precondition


def block_roots(
    density: Density, coupling: CouplingPrior | None, system: System, conditional_sd: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Indices and inverse roots for groups of channels, as many together as fit. Fills in `conditional_sd`.

    A sampler needs such a root, which the Kronecker structure does not give.
    """
    n, slots = system.n, regression_slots(density.coordinates, system)
    width = slots.shape[1]
    scale = np.r_[np.ones(width - 1), -order_slope(system.alpha[:n])]
    sums, precision = regression_gram(density, system) * np.outer(scale, scale), _noise_precision(density, system)

    groups = np.array_split(np.arange(n), -(-n // max(1, _BLOCK_ENTRIES // (n * width**2))))
    index = np.zeros((len(groups), len(groups[0]) * width), int)
    roots = np.zeros((*index.shape, index.shape[1]))
    for group, channels in enumerate(groups):
        row, column = np.nonzero(slots[channels] >= 0)
        row = channels[row]
        source = np.where(column < width - 1, column, column + row)
        block = precision[np.ix_(row, row)] * sums[np.ix_(source, source)]
        block += np.diag(1e-12 * np.diag(block) + 1) + _prior_precision(density, coupling, row, column)
        count = len(row)
        index[group, :count] = slots[row, column]
        conditional_sd[index[group, :count]] = np.diag(block) ** -0.5
        roots[group, :count, :count] = covariance_root(block) if count else 0
    return index, roots


def _regressed_columns(system: System) -> np.ndarray:
    """Of `rows.table_of`."""
    columns = Columns.of_system(system)
    return np.r_[columns.x, columns.known, -1]


def _noise_precision(density: Density, system: System) -> np.ndarray:
    """Latent nodes and inputs count as noise."""
    B1, A12 = system.B[: system.n], system.A[: system.n, system.n :]
    return np.linalg.inv(system.sigma1 + float(density.coordinates.input_variance) * B1 @ B1.T + A12 @ A12.T)


def _prior_precision(density: Density, prior: CouplingPrior | None, row: np.ndarray, column: np.ndarray) -> np.ndarray:
    structure = density.structure
    coupled = column < structure.n * max(structure.lags, 1)
    entries = row[coupled], column[coupled]
    block = np.zeros((len(row), len(row)))
    if prior is not None:
        block[np.ix_(coupled, coupled)] = to_numpy(prior).precision(entries, entries)
    else:
        block[coupled, coupled] = lay_out(structure, structure.coupling_sd(), structure.lag_sd(), 1, 1)[entries] ** -2
    return block
