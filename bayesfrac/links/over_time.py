"""The links without their prior, by one step of Gauss and Newton's method on the one-step errors.

Without latent nodes that is least squares. With them, the free directions of `hidden_noise` are still plain
regressions on the same past, and are solved in closed form. What is left is a dense problem whose size grows with
latent nodes x channels x lags, and not with the square of the channels.
"""

import numpy as np
from scipy.linalg import solve_triangular

from bayesfrac.data import packing
from bayesfrac.dynamics.fractional import delay
from bayesfrac.dynamics.rows import Columns, table_of
from bayesfrac.inference.equations import Equations
from bayesfrac.inference.estimate import Estimate
from bayesfrac.inference.gaussian_prior import Beliefs
from bayesfrac.inference.imputation import complete
from bayesfrac.inference.problem import Problem
from bayesfrac.links.error_slopes import ErrorSlopes
from bayesfrac.links.unshrunk import Leverage, Unshrunk, by_source, inverse_root


def unshrunk_over_time(problem: Problem, estimate: Estimate, seed: int) -> Unshrunk:
    structure, system = problem.structure, estimate.system
    n, width = structure.n, structure.n * structure.lags
    u = delay(estimate.u)
    filled = complete(problem, system, u, seed) if problem.gappy.any() else None
    equations = Equations(problem.batch(filled), structure.lags, structure.memory)
    seen = packing.stack([~np.isnan(trial) for trial in problem.trials])
    counted = (equations.batch.weight > 0) & seen.any(-1)
    step = _Step(ErrorSlopes(equations, system, u, counted), problem, estimate)

    basis = step.series.regressors @ step.regressor_root
    influence = by_source(basis @ step.regressor_root[:width].T, n)
    errors = step.series.errors - basis @ (basis.T @ step.series.errors)
    freedom = max(len(errors) - basis.shape[1] - 1, 1)
    noise_ratio = (errors**2).sum(0) / freedom / step.series.modelled_variance

    estimates = np.zeros((n, n, structure.lags))
    covariance = np.zeros((n, n, structure.lags, structure.lags))
    for target, coefficients in enumerate(system.lagged_coupling()):
        change, spread = step.of_target(target)
        fixed = np.tile(~structure.free[target, :n], structure.lags)
        row, spread = _given_zeros(coefficients + change[:width], spread[:width], fixed)
        estimates[target] = by_source(row, n)
        spread = by_source(spread.T, n).transpose(1, 2, 0)
        covariance[target] = noise_ratio[target] * spread @ spread.mT

    # Drawn values stand in for the missing ones: they tell nothing, and add noise of their own.
    both_seen = seen[counted].T @ delay(seen)[counted] / len(errors)
    covariance /= np.maximum(both_seen, 1e-3)[..., None, None] ** 2
    return Unshrunk(estimates, covariance, errors, influence, Leverage.of(basis), freedom)


