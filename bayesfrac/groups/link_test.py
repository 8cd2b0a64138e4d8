"""Whether a combination of effects is zero for a pair of channels, at all its lags together."""

import numpy as np
import xarray as xr
from scipy.special import chdtrc, ndtri, stdtr

from bayesfrac.groups.study_design import Design
from bayesfrac.links.reversal import jackknife_p
from bayesfrac.links.significance import step_sign

_TINY = 1e-300


def link_p(links: xr.Dataset, weights: np.ndarray) -> np.ndarray:
    """(pair,). Each component gives a t statistic, and their squares add up as far as they are independent."""
    mean = np.tensordot(weights, links["mean"].values, 1)
    variances = np.einsum("k,dklpc,l->dpc", weights, links["covariances"].values, weights)
    # Uncertain spreads make the posterior a mixture of normals. Student's t with the same moments stands for it.
    freedom = 2 / np.maximum(np.log(variances).var(0), 1e-6) + 1
    t = abs(mean) * np.sqrt((1 / variances).mean(0))
    scores = -ndtri(np.maximum(stdtr(freedom, -t), _TINY))
    overlap = _overlap(np.tensordot(weights, links["influence"].values, (0, 1)))
    return np.maximum(chdtrc(mean.shape[1] / overlap, (scores**2).sum(1) / overlap), _TINY)


def link_strength(links: xr.Dataset, weights: np.ndarray, coupling: np.ndarray) -> np.ndarray:
    """(pair,) as for one fit: the size of what only the source predicts, over that of the target's errors.

    Its sign is that of the largest effect that a lasting step in the source has. `coupling` is (lag, pair).
    """
    size = np.linalg.norm(np.tensordot(weights, links["mean"].values, 1), axis=1) / np.sqrt(links["samples"].values)
    return size * step_sign(coupling.T)


def least_squares_effects(values: np.ndarray, design: Design) -> tuple[np.ndarray, np.ndarray]:
    """(effect, target, source) from the fits' `values` for each pair; and the same without each subject in turn."""
    counts = design.by_cell(~np.isnan(values))
    means = design.by_cell(np.nan_to_num(values)) / np.maximum(counts, 1)
    grams = np.einsum("scij,sck,scl->sijkl", counts > 0, design.matrix, design.matrix)
    sums = np.einsum("scij,sck->sijk", means, design.matrix)[..., None]

    def solved(gram: np.ndarray, total: np.ndarray) -> np.ndarray:
        return np.moveaxis((np.linalg.pinv(gram, hermitian=True) @ total)[..., 0], -1, -3)

    without = solved(grams.sum(0) - grams, sums.sum(0) - sums)
    return solved(grams.sum(0), sums.sum(0)), np.where(np.asarray(counts.any(1))[:, None], without, np.nan)


def flow_p(links: xr.Dataset, weights: np.ndarray, is_change: bool) -> np.ndarray:
    """(target, source): that the net flow runs this way, or for a change that it changed at all."""
    flow = np.tensordot(weights, links["net_flow"].values, 1)
    without = np.tensordot(weights, links["net_flow_without"].values, (0, 1))
    return 2 * jackknife_p(abs(flow), without) if is_change else jackknife_p(flow, without)


def _overlap(influence: np.ndarray) -> np.ndarray:
    """(pair,) Satterthwaite's factor: 1 for independent components, and their number for identical ones.

    It is the sum of their squared correlations over their number, from the subjects' `influence` (subject, pair,
    component). Products of a subject with itself would count chance as correlation, and are left out.
    """
    count = influence.shape[-1]
    unit = (influence / np.maximum(np.linalg.norm(influence, axis=0), _TINY)).transpose(1, 2, 0)
    with_itself = unit**2 @ unit.mT**2
    apart = 1 - np.eye(count)
    together = (((unit @ unit.mT) ** 2 - with_itself) * apart).sum((1, 2))
    possible = ((1 - with_itself) * apart).sum((1, 2))
    squared_correlation = together / np.maximum(possible, _TINY)
    return 1 + (count - 1) * np.clip(np.maximum(squared_correlation, squared_correlation.mean()), 0, 1)
