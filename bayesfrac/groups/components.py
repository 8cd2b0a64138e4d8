"""Lag weights as *components*: combinations of one pair's lags that can be pooled one by one.

Neighbouring lags have errors that nearly cancel. So each pair's lags are first whitened by its typical error, and then
turned to the axes along which subjects differ independently. All links share those axes, and all channels' own lags
share another set. With one lag, a component is just the weight in units of its typical error.
"""

from dataclasses import dataclass

import numpy as np

from bayesfrac.groups.mixed_model import Cells
from bayesfrac.groups.roster import Roster
from bayesfrac.groups.study_design import Design


@dataclass(frozen=True, eq=False)
class Components:
    pooled: np.ndarray
    """(target, source) True for the pairs that are free, and that enough subjects have."""
    to_lags: np.ndarray
    """(pair, lag, component)"""
    kind: np.ndarray
    """(pair * component,) numbers the components, with other numbers for a channel's own lags than for links."""
    cells: Cells

    def as_weights(self, values: np.ndarray) -> np.ndarray:
        """From (..., pair * component) to (..., lag, target, source). Pairs that are not pooled get 0."""
        return self._through(self.to_lags, values)

    def first_lag(self, values: np.ndarray) -> np.ndarray:
        """The same for the first lag alone: (..., target, source)."""
        return self._through(self.to_lags[:, :1], values)[..., 0, :, :]

    def first_lag_variance(self, variances: np.ndarray) -> np.ndarray:
        return self._through(self.to_lags[:, :1] ** 2, variances)[..., 0, :, :]

    def _through(self, matrices: np.ndarray, values: np.ndarray) -> np.ndarray:
        pairs, lags, count = matrices.shape
        result = np.zeros((*values.shape[:-1], lags, *self.pooled.shape))
        by_pair = values.reshape(*values.shape[:-1], pairs, count)
        result[..., self.pooled] = np.einsum("plc,...pc->...lp", matrices, by_pair)
        return result


def find_components(roster: Roster, design: Design) -> Components:
    pooled = roster.free & _determined(~np.isnan(roster.weights[..., 0]), design)
    own = np.eye(len(pooled), dtype=bool)[pooled]
    lags = roster.weights.shape[-1]
    seen = ~np.isnan(roster.weights[:, pooled, :1])
    weights = np.where(seen, roster.weights[:, pooled], 0)
    covariance = np.where(seen[..., None], roster.covariance[:, pooled], np.eye(lags))

    def cells_along(axes: np.ndarray) -> Cells:
        """The fits of one cell count by their precision."""
        values = (axes @ weights[..., None]).reshape(len(seen), -1)
        precision = (seen / (axes @ covariance * axes).sum(-1)).reshape(values.shape)
        total = design.by_cell(precision)
        return Cells(design.by_cell(values * precision) / np.where(total > 0, total, 1), total, design.matrix)

    cell_count = (design.by_cell(seen) > 0).sum((0, 1))
    axes = _root((np.linalg.inv(covariance) * seen[..., None]).sum(0) / cell_count[..., None])
    departures = _departures(cells_along(axes), design).reshape(design.filled.sum(), len(own), lags)
    for alike in (own, ~own):
        sample = departures[:, alike].reshape(-1, lags)
        sample = sample / np.sqrt(lags + (sample**2).sum(1, keepdims=True))
        axes[alike] = np.linalg.eigh(sample.T @ sample)[1].T @ axes[alike]
    kind = (own[:, None] * lags + np.arange(lags)).ravel()
    return Components(pooled, np.linalg.inv(axes), kind, cells_along(axes))


def _determined(seen: np.ndarray, design: Design) -> np.ndarray:
    """(target, source) from `seen` (fit, target, source)."""
    patterns, pattern_of = np.unique(seen.reshape(len(seen), -1), axis=1, return_inverse=True)
    enough = np.array([design.determines(design.by_cell(pattern) > 0) for pattern in patterns.T])
    return enough[pattern_of].reshape(seen.shape[1:])


def _root(matrices: np.ndarray) -> np.ndarray:
    """The symmetric square root, which treats every pair's lags alike."""
    values, vectors = np.linalg.eigh(matrices)
    return vectors * np.sqrt(values[:, None]) @ vectors.mT


def _departures(cells: Cells, design: Design) -> np.ndarray:
    """(cell, component): each value less the mean of its condition."""
    values = design.by_condition(np.where(cells.precision > 0, cells.values, np.nan))
    departures = np.nan_to_num(values - np.nanmean(values, axis=0))
    return departures[np.nonzero(design.filled)[0], design.condition_in[design.filled]]