class _Step:
    """The normal equations, with the coefficients of the free directions solved out."""

    def __init__(self, series: ErrorSlopes, problem: Problem, estimate: Estimate) -> None:
        self.series = series
        self.regressor_root = root = inverse_root(series.regressors.T @ series.regressors)
        others = np.hstack([series.expected, series.by_order, series.free])
        coefficients = root @ (root.T @ (series.regressors.T @ others))
        ends = np.cumsum([series.hidden.k, problem.structure.n])
        self._of_expected, self._of_order, self._of_free = np.split(coefficients, ends, axis=1)

        precision, pull, free = _prior(series, problem, estimate)
        self._gram = np.diag(precision)
        self._score = -pull
        self._add_coupling_prior(estimate)
        self._add_free_directions(*np.split(others - series.regressors @ coefficients, ends, axis=1))
        self._add_reached_directions()
        self._root = np.zeros((len(free), free.sum()))
        self._root[free] = inverse_root(self._gram[np.ix_(free, free)])
        self._white_step = self._root.T @ self._score

    def of_target(self, target: int) -> tuple[np.ndarray, np.ndarray]:
        """The change to one channel's coefficients, and a root (regressor, ...) of their covariance."""
        hidden, places, root = self.series.hidden, self.series.places, self._root
        reached, free = np.split(hidden.mix[target], [hidden.k])
        coupling = root[places.coupling].reshape(hidden.k, len(self.regressor_root), root.shape[1])
        turn = root[places.turn].reshape(hidden.k, len(free), root.shape[1])
        shared = (
            np.tensordot(reached, coupling, 1)
            - self._of_expected @ (free @ turn)
            - self._of_order * (free @ hidden.unmix[hidden.k :]) @ root[places.orders]
        )
        change = self._of_free @ free + shared @ self._white_step
        return change, np.hstack([np.linalg.norm(free) * self.regressor_root, shared])

    def _add_coupling_prior(self, estimate: Estimate) -> None:
        """With several lags, links that line up with the loadings can stand in for a latent node almost exactly.

        So the reached directions keep the fit's prior on links: they line up no more than by chance.
        """
        assert estimate.shrinkage is not None
        hidden, system = self.series.hidden, estimate.system
        prior = estimate.shrinkage.prior(system.lags)
        unmix = hidden.unmix[: hidden.k]
        rows = np.linalg.inv(unmix @ estimate.shrinkage.noise @ unmix.T)
        links = unmix @ (system.lagged_coupling() * (1 - prior.diagonals))
        past = (np.arange(hidden.k)[:, None] * len(self.regressor_root) + np.arange(links.shape[1])).ravel()
        self._gram[np.ix_(past, past)] += np.kron(rows, prior.columns)
        self._score[past] -= (rows @ links @ prior.columns).ravel()

    def _add_free_directions(self, expected: np.ndarray, by_order: np.ndarray, errors: np.ndarray) -> None:
        """The arguments are what the regressors leave of these series."""
        turn, orders = self.series.places.turn, self.series.places.orders
        unmix = self.series.hidden.unmix[self.series.hidden.k :]
        between = ((expected.T @ by_order)[:, None] * unmix).reshape(-1, unmix.shape[1])
        self._gram[turn, turn] += np.kron(expected.T @ expected, np.eye(len(unmix)))
        self._gram[turn, orders] += between
        self._gram[orders, turn] += between.T
        self._gram[orders, orders] += (by_order.T @ by_order) * (unmix.T @ unmix)
        self._score[turn] += (expected.T @ errors).ravel()
        self._score[orders] += (by_order * (errors @ unmix)).sum(0)

    def _add_reached_directions(self) -> None:
        series = self.series
        for direction, errors in enumerate(series.reached.T):
            slopes = series.slopes(direction)
            self._gram += slopes.T @ slopes
            self._score += slopes.T @ errors
        count, shape = len(series.reached), series.places.shape
        excess = series.reached.T @ series.reached - count * np.eye(series.hidden.k)
        self._gram[shape, shape] += count / 2 * series.variance_by_shape.T @ series.variance_by_shape
        self._score[shape] += series.variance_by_shape.T @ excess.ravel() / 2


def _prior(series: ErrorSlopes, problem: Problem, estimate: Estimate) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each parameter's precision, the pull of its prior, and whether it is free.

    The orders and the latent nodes' rows keep the priors of the fit. The rest, but for the links, have a weak one.
    """
    assert estimate.shrinkage is not None
    system, places = estimate.system, series.places
    n, columns = system.n, Columns.of_system(system)
    beliefs = Beliefs.of(problem.structure, estimate.shrinkage, 1.0)
    table = table_of(system)
    drive = np.r_[:n, columns.known]
    shape = np.r_[columns.z, -1]

    def laid_out(entries: np.ndarray, otherwise: float) -> np.ndarray:
        vector = np.full(places.shape.stop, otherwise, entries.dtype)
        known = np.r_[entries[:n, -1], entries[n:, drive].ravel(), entries[n:, shape].ravel()]
        vector[places.orders.start :][: len(known)] = known
        return vector

    precision = laid_out(beliefs.precision, 1.0)
    precision[places.coupling] = 0
    return precision, laid_out(beliefs.pull(table), 0.0), laid_out(beliefs.free, True)


def _given_zeros(row: np.ndarray, spread: np.ndarray, fixed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An estimate and the root of its covariance, once a mask says that some entries are zero."""
    if not fixed.any():
        return row, spread
    basis, upper = np.linalg.qr(spread[fixed].T)
    along = spread @ basis
    return row - along @ solve_triangular(upper.T, row[fixed], lower=True), spread - along @ basis.T
