"""A recording's own evidence under a model with latent nodes, sensor noise or a band: Whittle's likelihood, as a
Gaussian from its score and Fisher's information at the fit. Parameters that are not pooled keep their priors.

An order enters through a few *tail* terms, which span what any other order would do to the channel's filter. The
likelihood is nearly quadratic in those, though not in the order itself.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from bayesfrac.dynamics.coupling_prior import Shrinkage
from bayesfrac.dynamics.fractional import gain
from bayesfrac.dynamics.rows import table_of
from bayesfrac.dynamics.structure import ORDER_PRIOR, Structure
from bayesfrac.dynamics.system import System
from bayesfrac.groups.own_evidence import ORDERS, VAGUE, OwnEvidence, memory_share
from bayesfrac.inference.gaussian_prior import Beliefs
from bayesfrac.likelihood.fisher import Factors, Grid, information_from, score
from bayesfrac.likelihood.information import Sources, factors
from bayesfrac.likelihood.periodogram import Periodogram

_TAIL_TERMS = 6


class _Parameters(NamedTuple):
    """Each is in the equation of a target and multiplies a source, as in `dynamics.information`."""

    target: np.ndarray
    source: np.ndarray
    prior_precision: np.ndarray
    prior_offset: np.ndarray
    """From the prior's mean to the fit."""


def by_spectrum(system: System, structure: Structure, data: Periodogram, input_cov: np.ndarray) -> OwnEvidence:
    """The columns of `data` are x, u and the known inputs. `input_cov` is that of the inputs that count as noise."""
    n = system.n
    data = Periodogram(*(values[data.count > 0] for values in data))
    parts = factors(system, structure.memory, data.omega, input_cov)
    shapes, tail_of_order = _tails(system, structure, data, parts)
    parameters = _parameters(system, structure, first_tail=parts.sources.shape[1])
    parts = _with_tails(parts, shapes, data.omega)

    grid = Grid(data.omega, 2 * data.count, data.power[:, n:, n:])
    precision = information_from(parts, grid, parameters.target, parameters.source)
    np.fill_diagonal(precision, np.diag(precision) * (1 + 1e-11) + parameters.prior_precision)
    covariance = cho_solve(cho_factor(precision, overwrite_a=True), np.eye(len(precision)), overwrite_b=True)
    slopes = score(parts, data)[parameters.source, parameters.target]
    step = covariance @ (slopes - parameters.prior_precision * parameters.prior_offset)

    place = np.zeros((parts.targets.shape[2], parts.sources.shape[1]), int)
    place[parameters.target, parameters.source] = np.arange(len(step))
    pairs = place[:n, : n * system.lags].reshape(n, system.lags, n).mT
    weights = system.lagged_coupling().reshape(n, system.lags, n).mT + step[pairs]
    weights[np.diag_indices(n)] += memory_share(system.alpha[:n], system.lags, structure.memory)

    curves = np.zeros((n, len(ORDERS)))
    for channel in np.flatnonzero(np.isnan(structure.alpha[:n])):
        tail = place[channel, -n * _TAIL_TERMS :].reshape(n, _TAIL_TERMS)[channel]
        curves[channel] = _order_curve(step[tail], covariance[np.ix_(tail, tail)], tail_of_order[channel])
    return OwnEvidence(weights, covariance[pairs[..., None], pairs[..., None, :]], curves)


def _tails(system: System, structure: Structure, data: Periodogram, parts: Factors) -> tuple[np.ndarray, np.ndarray]:
    """The terms' frequency responses (channel, term, frequency), and their sizes at each order (channel, order, term).

    They are principal components, scaled so that the orders near the fit's are like a standard normal prior on them.
    """
    delays = np.exp(-1j * np.outer(np.arange(1, system.lags + 1), data.omega))
    shapes, sizes = [], []
    for channel, fitted in enumerate(system.alpha[: system.n]):
        orders = np.r_[fitted, ORDERS]
        filters = -gain(orders, data.omega, structure.memory).T
        if structure.free[channel, channel]:
            filters -= memory_share(orders, system.lags, structure.memory) @ delays
        changes = filters[1:] - filters[0]

        reach = np.linalg.norm(parts.sources[:, channel], axis=1) * np.linalg.norm(parts.targets[..., channel], axis=1)
        felt = changes * reach * np.sqrt(data.count)
        nearness = np.exp(-(((ORDERS - fitted) / ORDER_PRIOR.sd) ** 2) / 2)
        root = np.sqrt(nearness / nearness.sum())[:, None]
        components = np.linalg.svd(root * np.hstack([felt.real, felt.imag]), full_matrices=False)[0][:, :_TAIL_TERMS]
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


def _parameters(system: System, structure: Structure, first_tail: int) -> _Parameters:
    n = system.n
    at = Sources.of(system)
    beliefs = Beliefs.of(structure, Shrinkage.default(n), 1.0)
    free = beliefs.free.copy()
    free[:n, -1] = False
    row, column = np.nonzero(free)
    offset = table_of(system) - beliefs.centre
    has_prior = beliefs.precision[free] > 0
    table = _Parameters(
        row,
        np.where(column < at.order, column, at.order + row),
        np.where(has_prior, beliefs.precision[free], VAGUE),
        np.where(has_prior, offset[free], 0.0),
    )

    def about_the_fit(target: np.ndarray, source: np.ndarray) -> _Parameters:
        return _Parameters(target, source, np.ones(len(target)), np.zeros(len(target)))

    first, second = np.tril_indices(n) if structure.noise == "full" else np.diag_indices(n)
    sensors = np.arange(len(system.sensor_variance))
    tails = np.flatnonzero(np.repeat(np.isnan(structure.alpha[:n]), _TAIL_TERMS))
    kinds = [
        table,
        about_the_fit(first, at.noise + second),
        about_the_fit(len(system.alpha) + sensors, at.sensor + sensors),
        about_the_fit(tails // _TAIL_TERMS, first_tail + tails),
    ]
    return _Parameters(*map(np.concatenate, zip(*kinds, strict=True)))


def _order_curve(mean: np.ndarray, covariance: np.ndarray, tail_of_order: np.ndarray) -> np.ndarray:
    """The posterior of a channel's tail terms over their prior, along the curve that its order traces."""
    miss = tail_of_order - mean
    curve = ((tail_of_order**2).sum(1) - (miss * np.linalg.solve(covariance, miss.T).T).sum(1)) / 2
    return curve - curve.max()
