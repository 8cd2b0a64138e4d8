"""The Gaussian part of the hierarchy, in closed form. For each component on its own,

    value[subject, slot] = design[subject, slot] @ effects + person[subject] + occasion[subject, slot] + error

where `person` and `occasion` are normal with the given variances, and the effects have a flat prior.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from bayesfrac.dynamics.precision import Array


class Cells(NamedTuple):
    values: Array  # (subject, slot, component)
    precision: Array  # (subject, slot, component) of the error; 0 where there is no value
    design: Array  # (subject, slot, effect)


class Variances(NamedTuple):
    person: Array  # (subject, component)
    occasion: Array  # (subject, slot, component)


class _Weights(NamedTuple):
    cell: Array  # (subject, slot, component) the precision of occasion + error
    person_variance: Array  # (subject, component) given the subject's values and the effects

    @classmethod
    def of(cls, cells: Cells, variances: Variances) -> "_Weights":
        cell = cells.precision / (1 + cells.precision * variances.occasion)
        return cls(cell, variances.person / (1 + variances.person * cell.sum(1)))

    def person(self, series: Array) -> Array:
        """(..., subject, 1, component): the share of a series (..., subject, slot, component) that is the person's."""
        return self.person_variance[:, None] * (self.cell * series).sum(-2, keepdims=True)

    def whiten(self, series: Array) -> Array:
        """The inverse of the values' covariance, times a series."""
        return self.cell * (series - self.person(series))


def log_marginal(cells: Cells, variances: Variances) -> Array:
    """(component,) the log density of the values with all else integrated out, up to a constant. In JAX."""
    weights = _Weights.of(cells, variances)
    volume = jnp.log1p(cells.precision * variances.occasion).sum((0, 1))
    volume += jnp.log1p(variances.person * weights.cell.sum(1)).sum(0)

    design = jnp.moveaxis(cells.design, -1, 0)[..., None]
    by_design = weights.whiten(design)
    gram = jnp.einsum("kscp,scl->klp", by_design, cells.design)
    score = (by_design * cells.values).sum((1, 2))
    misfit = (cells.values * weights.whiten(cells.values)).sum((0, 1))
    while len(gram):  # Gaussian elimination: JAX's own solvers are slow on thousands of tiny matrices
        pivot = gram[0, 0]
        volume += jnp.log(pivot)
        misfit -= score[0] ** 2 / pivot
        score = score[1:] - gram[1:, 0] * score[0] / pivot
        gram = gram[1:, 1:] - gram[1:, :1] * gram[:1, 1:] / pivot
    return -(volume + misfit) / 2


class Conditional:
    """The posterior given the variances. In NumPy."""

    def __init__(self, cells: Cells, variances: Variances) -> None:
        self._cells = cells
        self._variances = variances
        self._weights = _Weights.of(cells, variances)
        self._design = np.moveaxis(cells.design, -1, 0)[..., None]
        self._by_design = self._weights.whiten(self._design)
        gram = np.tensordot(self._by_design, cells.design, ((1, 2), (0, 1))).swapaxes(0, 1)
        self.covariance = np.linalg.inv(gram)  # (component, effect, effect)
        score = (self._by_design * cells.values).sum((1, 2))
        self.mean = np.einsum("pkl,lp->kp", self.covariance, score)  # (effect, component)
        self.residuals = cells.values - cells.design @ self.mean

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """(draw, effect, component)"""
        white = rng.standard_normal((*self.covariance.shape[:2], count))
        return self.mean + (np.linalg.cholesky(self.covariance) @ white).T

    def influence(self) -> np.ndarray:
        """(subject, effect, component): how far each subject's residuals pull the effects."""
        return np.einsum("pkl,lsp->skp", self.covariance, (self._by_design * self.residuals).sum(2))

    def cell_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance (subject, slot, component) of each value without its error."""
        weights = self._weights
        shrunk = 1 - self._variances.occasion * weights.cell
        mean = self._cells.values - shrunk * (self.residuals - weights.person(self.residuals))
        sensitivity = shrunk * (self._design - weights.person(self._design))
        through_effects = np.einsum("kscp,pkl,lscp->scp", sensitivity, self.covariance, sensitivity)
        return mean, through_effects + shrunk**2 * weights.person_variance[:, None] + shrunk * self._variances.occasion
