"""Coordinates in which the posterior is roughly round, which is what lets optimisers and samplers take long steps."""

import threading
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.lapack import dtrtri

from bayesfrac.dynamics.compiling import compiled
from bayesfrac.dynamics.fractional import ORDER_BOUNDS, delay
from bayesfrac.dynamics.model import input_variance
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.priors import places
from bayesfrac.dynamics.system import Batch, System, observed_difference
from bayesfrac.inference.em import regression
from bayesfrac.inference.posterior.target import Target, energy_and_gradient
from bayesfrac.inference.threads import in_parallel

LARGEST_HESSIAN = 800
_BLOCK_ENTRIES = 16_000_000
_STEP = 1e-6
_FLATTEST = 1.0
"""Priors keep every unconstrained parameter within a few units, so no direction is treated as flatter than this."""


class Whitening(NamedTuple):
    """A block-diagonal square root of the approximate posterior covariance of the parameters."""

    index: Array  # (size,) the parameters in the dense block
    root: Array  # (size, size)
    row_index: Array  # (group, width) the parameters in the equations of a group of channels
    row_roots: Array  # (group, width, width), zero in unused places
    diagonal: Array  # (parameter,) for those in no block
    conditional_sd: Array  # (parameter,) each one's standard deviation with the others held fixed

    def apply(self, white: Array, transposed: bool = False) -> Array:
        """The offset from the centre that `white` (parameter,) stands for. Takes NumPy or JAX arrays."""
        dense = white[self.index] @ self.root if transposed else self.root @ white[self.index]
        rows = white[self.row_index]
        rows = (rows[:, None] @ self.row_roots)[:, 0] if transposed else (self.row_roots @ rows[..., None])[..., 0]
        xp = np if isinstance(dense, np.ndarray) else jnp
        where, parts = xp.concatenate([self.index, self.row_index.ravel()]), xp.concatenate([dense, rows.ravel()])
        size = {"minlength": len(white)} if xp is np else {"length": len(white)}
        return self.diagonal * white + xp.bincount(where, parts, **size)


def whiten(target: Target, vector: np.ndarray, system: System) -> Whitening:
    """From the Hessian at `vector`, whose system is `system`. For a large model, most of it is Gauss-Newton blocks."""
    count, samples = target.n_parameters, float(target.data.batch.weight.sum())
    conditional_sd = np.full(count, samples**-0.5)
    row_index, row_roots, rest = np.zeros((0, 0), int), np.zeros((0, 0, 0)), np.arange(count)
    if count > LARGEST_HESSIAN:
        row_index, row_roots = _row_blocks(target, system, conditional_sd)
        rest = np.setdiff1d(rest, row_index[row_roots.any(2)])
    index, diagonal = rest if len(rest) <= LARGEST_HESSIAN else rest[:0], np.zeros(count)
    diagonal[np.setdiff1d(rest, index)] = samples**-0.5

    base = np.asarray(energy_and_gradient(target, vector)[1])

    def slope(position: int, stop: threading.Event) -> np.ndarray:
        moved = vector.copy()
        moved[position] += _STEP
        return (np.asarray(energy_and_gradient(target, moved)[1]) - base)[index] / _STEP

    hessian = np.reshape(in_parallel(slope, index.tolist()), (len(index), len(index)))
    root, conditional_sd[index] = _inverse_root(np.nan_to_num(hessian + hessian.T, posinf=0, neginf=0) / 2)
    return Whitening(index, root, row_index, row_roots, diagonal, conditional_sd)


def _inverse_root(hessian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A square root of the inverse, and the conditional standard deviations. Negative curvature counts as positive."""
    values, vectors = np.linalg.eigh(hessian)
    values = np.maximum(abs(values), _FLATTEST)
    return vectors / np.sqrt(values), (vectors**2 @ values) ** -0.5


def _row_blocks(target: Target, system: System, conditional_sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Blocks for the channels' orders and coefficients, as many together as fit. Fills in `conditional_sd`."""
    structure, n = target.structure, system.n
    position = {name: np.full(np.shape(value), -1) for name, value in system._asdict().items()}
    for site, (name, where) in places(structure).items():
        if target.slots[site].size == where.sum():
            position[name][where] = target.slots[site]
    positions = np.column_stack(
        [np.asarray(regression.coefficients_of(System(**position)), int)[:n], position["alpha"][:n]]
    )
    on_data = np.r_[:n, structure.nodes + structure.p : positions.shape[1]]
    positions, ridge = (
        positions[:, on_data],
        np.pad(regression.constraints(structure, 1.0).ridge, ((0, 0), (0, 1)))[:, on_data],
    )

    gram, cross, square = map(np.asarray, _moments(target.data.batch, system, structure.memory))
    low, high = ORDER_BOUNDS
    per_unit = (system.alpha - low) * (high - system.alpha) / (high - low)  # of the unconstrained order
    border = -per_unit[:n, None] * cross
    B1, A12 = system.B[:n], system.A[:n, n:]
    precision = np.linalg.inv(system.sigma1 + float(input_variance(target.priors)) * B1 @ B1.T + A12 @ A12.T)

    width = positions.shape[1]
    groups = np.array_split(np.arange(n), -(-n // max(1, _BLOCK_ENTRIES // (n * width**2))))
    index = np.zeros((len(groups), len(groups[0]) * width), int)
    roots = np.zeros((*index.shape, index.shape[1]))
    for group, rows in enumerate(groups):
        block = np.empty((len(rows), width, len(rows), width))
        block[:, :-1, :, :-1], block[:, -1, :, -1] = (
            gram[:, None],
            (np.outer(per_unit, per_unit)[:n, :n] * square)[np.ix_(rows, rows)],
        )
        block[:, -1, :, :-1], block[:, :-1, :, -1] = border[rows, None], border[rows].T
        block *= precision[np.ix_(rows, rows)][:, None, :, None]
        used = positions[rows].ravel() >= 0
        block, count = block.reshape(len(used), -1)[np.ix_(used, used)], used.sum()
        block[np.diag_indices(count)] = np.diag(block) * (1 + 1e-12) + np.maximum(ridge[rows].ravel()[used], _FLATTEST)
        index[group, :count] = positions[rows].ravel()[used]
        conditional_sd[index[group, :count]] = np.diag(block) ** -0.5
        roots[group, :count, :count] = dtrtri(cholesky(block))[0] if count else 0
    return index, roots


@compiled("memory")
def _moments(batch: Batch, system: System, memory: int | None) -> tuple[Array, Array, Array]:
    n, weight = system.n, batch.weight[..., None]
    newest = (delay(jnp.concatenate([batch.x, batch.known], axis=-1)) * weight).reshape(weight.size, -1)
    regressors = jnp.hstack([newest, regression.older_samples(batch, system.lags)])
    slope = jax.jvp(lambda alpha: observed_difference(batch, alpha, memory), (system.alpha[:n],), (jnp.ones(n),))[1]
    slope = (slope * weight).reshape(-1, n)
    return regressors.T @ regressors, slope.T @ regressors, slope.T @ slope
