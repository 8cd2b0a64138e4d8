"""Theorem 1's regression of each node's fractional difference on all that drives it, with the rows solved together.

Correlated noise ties the channels' rows to each other once they are shrunk, masked or given orders of their own, so
this is generalised least squares. A table is (row, column + 1): coefficients, then the order. An order enters by its
slope, as one more regressor, because it is nearly interchangeable with the node's own coupling.
"""

import numpy as np
from scipy.linalg import solve_triangular

from bayesfrac.inference import positive_definite as positive
from bayesfrac.inference.conjugate_gradients import conjugate_gradients
from bayesfrac.inference.em.expected_sums import Moments
from bayesfrac.inference.gaussian_prior import GaussianPrior

_JITTER = 1e-13
_SILENT_COLUMN = 1e-6
"""Keeps the column of an input that never fired where it is."""
_ACCURACY = 1e-9


def _beside_diagonal(matrix: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    size = len(matrix)
    joined = np.zeros((size + len(diagonal),) * 2)
    joined[:size, :size] = matrix
    _diagonal(joined)[size:] = diagonal
    return joined


def _diagonal(matrices: np.ndarray) -> np.ndarray:
    """A view that can be written to."""
    return np.einsum("...ii->...i", matrices)


def _table(coefficients: np.ndarray, orders: np.ndarray) -> np.ndarray:
    return np.concatenate([coefficients, orders[:, None]], axis=1)


class ChannelRegression:
    """The normal equations of the channels' rows.

    The likelihood's matrix is `noise precision (x) gram` and that of the prior's terms between channels is another such
    product, so two small eigenproblems make both diagonal. The terms that belong to one row each (the diagonal parts
    and the order) are few, and are solved for first. Conjugate gradients then put in what that leaves out: the mask.
    """

    def __init__(self, moments: Moments, noise_precision: np.ndarray, prior: GaussianPrior) -> None:
        self.moments = moments
        self.noise_precision = noise_precision
        self.prior = prior
        n, coupling = len(noise_precision), prior.coupling
        self.free = prior.free[:n] * 1.0
        self._masked = not self.free[:, :-1].all()
        self._floor = _JITTER * moments.gram.diagonal() + _SILENT_COLUMN

        others = prior.precision[0, len(coupling.columns) : -1] * (n / coupling.rows.trace())
        column_prior = _beside_diagonal(coupling.columns, others)
        _diagonal(column_prior)[:] += self._floor
        prior_share, self._column_axes = positive.diagonalise(column_prior, moments.gram + column_prior)
        prior_share = prior_share.clip(0, 1)
        data_weight, self._row_axes = positive.diagonalise(noise_precision, coupling.rows)
        self._variance = 1 / (data_weight[:, None] * (1 - prior_share) + prior_share)

        width = len(coupling.columns)
        slopes = -moments.slope_cross * self.free[:, -1:]
        self._own_row = np.arange(width + n) % n
        self._own_column = np.concatenate([np.arange(width), np.full(n, -1)])
        self._own_place = np.ravel_multi_index((self._own_row, self._own_column), self.free.shape, mode="wrap")
        self._own_by_row = (self._row_axes.T @ noise_precision)[:, self._own_row]
        self._own_by_column = np.concatenate([moments.gram[:width], slopes]) @ self._column_axes
        self._own_root = positive.factor(self._own_curvature(slopes))

    def solve(self, gradient: np.ndarray) -> np.ndarray:
        """The change of the table that a gradient calls for."""
        return conjugate_gradients(self._curvature, gradient * self.free, self._unmasked_inverse, _ACCURACY)

    def solve_roughly(self, gradient: np.ndarray) -> np.ndarray:
        """Without a mask, `solve` would only refine the prior of the loadings and the known inputs' effects."""
        return self.solve(gradient) if self._masked else self._unmasked_inverse(gradient * self.free)

    def covariance(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Among the coefficients at (`row`, `column`), as if there were no mask."""
        by_row, by_column = self._row_axes[row], self._column_axes[column]
        rows_paired = by_row[:, None] * by_row
        between = (rows_paired @ self._variance * by_column[:, None] * by_column).sum(-1)
        through = ((by_column[:, None] * self._variance) @ self._own_by_column.T * self._own_by_row).mT @ by_row[
            ..., None
        ]
        own = (row[:, None] == self._own_row) & (column[:, None] == self._own_column)
        sensitivity = own - through[..., 0]
        return between + sensitivity @ positive.solve(self._own_root, sensitivity.T)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """A change of the table whose covariance is the inverse of the normal equations' matrix."""
        own = solve_triangular(self._own_root, rng.standard_normal(len(self._own_row)))
        change = self._given_own(np.sqrt(self._variance) * rng.standard_normal(self._variance.shape), own)
        change[:, -1] *= self.free[:, -1]
        # Conditioning on the zeros moves the free entries by as much as the others pulled on them.
        return change * self.free + self.solve(self._curvature(change * (1 - self.free)))

    def _curvature(self, change: np.ndarray) -> np.ndarray:
        moments = self.moments
        coefficients, orders = change[:, :-1], change[:, -1]
        weighed = self.noise_precision @ coefficients
        by_coefficient = weighed @ moments.gram - self.noise_precision @ (orders[:, None] * moments.slope_cross)
        by_order = (self.noise_precision * moments.slope_gram) @ orders - (weighed * moments.slope_cross).sum(1)
        likelihood = _table(by_coefficient + weighed * self._floor, by_order)
        return (likelihood + self.prior.curvature(change)) * self.free

    def _unmasked_inverse(self, gradient: np.ndarray) -> np.ndarray:
        rotated = self._variance * self._row_axes.T.dot(gradient[:, :-1]).dot(self._column_axes)
        explained = np.vecdot(self._own_by_row.T.dot(rotated), self._own_by_column)
        own = positive.solve(self._own_root, gradient.take(self._own_place) - explained)
        return self._given_own(rotated, own) * self.free

    def _given_own(self, rotated: np.ndarray, own: np.ndarray) -> np.ndarray:
        rotated = rotated - self._variance * (self._own_by_row * own).dot(self._own_by_column)
        change = np.zeros(self.free.shape)
        change.put(self._own_place, own)
        change[:, :-1] += self._row_axes.dot(rotated).dot(self._column_axes.T)
        return change

    def _own_curvature(self, slopes: np.ndarray) -> np.ndarray:
        """The Schur complement for the terms that belong to one row each."""
        moments, coupling = self.moments, self.prior.coupling
        width, estimated = len(coupling.columns), self.free[:, -1]
        gram = np.empty((len(self._own_row),) * 2)
        gram[:width, :width] = moments.gram[:width, :width]
        gram[:width, width:] = slopes[:, :width].T
        gram[width:, :width] = slopes[:, :width]
        gram[width:, width:] = moments.slope_gram * estimated[:, None] * estimated
        alone = self.noise_precision[self._own_row][:, self._own_row] * gram
        curvature = alone + _beside_diagonal(coupling.own, self.prior.precision[: len(slopes), -1])
        by_row, n = self._own_by_row, len(slopes)
        for row in range(n):
            through = (by_row.T * by_row[:, row]) @ self._variance * self._own_by_column
            curvature[row::n] -= self._own_by_column[row::n] @ through.T
        _diagonal(curvature)[:] += 100 * _JITTER * len(curvature) * alone.diagonal()
        return curvature


class LatentRegression:
    """The normal equations of the latent nodes' rows. Their noise is white, so each row stands alone."""

    def __init__(self, moments: Moments, prior: GaussianPrior) -> None:
        n = len(prior.coupling.rows)
        self.columns = prior.latent_columns
        rows, width = moments.slope_cross.shape
        curvature = np.empty((rows, width + 1, width + 1))
        curvature[:, :-1, :-1] = moments.gram
        curvature[:, :-1, -1] = curvature[:, -1, :-1] = -moments.slope_cross
        curvature[:, -1, -1] = moments.slope_gram.diagonal()
        diagonal = _diagonal(curvature)
        diagonal += _JITTER * diagonal + _SILENT_COLUMN + prior.precision[n:, self.columns]
        free = prior.free[n:, self.columns]
        both_free = free[:, :, None] & free[:, None]
        self._inverses = np.linalg.inv(np.where(both_free, curvature, np.eye(width + 1))) * both_free

    def solve(self, gradient: np.ndarray) -> np.ndarray:
        change = np.zeros(gradient.shape)
        change[:, self.columns] = (self._inverses @ gradient.take(self.columns, 1)[..., None])[..., 0]
        return change
