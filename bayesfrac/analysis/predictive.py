"""The joint density of each sample given the past, with heavy tails in the directions that unknown inputs strike.

The exact filter counts inputs as Gaussian noise, and a Gaussian cannot tell sparse inputs from more noise. So the
filter's innovation is whitened and turned until one coordinate lies along each column of B, and the unit Gaussian of
each such coordinate is replaced by a mixture of Gaussians of many widths. Turning keeps volumes, so the result is
still a density that integrates to one, and it uses nothing but the past and the training samples.
"""

from dataclasses import replace
from functools import partial

import jax
import numpy as np
from scipy.special import logsumexp

from bayesfrac.data.recording import Recording
from bayesfrac.dynamics.precision import Array, float64, to_numpy
from bayesfrac.likelihood import filtering, kalman
from bayesfrac.likelihood.kalman import Filter, Layout, Row, State
from bayesfrac.results.fit import Fit
from bayesfrac.results.members import members

_WIDTHS = 2.0 ** np.r_[-6:-2, -2:1:0.5, 1:8]
_ITERATIONS = 200
_PRIOR_COUNT = 0.1


def log_densities(fit: Fit, recording: Recording, training: np.ndarray) -> np.ndarray:
    """log p(x[t] | x[:t]) for the trials end to end; NaN in the warm-up and where a whole sample is missing.

    The tails are learned from the samples marked in `training`. A posterior is taken at its central parameters.
    """
    gaussian, along = _innovations(fit, recording)
    for values in along.T:
        known = ~np.isnan(values)
        gaussian[known] += _log_ratio(values[known], _mixture_weights(values[known & training]))
    return gaussian


@partial(jax.jit, static_argnames="layout")
def _scan(model: Filter, layout: Layout, state: State, rows: Row) -> tuple[State, tuple[Array, Array, Array]]:
    def one(before: State, row: Row) -> tuple[State, tuple[Array, Array, Array]]:
        after, step = kalman.step(model, layout, before, row)
        return after, (step.log_likelihood.sum(), step.innovation, step.predicted_cov)

    state, results = jax.lax.scan(one, state, rows)
    return state._replace(cov=(state.cov + state.cov.T) / 2), results


@float64
def _innovations(fit: Fit, recording: Recording) -> tuple[np.ndarray, np.ndarray]:
    """The Gaussian log density (time,), and the whitened innovation along each input (time, input)."""
    member, n = next(members(replace(fit, posterior=None), recording.trials)), fit.rank
    B = fit.params.B[:n]
    B, densities, along = B[:, B.any(0)][:, :n], [], []
    for trial in recording.trials:
        state = kalman.at_rest(n, member.layout)
        for rows, count in filtering.chunks(member.rows(fit, trial)):
            state, results = _scan(member.model, member.layout, state, rows)
            density, innovation, cov = (part[:count] for part in to_numpy(results))
            used = (~np.isnan(rows.x) & ~rows.warm[:, None])[:count]
            densities.append(np.where(used.any(1), density, np.nan))
            along.append(_along(B, innovation, cov, used))
    return np.concatenate(densities), np.concatenate(along)


def _along(B: np.ndarray, innovation: np.ndarray, cov: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Coordinates on the orthonormal axes nearest to B's whitened columns; NaN where too few channels were seen."""
    if not B.size:
        return innovation[:, :0]
    root = np.linalg.cholesky(np.where(used[:, :, None] & used[:, None, :], cov, np.eye(len(B))))
    columns = np.linalg.solve(root, used[:, :, None] * B)
    columns /= np.maximum(np.linalg.norm(columns, axis=1, keepdims=True), np.finfo(float).tiny)
    left, sizes, right = np.linalg.svd(columns, full_matrices=False)
    return np.where(sizes[:, -1:] > 1e-8, np.einsum("tn,tnp->tp", innovation, left @ right), np.nan)


def _log_components(values: np.ndarray) -> np.ndarray:
    return -0.5 * (values[:, None] / _WIDTHS) ** 2 - np.log(_WIDTHS)


def _mixture_weights(values: np.ndarray) -> np.ndarray:
    """The weight of each width, by EM. A small prior keeps room for a spike larger than any seen so far."""
    logs = _log_components(values)
    components, weights = np.exp(logs - logs.max(1, keepdims=True)), np.ones(len(_WIDTHS))
    for _ in range(_ITERATIONS):
        weights = weights * (components.T @ (1 / (components @ weights))) + _PRIOR_COUNT
    return weights / weights.sum()


def _log_ratio(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The mixture's log density less the unit Gaussian's."""
    return logsumexp(_log_components(values), b=weights, axis=1) + 0.5 * values**2
