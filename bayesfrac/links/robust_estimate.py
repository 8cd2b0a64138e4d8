"""One fit's debiased estimate with its robust errors, for intervals and for comparison with another fit."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from bayesfrac.data import packing
from bayesfrac.inference.estimate import Estimate
from bayesfrac.inference.problem import Problem
from bayesfrac.links.debiasing import debiased
from bayesfrac.links.estimates import Residuals
from bayesfrac.links.order_curves import ORDERS, memory_share, order_probabilities, plain_coupling
from bayesfrac.links.sandwich import Sandwich, at_least, orthonormal
from bayesfrac.links.significance import overlap
from bayesfrac.results.fit import Fit
from bayesfrac.results.reopening import estimate_of

QUANTILES = 1000
_BLOCKS = 20
_FEWEST_TRIALS, _MOST_TRIALS = 6, 40
_FINE_ORDERS = np.linspace(ORDERS[0], ORDERS[-1], 10 * len(ORDERS))


@dataclass(frozen=True, eq=False)
class RobustEstimate:
    """In the data's units. The blocks are trials, or stretches of time. A pair that a mask fixes has zeros."""

    weights: np.ndarray  # (target, source, lag), as in `order_curves`
    covariance: np.ndarray  # (target, source, lag, lag)
    shifts: np.ndarray  # (block, target, source, lag): how the weights would move without each block
    noise: np.ndarray  # (channel, channel)
    noise_without: np.ndarray  # (block, channel, channel)
    orders: np.ndarray  # (quantile, channel), evenly spaced in probability
    per_sample: np.ndarray  # (target, source, lag, lag): the usual information on the weights that one sample holds
    free: np.ndarray  # (target, source)
    memory: int | None
    overlap: float

    @property
    def coupling(self) -> np.ndarray:
        """(lag, target, source)"""
        return (self.weights - self._on_diagonal(self._shares().mean(0))).transpose(2, 0, 1)

    @property
    def coupling_sd(self) -> np.ndarray:
        variance = np.einsum("tsll->tsl", self.covariance) + self._on_diagonal(self._shares().var(0))
        return np.sqrt(variance).transpose(2, 0, 1)

    def reordered(self, places: np.ndarray) -> "RobustEstimate":
        """With the channels in another order."""
        pairs = np.ix_(places, places)
        changed = {
            name: getattr(self, name)[pairs] for name in ("weights", "covariance", "noise", "per_sample", "free")
        }
        changed |= {name: getattr(self, name)[:, *pairs] for name in ("shifts", "noise_without")}
        return replace(self, orders=self.orders[:, places], **changed)

    def _shares(self) -> np.ndarray:
        return memory_share(self.orders, self.weights.shape[-1], self.memory)

    def _on_diagonal(self, values: np.ndarray) -> np.ndarray:
        return np.diag(np.diag(self.free))[..., None] * values[:, None]


def unshrunk(fit: Fit, problem: Problem) -> Estimate:
    """EM's inputs are a few events, and are taken as given. Other methods' are dense, and count as noise."""
    estimate, sparse = estimate_of(fit, problem), fit.method == "em"
    return replace(estimate, u=estimate.u * sparse, input_cov=fit.input_cov * (not sparse), shrinkage=None)


def robust_estimate(fit: Fit, problem: Problem) -> RobustEstimate:
    """The sandwich errors are widened as far as the blocks disagree by more than those errors allow."""
    structure, estimate = problem.structure, unshrunk(fit, problem)
    found = debiased(problem, estimate, seed=0)
    links, residuals, free = found.links, found.residuals, structure.free[: structure.n, : structure.n]
    sandwich, starts = Sandwich(residuals.errors, residuals), _block_starts(problem, len(residuals.errors))
    covariance, shifts = np.zeros_like(links.covariance), np.zeros((len(starts), *links.estimate.shape))
    for source in np.flatnonzero(free.any(0)).tolist():
        targets = np.flatnonzero(free[:, source])
        usual, influence = links.covariance[targets, source], residuals.influence(links.columns[source])
        within = sandwich.covariance(np.zeros(usual.shape[:2]), usual, influence, targets)
        moved = sandwich.shifts(usual, influence, targets, starts)
        covariance[targets, source] = at_least(within, np.einsum("bti,btj->tij", moved, moved) * (1 - 1 / len(starts)))
        shifts[:, targets, source] = moved

    own, own_robust = (np.einsum("iill->i", one) for one in (links.covariance, covariance))
    widening = np.maximum(own_robust / np.where(own > 0, own, 1), 1)
    preference = plain_coupling(np.einsum("iil->il", links.estimate), structure.memory) * np.diag(free)[:, None]
    orders = _quantiles(found.order_curves / widening[:, None] + preference)
    fixed = structure.alpha[: structure.n]
    scale = problem.scaling.scale
    ratio, square = (scale[:, None] / scale)[..., None], np.outer(scale, scale)
    noise = np.asarray(estimate.system.sigma1)
    if not (np.isfinite(covariance).all() and np.isfinite(links.estimate).all()):
        raise np.linalg.LinAlgError
    return RobustEstimate(
        weights=links.estimate * ratio,
        covariance=covariance * ratio[..., None] ** 2,
        shifts=shifts * ratio,
        noise=noise * square,
        noise_without=_noise_without(noise, residuals, starts) * square,
        orders=np.where(np.isnan(fixed), orders, fixed),
        per_sample=np.linalg.pinv(links.covariance, hermitian=True) / (residuals.freedom * ratio[..., None] ** 2),
        free=free,
        memory=structure.memory,
        overlap=overlap(residuals),
    )


def _block_starts(problem: Problem, rows: int) -> np.ndarray:
    """The first row of each trial, if there are enough trials and none fills much of the data."""
    lengths = np.array(problem.lengths)
    if not problem.in_frequency:
        seen = packing.stack([~np.isnan(trial) for trial in problem.trials]).any(-1)
        lengths = ((problem.batch().weight > 0) & seen).sum(1)
    lengths = lengths[lengths > 0]
    if not _FEWEST_TRIALS <= len(lengths) <= _MOST_TRIALS or lengths.max() > 2 * lengths.mean():
        lengths = np.ones(_BLOCKS, int)
    return np.unique((lengths.cumsum() - lengths) * rows // lengths.sum())


def _noise_without(noise: np.ndarray, residuals: Residuals, starts: np.ndarray) -> np.ndarray:
    """The fit's noise, moved as the errors' covariance moves without each block."""
    basis = orthonormal(residuals.errors) @ np.linalg.cholesky(noise).T
    blocks = np.split(basis, starts[1:])
    return np.array([(noise - block.T @ block) / (1 - len(block) / len(basis)) for block in blocks])


def _quantiles(curves: np.ndarray) -> np.ndarray:
    fine = CubicSpline(ORDERS, curves, axis=1)(_FINE_ORDERS)
    probabilities = order_probabilities(fine, _FINE_ORDERS)
    below = probabilities.cumsum(1) - probabilities / 2
    levels = (np.arange(QUANTILES) + 0.5) / QUANTILES
    return np.column_stack([np.interp(levels, one, _FINE_ORDERS) for one in below])
