"""The debiased estimate by frequency: one step of Fisher scoring on Whittle's likelihood, from the fit.

It serves for latent nodes, sensor noise and a band. The latent nodes keep their priors. An order enters through a few
*tail* terms, which span what any other order would do to the channel's filter. The likelihood is nearly quadratic in
those, though not in the order itself.
"""

from typing import NamedTuple

import numpy as np

from bayesfrac.dynamics.coupling_prior import Shrinkage
from bayesfrac.dynamics.fractional import delays, gain
from bayesfrac.dynamics.rows import Columns, table_of
from bayesfrac.dynamics.structure import ORDER_PRIOR, Structure
from bayesfrac.dynamics.system import System
from bayesfrac.inference.gaussian_prior import GaussianPrior
from bayesfrac.likelihood.fisher import Factors, Grid, information_from, score
from bayesfrac.likelihood.information import Entries, factors
from bayesfrac.likelihood.periodogram import Periodogram
from bayesfrac.links.estimates import Coefficients, Debiased, Residuals, inverse_root, source_columns
from bayesfrac.links.order_curves import ORDERS, memory_share

_TAIL_TERMS = 6
PRIOR_TRACE = 1e-3
"""A band cannot tell every lag from the others, so this share of the fit's prior stays."""
_VAGUE = 0.25
"""The precision left on each scaled coefficient, so that what the data cannot tell at all stays finite."""


class _Parameters(NamedTuple):
    """Each is in the equation of a target and multiplies a source, as in `likelihood.information`."""

    target: np.ndarray
    source: np.ndarray
    prior_precision: np.ndarray
    prior_offset: np.ndarray
    """From the prior's mean to the fit."""


def fisher_scoring(
    system: System,
    structure: Structure,
    data: Periodogram,
    input_cov: np.ndarray,
    residuals: Residuals,
    shrinkage: Shrinkage | None = None,
) -> Debiased:
    """The columns of `data` are x, u and the known inputs. `input_cov` is that of the inputs that count as noise.

    Given the fit's `shrinkage`, the links keep a little of that prior, as `_add_link_prior` says.
    """
    n = system.n
    parts = factors(system, structure.memory, data.omega, input_cov)
    shapes, tail_of_order = _tails(system, structure, data, parts)
    entries = Entries.of(structure)
    parameters = _parameters(system, structure, entries, first_tail=parts.sources.shape[1])
    parts = _with_tails(parts, shapes, data.omega)

    grid = Grid(data.omega, 2 * data.count, data.power[:, n:, n:])
    precision = information_from(parts, grid, parameters.target, parameters.source)
    np.fill_diagonal(precision, np.diag(precision) + parameters.prior_precision)
    slopes = score(parts, data)[parameters.source, parameters.target]
    slopes -= parameters.prior_precision * parameters.prior_offset
    if shrinkage is not None:
        _add_link_prior(precision, slopes, parameters, system, shrinkage)
    step = _Step(parameters, inverse_root(precision), slopes, parts)

    links, known = source_columns(structure)
    table = table_of(system)[:n]
    table[np.arange(n)[:, None], links] += memory_share(system.alpha[:n], system.lags, structure.memory)
    known_in_table = Columns.of_system(system).known.start + np.arange(structure.k)[:, None]
    curves = np.zeros((n, len(ORDERS)))
    tails = np.arange(-n * _TAIL_TERMS, 0).reshape(n, _TAIL_TERMS)
    for channel in np.flatnonzero(np.isnan(structure.alpha[:n])).tolist():
        curves[channel] = _order_curve(*step.margin(channel, tails[channel]), tail_of_order[channel])

    def coefficients(in_table: np.ndarray, columns: np.ndarray) -> Coefficients:
        change, covariance = map(np.array, zip(*(step.margin(target, in_table) for target in range(n)), strict=True))
        return Coefficients(table[:, in_table] + change, covariance, columns)

    first = np.count_nonzero((entries.row >= n) | (entries.column < table.shape[1] - 1))
    noise = slice(first, first + len(entries.noise[0]))
    shared = None
    if structure.noise == "full":
        shared = _partial_correlations(system.sigma1, step.change[noise], step.root[noise])
    return Debiased(coefficients(links, links), coefficients(known_in_table, known), curves, residuals, shared)


