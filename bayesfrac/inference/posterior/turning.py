"""Turning the latent nodes into each other changes little, so the posterior is a ring and a Gaussian only its tangent.

`Turn` is a change of variables that reads a step along the tangent as an angle. Near the mode it changes nothing.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.system import System
from bayesfrac.inference.posterior.target import Target, is_real

_TURNED = ("loading", "feedback", "latent_self_coupling", "latent_cross_coupling", "latent_input_effect")
_CLEAR = 100.0
"""A direction of the loadings can fix an angle if it explains this many samples' worth of noise."""


class Turn(NamedTuple):
    centre: Array  # (size,) the vector at the mode
    sides: Array  # (row, m) places in the vector: the loadings, then all that drives the latent nodes
    coupling: Array  # (m, m) the places of A22
    gauge: Array  # (clear, n). `gauge @ loadings @ axes` is the identity at the mode
    axes: Array  # (m, m)

    def apply(self, target: Target, vector: Array) -> tuple[Array, Array]:
        """The turned vector, and the log Jacobian."""
        first, second = np.triu_indices(len(self.gauge), 1, len(self.axes))
        frame = self.gauge @ vector[self.sides[: self.gauge.shape[1]]] @ self.axes
        angles = frame[first, second]
        planes = self.axes.T[first, :, None] * self.axes.T[second, None]
        planes -= planes.mT
        tangent = jnp.tensordot(angles, planes, 1)
        rotation = _rotation(angles, planes)

        sides = (vector[self.sides] - self.centre[self.sides] @ tangent) @ rotation
        # An order acts on the last sample as self-coupling does, so the two turn together.
        orders, centre_orders = (jnp.diag(target.latent_orders(one)) for one in (vector, self.centre))
        at_centre = self.centre[self.coupling] + centre_orders
        unturned = vector[self.coupling] + orders - at_centre @ tangent + tangent @ at_centre
        turned = vector.at[self.sides].set(sides).at[self.coupling].set(rotation.T @ unturned @ rotation - orders)

        radii = frame[first, first]
        return turned, (jnp.log(abs(radii)) + (second - first - 1) * jnp.log(abs(jnp.cos(angles)))).sum()


@jax.jit
def turn_all(turn: Turn, target: Target, vectors: Array) -> Array:
    return jax.vmap(lambda vector: turn.apply(target, vector)[0])(vectors)


def _rotation(angles: Array, planes: Array) -> Array:
    """The product of Givens rotations, the first plane's outermost."""
    identity = jnp.eye(planes.shape[-1])
    sine, cosine = jnp.sin(angles)[:, None, None], jnp.cos(angles)[:, None, None]
    factors = identity + sine * planes + (1 - cosine) * planes @ planes
    if len(factors) == 1:
        return factors[0]
    return jax.lax.scan(lambda product, factor: (factor @ product, None), identity, factors)[0]


def find_turn(target: Target, centre: np.ndarray, system: System) -> Turn | None:
    """None if a mask or a prior tells the latent nodes apart, or if the data hardly sees them."""
    structure, slots = target.structure, target.slots
    n, m, free = structure.n, structure.m, structure.free
    if m < 2 or not (free[:, n:].all() and (free[n:, :n].all() or not free[n:, :n].any())):
        return None
    if not all(is_real(target.supports[site][0]) for site in (*_TURNED, "known_effect") if site in slots):
        return None

    sides = [slots["loading"].reshape(n, m)]
    sides += [slots[site].reshape(m, -1).T for site in ("feedback", "latent_input_effect") if site in slots]
    sides += [slots["known_effect"].reshape(n + m, -1)[n:].T] if structure.k else []
    coupling = np.diag(slots["latent_self_coupling"])
    coupling[~np.eye(m, dtype=bool)] = slots["latent_cross_coupling"]

    unroot = np.linalg.inv(np.linalg.cholesky(system.sigma1))
    directions, sizes, axes = np.linalg.svd(unroot @ centre[sides[0]])
    clear = min(m - 1, int((sizes**2 * np.sum(np.asarray(target.data.batch.weight)) > _CLEAR).sum()))
    gauge = directions.T[:clear] @ unroot / sizes[:clear, None]
    return Turn(centre, np.vstack(sides), coupling, gauge, axes.T) if clear else None
