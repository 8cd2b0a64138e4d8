"""The step of `fisher_scoring` for a large model on a band, with no latent nodes or sensor noise.

Fisher's information for the coefficients is then that of a regression, inverse(noise) (x) R, plus a term J that ties
each link to its reverse. J vanishes over all frequencies, but not on a band. With the regression whitened,

    inverse(1 + J) = (1 - J) inverse(1 - J^2)

and J^2 nearly splits into one small block for each target. Those blocks precondition conjugate gradients, which find
the step exactly. Their inverses give each link's covariance, somewhat too small; one exact draw from the Gaussian,
which holds a value for every pair, shows by how much. The orders are held at the fit's, and the covariance of a
channel's own lags is only rough.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import LinearOperator, cg

from bayesfrac.dynamics.coupling_prior import Shrinkage
from bayesfrac.dynamics.rows import Columns, table_of
from bayesfrac.dynamics.structure import Structure
from bayesfrac.dynamics.system import System
from bayesfrac.likelihood.fisher import score
from bayesfrac.likelihood.information import Sources, factors
from bayesfrac.likelihood.periodogram import Periodogram
from bayesfrac.links.estimates import Coefficients, Debiased, Residuals, inverse_root, source_columns
from bayesfrac.links.fisher_scoring import PRIOR_TRACE
from bayesfrac.links.order_curves import ORDERS, memory_share

_TOLERANCE = 3e-3
_MOST_ITERATIONS = 1000


def kronecker_scoring(
    system: System, structure: Structure, data: Periodogram, residuals: Residuals, shrinkage: Shrinkage
) -> Debiased:
    """The columns of `data` are x and the known inputs."""
    n, regression = system.n, _Regression(system, structure.memory, data, shrinkage)
    step = regression.solve(regression.slopes)
    draw = regression.solve(regression.random_slopes(np.random.default_rng(0)))
    links, known = source_columns(structure)
    table = table_of(system)[:, :-1] + step
    table[np.arange(n)[:, None], links] += memory_share(system.alpha, system.lags, structure.memory)

    correlation = regression.partial_correlations(step)
    drawn = regression.partial_correlations(step + draw) - correlation
    variance = np.full((n, n), 1 / regression.samples.sum() + np.mean(drawn[~np.eye(n, dtype=bool)] ** 2))
    return Debiased(
        links=Coefficients(table[:, links], _calibrated(regression, links, draw, system.sigma1), links),
        known=Coefficients(table[:, known], regression.rough_covariance(known), known),
        order_curves=np.zeros((n, len(ORDERS))),
        residuals=residuals,
        shared=(correlation, variance),
    )


def _calibrated(regression: "_Regression", links: np.ndarray, draw: np.ndarray, sigma1: np.ndarray) -> np.ndarray:
    """The links' covariances. The draw is read between unmixed channels, as correlated ones would all tell the same."""
    mixing = np.linalg.cholesky(sigma1)
    unmixed = np.linalg.solve(mixing, draw[:, links].transpose(2, 0, 1) @ mixing).transpose(1, 2, 0)
    scores = np.linalg.solve(np.linalg.cholesky(regression.rough_covariance(links, mixing)), unmixed[..., None])
    scores = scores[~np.eye(len(mixing), dtype=bool)]
    root = np.linalg.cholesky(regression.rough_covariance(links))
    return root @ (scores @ scores.mT).mean(0) @ root.mT