class _Step:
    """The change to each parameter, and a root of their covariance."""

    def __init__(self, parameters: _Parameters, root: np.ndarray, slopes: np.ndarray, parts: Factors) -> None:
        self.root = root
        self.change = root @ (root.T @ slopes)
        self._place = np.full((parts.targets.shape[2], parts.sources.shape[1]), -1)
        self._place[parameters.target, parameters.source] = np.arange(len(slopes))

    def margin(self, target: int, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The change (..., source) and its covariance (..., source, source). Both are zero for what is fixed."""
        places = self._place[target, sources]
        root = self.root[places] * (places >= 0)[..., None]
        return self.change[places] * (places >= 0), root @ root.mT


def _add_link_prior(
    precision: np.ndarray, slopes: np.ndarray, parameters: _Parameters, system: System, shrinkage: Shrinkage
) -> None:
    """In place: a trace of the fit's prior, and all of it for the links that line up with the latent nodes' loadings.

    With several lags those can stand in for a latent node almost exactly. So they line up no more than by chance.
    """
    n, prior = system.n, shrinkage.prior(system.lags)
    directions = np.linalg.svd(np.linalg.solve(system.sigma1, system.A[:n, n:]), full_matrices=False)[0]
    rows = directions @ np.linalg.solve(directions.T @ shrinkage.noise @ directions, directions.T)
    rows += PRIOR_TRACE * prior.rows
    pull = rows @ (system.lagged_coupling() * (1 - prior.diagonals)) @ prior.columns
    places = np.flatnonzero((parameters.target < n) & (parameters.source < len(prior.columns)))
    target, source = parameters.target[places], parameters.source[places]
    precision[np.ix_(places, places)] += rows[np.ix_(target, target)] * prior.columns[np.ix_(source, source)]
    slopes[places] -= pull[target, source]


def _partial_correlations(sigma1: np.ndarray, change: np.ndarray, root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With their variances. Within a band, lags can stand in for what is shared at once, and these allow for that."""
    precision = np.linalg.inv(sigma1)
    size = np.sqrt(np.diag(precision))
    one, other = (precision[:, index] / size[:, None] for index in np.tril_indices(len(sigma1)))
    slopes = one[:, None] * other + other[:, None] * one
    variance = (slopes @ (root @ root.T) * slopes).sum(-1)
    return slopes @ change - precision / np.outer(size, size), variance


def _tails(system: System, structure: Structure, data: Periodogram, parts: Factors) -> tuple[np.ndarray, np.ndarray]:
    """The terms' frequency responses (channel, term, frequency), and their sizes at each order (channel, order, term).

    They are principal components, scaled so that the orders near the fit's are like a standard normal prior on them.
    """
    by_lag = delays(data.omega, system.lags + 1).T[1:]
    shapes, sizes = [], []
    for channel, fitted in enumerate(system.alpha[: system.n]):
        orders = np.r_[fitted, ORDERS]
        filters = -gain(orders, data.omega, structure.memory).T
        if structure.free[channel, channel]:
            filters -= memory_share(orders, system.lags, structure.memory) @ by_lag
        changes = filters[1:] - filters[0]

        reach = np.linalg.norm(parts.sources[:, channel], axis=1) * np.linalg.norm(parts.targets[..., channel], axis=1)
        felt = changes * reach * np.sqrt(data.count)
        nearness = np.exp(-(((ORDERS - fitted) / ORDER_PRIOR.sd) ** 2) / 2)
        root = np.sqrt(nearness / nearness.sum())[:, None]
        weighted = root * np.hstack([felt.real, felt.imag])
        few_frequencies = weighted.shape[1] < _TAIL_TERMS
        components = np.linalg.svd(weighted, full_matrices=few_frequencies)[0][:, :_TAIL_TERMS]
        shapes.append((root * components).T @ changes)
        sizes.append(components / root)
    return np.array(shapes), np.array(sizes)


def _with_tails(parts: Factors, shapes: np.ndarray, omega: np.ndarray) -> Factors:
    """A tail term filters its own channel, which the first sources hold one step late."""
    filters = shapes.transpose(2, 0, 1) * np.exp(1j * omega)[:, None, None]

    def extended(sources: np.ndarray) -> np.ndarray:
        tails = filters[..., None] * sources[:, : len(shapes), None]
        return np.concatenate([sources, tails.reshape(len(omega), filters[0].size, sources.shape[-1])], axis=1)

    return parts._replace(sources=extended(parts.sources), given=extended(parts.given))


def _parameters(system: System, structure: Structure, entries: Entries, first_tail: int) -> _Parameters:
    """The model's own, with tail terms in place of the channels' orders. Those of the noise have weak priors."""
    n = system.n
    prior = GaussianPrior.of(structure, Shrinkage.default(n), 1.0)
    in_table = entries.row, entries.column
    precision = prior.precision[in_table]
    offset = (table_of(system) - prior.centre)[in_table] * (precision > 0)
    is_order = (entries.row < n) & (entries.column == prior.centre.shape[1] - 1)

    tails = np.flatnonzero(np.repeat(np.isnan(structure.alpha[:n]), _TAIL_TERMS))
    target, source = entries.targets_and_sources(system)
    others = len(target) - len(precision) + len(tails)
    listed = (
        np.r_[target, tails // _TAIL_TERMS],
        np.r_[source, first_tail + tails],
        np.r_[np.where(precision > 0, precision, _VAGUE), np.ones(others)],
        np.r_[offset, np.zeros(others)],
    )
    return _Parameters(*(np.delete(values, np.flatnonzero(is_order)) for values in listed))


def _order_curve(mean: np.ndarray, covariance: np.ndarray, tail_of_order: np.ndarray) -> np.ndarray:
    """The posterior of a channel's tail terms over their prior, along the curve that its order traces."""
    miss = tail_of_order - mean
    curve = ((tail_of_order**2).sum(1) - (miss * np.linalg.solve(covariance, miss.T).T).sum(1)) / 2
    return curve - curve.max()
