"""Coordinates in which the posterior is roughly round, which is what lets optimisers and samplers take long steps."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayesfrac.dynamics.fractional import ORDER_BOUNDS, delay, difference
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.priors import places
from bayesfrac.dynamics.system import Batch, System
from bayesfrac.inference.bayes.target import Target, energy_and_gradient
from bayesfrac.inference.em import regression

_LARGEST_HESSIAN = 800
_STEP = 1e-6
_FLATTEST = 1.0
"""Priors keep every unconstrained parameter within a few units, so no direction is treated as flatter than this."""


class Whitening(NamedTuple):
    """A block-diagonal square root of the approximate posterior covariance of the parameters."""

    index: Array  # (size,) the parameters in the dense block
    root: Array  # (size, size)
    row_index: Array  # (channel, width) the parameters of each channel's equation; unused places repeat an index
    row_roots: Array  # (channel, width, width), zero in unused places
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
    """From the Hessian at `vector`, whose system is `system`. A large model gets one block a channel instead."""
    count, samples = target.n_parameters, float(target.data.batch.weight.sum())
    conditional_sd = np.full(count, samples**-0.5)
    row_index, row_roots, rest = np.zeros((0, 0), int), np.zeros((0, 0, 0)), np.arange(count)
    if count > _LARGEST_HESSIAN:
        row_index, row_roots = _row_blocks(target, system, conditional_sd)
        rest = np.setdiff1d(rest, row_index[row_roots.any(2)])
    index, diagonal = rest if len(rest) <= _LARGEST_HESSIAN else rest[:0], np.zeros(count)
    diagonal[np.setdiff1d(rest, index)] = samples**-0.5

    base, hessian = np.asarray(energy_and_gradient(target, vector)[1]), np.zeros((len(index), len(index)))
    for row, position in enumerate(index):
        moved = vector.copy()
        moved[position] += _STEP
        hessian[row] = (np.asarray(energy_and_gradient(target, moved)[1]) - base)[index] / _STEP
    root, conditional_sd[index] = _inverse_root(np.nan_to_num(hessian + hessian.T, posinf=0, neginf=0) / 2)
    return Whitening(index, root, row_index, row_roots, diagonal, conditional_sd)


def _inverse_root(hessian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A square root of the inverse, and the conditional standard deviations. Negative curvature counts as positive."""
    values, vectors = np.linalg.eigh(hessian)
    values = np.maximum(abs(values), _FLATTEST)
    return vectors / np.sqrt(values), (vectors**2 @ values) ** -0.5


def _row_blocks(target: Target, system: System, conditional_sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Newton blocks for each channel's order and its coefficients on the data. Fills in `conditional_sd`."""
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
    precision, roots = np.diag(np.linalg.inv(system.sigma1)), np.zeros((*positions.shape, positions.shape[1]))
    for row, used in enumerate(positions >= 0):
        border = -per_unit[row] * cross[row]
        block = np.block([[gram, border[:, None]], [border, per_unit[row] ** 2 * square[row]]])
        block = (precision[row] * block + np.diag(ridge[row]))[np.ix_(used, used)]
        roots[row][np.ix_(used, used)], conditional_sd[positions[row, used]] = _inverse_root(block)
    return np.maximum(positions, 0), roots


@jax.jit(static_argnames="memory")
def _moments(batch: Batch, system: System, memory: int | None) -> tuple[Array, Array, Array]:
    n, weight = system.n, batch.weight[..., None]
    newest = (delay(jnp.concatenate([batch.x, batch.known], axis=-1)) * weight).reshape(weight.size, -1)
    regressors = jnp.hstack([newest, regression.older_samples(batch, system.lags)])
    slope = jax.jvp(lambda alpha: difference(batch.x, alpha, memory), (system.alpha[:n],), (jnp.ones(n),))[1]
    slope = (slope * weight).reshape(-1, n)
    return regressors.T @ regressors, slope.T @ regressors, (slope**2).sum(0)