class _Regression:
    """Slopes are (regressor, target), with both whitened. The noise is profiled out, as a regressor at lag 0."""

    def __init__(self, system: System, memory: int | None, data: Periodogram, shrinkage: Shrinkage) -> None:
        n, width = system.n, Columns.of_system(system).known.stop
        parts = factors(system, memory, data.omega, np.zeros((0, 0)))
        self.samples = samples = 2 * data.count
        # Of all roots of the noise, that whose directions are uncorrelated on the band leaves J^2 most nearly split.
        power_of_steps = np.average(data.power[:, :n, :n].real, 0, samples * data.omega**2)
        self._noise_root = noise_root = system.sigma1 @ eigh(power_of_steps, system.sigma1)[1]

        responses = parts.sources[:, :width] @ parts.targets[..., :n] @ noise_root
        self._at_once = np.average(responses.real, 0, samples)
        responses -= self._at_once
        slopes = score(parts, data)[:, :n] @ noise_root
        self._noise_slopes = noise_root.T @ slopes[Sources.of(system).noise :][:n]
        slopes = slopes[:width] - self._at_once @ self._noise_slopes

        prior = shrinkage._replace(noise=system.sigma1).prior(system.lags, PRIOR_TRACE)
        past, given = slice(len(prior.columns)), parts.given[:, :width]
        slopes[past] -= np.linalg.solve(noise_root, system.lagged_coupling() * (1 - prior.diagonals) @ prior.columns).T
        untied = _summed(samples, given @ data.power[:, n:, n:], given)
        untied[past, past] += prior.columns
        self._root = root = inverse_root(_summed(samples, responses, responses) + untied)
        self.slopes = root.T @ slopes
        self._untied = root.T @ untied @ root
        responses = root.T @ responses * np.sqrt(samples)[:, None, None]
        self._parts = np.concatenate([responses.real, responses.imag])
        self._signs = np.repeat([1.0, -1.0], len(samples))
        self._inverse_blocks = np.array([self._inverse_block(target) for target in range(n)])

    def solve(self, slopes: np.ndarray) -> np.ndarray:
        """The inverse of the information times `slopes`, as a change (channel, regressor) to the coefficients."""

        def operator(function: Callable[[np.ndarray], np.ndarray]) -> LinearOperator:
            return LinearOperator((slopes.size,) * 2, lambda flat: function(flat.reshape(slopes.shape)), dtype=float)

        matrix = operator(lambda values: values - self._tie(self._tie(values)))
        preconditioner = operator(lambda values: np.einsum("tij,jt->it", self._inverse_blocks, values))
        flat, unfinished = cg(matrix, slopes.ravel(), rtol=_TOLERANCE, maxiter=_MOST_ITERATIONS, M=preconditioner)
        if unfinished:
            raise np.linalg.LinAlgError
        solved = flat.reshape(slopes.shape)
        return self._noise_root @ (self._root @ (solved - self._tie(solved))).T

    def random_slopes(self, rng: np.random.Generator) -> np.ndarray:
        """Their covariance is the information: at each frequency, the periodogram is off by a Hermitian matrix."""
        n = len(self._noise_root)
        white = rng.standard_normal((len(self._parts), n, n))
        misfit = (white + self._signs[:, None, None] * white.mT) / np.sqrt(2)
        untied = rng.multivariate_normal(np.zeros(len(self._untied)), self._untied, n, "ignore", method="eigh")
        return (self._parts @ misfit).sum(0) + untied.T

    def rough_covariance(self, columns: np.ndarray, mixing: np.ndarray | None = None) -> np.ndarray:
        """(channel, source, lag, lag) for `columns` (source, lag); or between the series that `mixing` would mix."""
        root, noise_root = self._root[columns], self._noise_root
        if mixing is not None:
            root, noise_root = np.tensordot(mixing.T, root, 1), np.linalg.solve(mixing, noise_root)
        return np.tensordot(noise_root**2, [root @ block @ root.mT for block in self._inverse_blocks], 1)

    def partial_correlations(self, change: np.ndarray) -> np.ndarray:
        """Those of the noise that fits best after this change to the coefficients, to first order."""
        unroot = np.linalg.inv(self._noise_root)
        through_lags = unroot @ change @ self._at_once
        noise_change = self._noise_slopes / self.samples.sum() - through_lags - through_lags.T
        unit = unroot / np.linalg.norm(unroot, axis=0)
        return unit.T @ (noise_change - np.eye(len(unit))) @ unit

    def _tie(self, values: np.ndarray) -> np.ndarray:
        """J times them: the sum over frequency of Re(Z values' Z), where Z are the regressors' responses to shocks."""
        return np.tensordot(self._signs, self._parts @ (values.T @ self._parts), 1)

    def _inverse_block(self, target: int) -> np.ndarray:
        own = self._parts[..., target] * self._signs[:, None]
        block = np.tensordot(self._parts, np.tensordot(own @ own.T, self._parts, 1), ((0, 2), (0, 2)))
        return np.linalg.inv(np.eye(len(block)) - block)


def _summed(weights: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The weighted sum over frequency of Re(left right*)."""
    return np.tensordot(left * weights[:, None, None], right.conj(), ((0, 2), (0, 2))).real
