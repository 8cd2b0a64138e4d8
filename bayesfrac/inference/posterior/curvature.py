"""Coordinates in which the posterior is roughly round, which is what lets optimisers and samplers take long steps."""

import threading
from typing import NamedTuple

import numpy as np

from bayesfrac.dynamics.coupling_prior import CouplingPrior
from bayesfrac.dynamics.fractional import namespace
from bayesfrac.dynamics.precision import Array
from bayesfrac.inference.posterior.density import Density
from bayesfrac.inference.posterior.regression import block_roots
from bayesfrac.inference.threads import in_parallel

LARGEST_HESSIAN = 800
"""Measuring a Hessian takes one gradient for each parameter."""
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
        xp = namespace(dense)
        where = xp.concatenate([self.index, self.row_index.ravel()])
        parts = xp.concatenate([dense, rows.ravel()])
        size = {"minlength": len(white)} if xp is np else {"length": len(white)}
        return self.diagonal * white + xp.bincount(where, parts, **size)


def whiten(density: Density, coupling: CouplingPrior | None, vector: np.ndarray, most_dense: int) -> Whitening:
    """From the Hessian at `vector`. Above `most_dense` parameters, most of it is blocks."""
    count = density.n_parameters
    typical_sd = float(np.sum(np.asarray(density.data.batch.weight))) ** -0.5
    conditional_sd = np.full(count, typical_sd)
    row_index, row_roots = np.zeros((0, 0), int), np.zeros((0, 0, 0))
    rest = np.arange(count)
    if count > most_dense:
        row_index, row_roots = block_roots(
            density, coupling, density.coordinates.system(vector[:count]), conditional_sd
        )
        rest = np.setdiff1d(rest, row_index[row_roots.any(2)])
    index = rest if len(rest) <= LARGEST_HESSIAN or not row_index.size else rest[:0]
    diagonal = np.zeros(count)
    diagonal[np.setdiff1d(rest, index)] = typical_sd

    root, conditional_sd[index] = inverse_root(hessian_rows(density, vector, index, kept=index))
    return Whitening(index, root, row_index, row_roots, diagonal, conditional_sd)


def hessian_rows(
    density: Density, vector: np.ndarray, rows: np.ndarray, kept: np.ndarray | slice, follow: np.ndarray | None = None
) -> np.ndarray:
    """The `kept` part of the gradient's change with each of the parameters `rows`, as the local values `follow`."""
    base = density.energy_and_gradient(vector)[1][kept]

    def change(row: int, stop: threading.Event) -> np.ndarray:
        moved = vector.copy()
        moved[rows[row]] += _STEP
        if follow is not None:
            moved[len(vector) - follow.shape[1] :] += _STEP * follow[row]
        return (density.energy_and_gradient(moved)[1][kept] - base) / _STEP

    changes = np.reshape(in_parallel(change, range(len(rows))), (len(rows), len(base)))
    return np.nan_to_num(changes, posinf=0, neginf=0)


def inverse_root(hessian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A square root of the inverse, and the conditional standard deviations. Negative curvature counts as positive."""
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    values = np.maximum(abs(values), _FLATTEST)
    return vectors / np.sqrt(values), (vectors**2 @ values) ** -0.5
