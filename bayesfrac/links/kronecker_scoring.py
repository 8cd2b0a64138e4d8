"""The step of `fisher_scoring` for a large model on a band, with no latent nodes or sensor noise.

Fisher's information for the coefficients is then that of a regression, inverse(noise) (x) R, plus a term J that ties
each link to its reverse. J vanishes over all frequencies, but not on a band. With the regression whitened,

    inverse(1 + J) = (1 - J) inverse(1 - J^2)

and J^2 is nearly 1 (x) Q, where Q is its mean over the targets. That preconditions conjugate gradients, which find the
step exactly. It also gives the covariance of a link between two channels, in which the factor 1 - J has little part.
The orders are held at the fit's, and the errors of a channel's own lags are only rough.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse.linalg import LinearOperator, cg

from bayesfrac.dynamics.rows import Columns, table_of
from bayesfrac.dynamics.structure import Structure
from bayesfrac.dynamics.system import System
from bayesfrac.likelihood.fisher import score
from bayesfrac.likelihood.information import Sources, factors
from bayesfrac.likelihood.periodogram import Periodogram
from bayesfrac.links.estimates import Coefficients, Debiased, Residuals, inverse_root, source_columns
from bayesfrac.links.fisher_scoring import VAGUE
from bayesfrac.links.order_curves import ORDERS, memory_share

_TOLERANCE = 1e-4
_MOST_ITERATIONS = 300


def kronecker_scoring(system: System, structure: Structure, data: Periodogram, residuals: Residuals) -> Debiased:
    n, width = system.n, Columns.of_system(system).known.stop
    data = Periodogram(*(values[data.count > 0] for values in data))
    parts = factors(system, structure.memory, data.omega, np.zeros((0, 0)))
    samples, noise_root = 2 * data.count, np.linalg.cholesky(system.sigma1)

    # The noise is profiled out. It acts as a regressor at lag 0, and `at_once` is how far each lag resembles that.
    across = parts.sources[:, :width] @ parts.targets[..., :n] @ noise_root
    at_once = np.average(across.real, 0, samples)
    across -= at_once
    slopes = score(parts, data)[:, :n] @ noise_root
    noise_slopes = noise_root.T @ slopes[Sources.of(system).noise :][:n]
    slopes = slopes[:width] - at_once @ noise_slopes

    given = parts.given[:, :width]
    gram = _summed(samples, across, across) + _summed(samples, given @ data.power[:, n:, n:], given)
    root = inverse_root(gram + VAGUE * block_diag(*[system.sigma1] * system.lags, np.eye(structure.k)))
    tie = _Tie(root.T @ across, samples)
    step = root @ tie.solve(root.T @ slopes)
    by_columns = root @ tie.rough_inverse @ root.T

    table = table_of(system)[:, :width] + noise_root @ step.T
    links, known = source_columns(structure)
    table[np.arange(n)[:, None], links] += memory_share(system.alpha, system.lags, structure.memory)
    variance = np.diag(system.sigma1)[:, None, None, None]

    def coefficients(columns: np.ndarray) -> Coefficients:
        return Coefficients(table[:, columns], variance * by_columns[columns[..., None], columns[:, None]], columns)

    unit = np.linalg.inv(noise_root)
    unit /= np.linalg.norm(unit, axis=0)
    change = noise_slopes / samples.sum() - step.T @ at_once - at_once.T @ step
    through_lags = np.diag(unit.T @ at_once.T @ by_columns @ at_once @ unit)
    shared = unit.T @ (change - np.eye(n)) @ unit, 1 / samples.sum() + through_lags + through_lags[:, None]
    return Debiased(coefficients(links), coefficients(known), np.zeros((n, len(ORDERS))), residuals, shared)


class _Tie:
    """J, for whitened coefficients (regressor, target): the sum over frequency of Re(Z coefficients' Z)."""

    def __init__(self, across: np.ndarray, samples: np.ndarray) -> None:
        """`across` (frequency, regressor, target) is Z."""
        self._parts = np.concatenate([across.real, across.imag])
        self._weights = np.r_[samples, -samples]
        flat = self._parts.reshape(len(self._parts), -1) * self._weights[:, None]
        partners = (flat @ flat.T @ self._parts.reshape(flat.shape)).reshape(self._parts.shape)
        mean_square = np.tensordot(self._parts, partners, ((0, 2), (0, 2))) / across.shape[-1]
        self.rough_inverse = np.linalg.inv(np.eye(len(mean_square)) - mean_square)
        """inverse(1 - Q)"""

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        return np.tensordot(self._weights, self._parts @ (coefficients.T @ self._parts), 1)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """inverse(1 + J) times `right`."""

        def operator(function: Callable[[np.ndarray], np.ndarray]) -> LinearOperator:
            return LinearOperator((right.size,) * 2, lambda flat: function(flat.reshape(right.shape)), dtype=float)

        matrix = operator(lambda values: values - self.times(self.times(values)))
        preconditioner = operator(lambda values: self.rough_inverse @ values)
        flat, unfinished = cg(matrix, right.ravel(), rtol=_TOLERANCE, maxiter=_MOST_ITERATIONS, M=preconditioner)
        if unfinished:
            raise np.linalg.LinAlgError
        return flat.reshape(right.shape) - self.times(flat.reshape(right.shape))


def _summed(weights: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The weighted sum over frequency of Re(left right*)."""
    return np.tensordot(left * weights[:, None, None], right.conj(), ((0, 2), (0, 2))).real
