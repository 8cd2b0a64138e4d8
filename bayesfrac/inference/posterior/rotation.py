"""Rotating the latent nodes into each other changes little, so the posterior is a ring and a Gaussian only its tangent.

`Rotation` is a change of variables that reads a step along the tangent as an angle. Near the mode it changes nothing.
"""

from functools import reduce
from typing import NamedTuple

import jax
import numpy as np

from bayesfrac.dynamics.fractional import namespace
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.system import System
from bayesfrac.inference.posterior.coordinates import Coordinates
from bayesfrac.inference.posterior.density import Density

_ROTATED = ("loading", "feedback", "latent_self_coupling", "latent_cross_coupling", "latent_input_effect")
_CLEAR = 100.0
"""A direction of the loadings can fix an angle if it explains this many samples' worth of noise."""


class Rotation(NamedTuple):
    centre: Array  # (size,) the vector at the mode
    sides: Array  # (row, m) places in the vector: the loadings, then all that drives the latent nodes
    coupling: Array  # (m, m) the places of A22
    gauge: Array  # (clear, n). `gauge @ loadings @ axes` is the identity at the mode
    axes: Array  # (m, m)

    def apply(self, coordinates: Coordinates, vector: Array) -> tuple[Array, Array]:
        """The rotated vector, and the log Jacobian. For NumPy or JAX."""
        xp = namespace(vector)
        first, second = np.triu_indices(len(self.gauge), 1, len(self.axes))
        frame = self.gauge @ vector[self.sides[: self.gauge.shape[1]]] @ self.axes
        angles = frame[first, second]
        planes = self.axes.T[first, :, None] * self.axes.T[second, None]
        planes -= planes.mT
        tangent = xp.tensordot(angles, planes, 1)
        rotation = _givens(angles, planes)

        sides = (vector[self.sides] - self.centre[self.sides] @ tangent) @ rotation
        # An order acts on the last sample as self-coupling does, so the two rotate together.
        orders, centre_orders = (xp.diag(coordinates.latent_orders(one)) for one in (vector, self.centre))
        at_centre = self.centre[self.coupling] + centre_orders
        unrotated = vector[self.coupling] + orders - at_centre @ tangent + tangent @ at_centre
        moved = xp.concatenate([sides.ravel(), (rotation.T @ unrotated @ rotation - orders).ravel()])
        slots = xp.concatenate([self.sides.ravel(), self.coupling.ravel()])
        size = {"minlength" if xp is np else "length": len(vector)}
        rotated = vector + xp.bincount(slots, moved - vector[slots], **size)

        radii = frame[first, first]
        return rotated, (xp.log(abs(radii)) + (second - first - 1) * xp.log(abs(xp.cos(angles)))).sum()


def _givens(angles: Array, planes: Array) -> Array:
    """The product of Givens rotations, the first plane's outermost."""
    xp = namespace(angles)
    sine, cosine = xp.sin(angles)[:, None, None], xp.cos(angles)[:, None, None]
    factors = xp.eye(planes.shape[-1]) + sine * planes + (1 - cosine) * planes @ planes
    if xp is np or len(factors) == 1:
        return reduce(lambda product, factor: factor @ product, factors)
    return jax.lax.scan(lambda product, factor: (factor @ product, None), factors[0], factors[1:])[0]


def find_rotation(density: Density, centre: np.ndarray, system: System) -> Rotation | None:
    """None if a mask or a prior tells the latent nodes apart, or if the data hardly sees them."""
    structure, slots = density.structure, density.coordinates.slots
    n, m, free = structure.n, structure.m, structure.free
    if m < 2 or not (free[:, n:].all() and (free[n:, :n].all() or not free[n:, :n].any())):
        return None
    if not all(density.coordinates.is_real(site) for site in (*_ROTATED, "known_effect") if site in slots):
        return None

    sides = [slots["loading"].reshape(n, m)]
    sides += [slots[site].reshape(m, -1).T for site in ("feedback", "latent_input_effect") if site in slots]
    sides += [slots["known_effect"].reshape(n + m, -1)[n:].T] if structure.k else []
    coupling = np.diag(slots["latent_self_coupling"])
    coupling[~np.eye(m, dtype=bool)] = slots["latent_cross_coupling"]

    unroot = np.linalg.inv(np.linalg.cholesky(system.sigma1))
    directions, sizes, axes = np.linalg.svd(unroot @ centre[sides[0]])
    clear = min(m - 1, int((sizes**2 * np.sum(np.asarray(density.data.batch.weight)) > _CLEAR).sum()))
    gauge = directions.T[:clear] @ unroot / sizes[:clear, None]
    return Rotation(centre, np.vstack(sides), coupling, gauge, axes.T) if clear else None
