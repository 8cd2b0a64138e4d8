"""The posterior in coordinates centred and whitened at its mode, where NUTS and SVI work."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.sites import Sites
from bayesfrac.inference.observing import observe
from bayesfrac.inference.posterior.coordinates import bijection
from bayesfrac.inference.posterior.curvature import Whitening, whiten
from bayesfrac.inference.posterior.optimisation import Mode
from bayesfrac.inference.posterior.profile_map import ProfileMap
from bayesfrac.inference.posterior.rotation import Rotation, find_rotation
from bayesfrac.inference.posterior.target import Target
from bayesfrac.inference.problem import Problem

_LARGE_PARAMETERS, _LARGE_LOCALS = 150, 8000
_MOST_DENSE = 1600


class Reparameterised(NamedTuple):
    target: Target
    centre: Array  # (size,)
    whitening: Whitening
    local_sd: Array  # (size - parameters,)
    rotation: Rotation | None
    profile_map: ProfileMap | None = None

    @property
    def n_parameters(self) -> int:
        return len(self.centre) - len(self.local_sd)

    @property
    def is_large(self) -> bool:
        """Large models get shorter runs by default."""
        return self.n_parameters > _LARGE_PARAMETERS or self.has_many_locals

    @property
    def has_many_locals(self) -> bool:
        return len(self.local_sd) > _LARGE_LOCALS

    def vector(self, white: Array) -> Array:
        """The target's vector."""
        return self.curved(self.straight(white))[0]

    def energy(self, white: Array) -> Array:
        vector, log_jacobian = self.curved(self.straight(white))
        return self.target.energy(vector) - log_jacobian

    def curved(self, straight: Array) -> tuple[Array, Array]:
        """The target's vector, and the log Jacobian."""
        count = self.n_parameters
        vector = straight
        of_profiles = of_rotation = jnp.zeros(())
        if self.profile_map is not None:
            shift, of_profiles = self.profile_map.apply((straight - self.centre)[:count])
            vector = vector.at[:count].add(shift)
        if self.rotation is not None:
            vector, of_rotation = self.rotation.apply(self.target.coordinates, vector)
        return vector, of_profiles + of_rotation

    def straight(self, white: Array) -> Array:
        count = self.n_parameters
        return self.centre + jnp.concatenate([self.whitening.apply(white[:count]), self.local_sd * white[count:]])


def around(mode: Mode, problem: Problem, replaced: Sites, likelihood: str) -> Reparameterised:
    basis, data = mode.density.coordinates.noise_basis, observe(problem, mode.filled)
    target = Target.of(problem.structure, data, replaced, mode.shrinkage, basis, likelihood)
    target = target.held_stable(mode.stable_below)
    count, slots, system = target.n_parameters, target.local_slots, mode.system
    centre = np.zeros(target.size)
    sd = np.ones(target.size)
    centre[:count] = mode.vector[:count]
    if "u_white" in slots:
        centre[slots["u_white"]] = mode.vector[slots["u_white"]]
    if "u" in slots:
        free = np.asarray(bijection(target.priors.sites["u"]).inv(mode.u))
        centre[slots["u"]] = np.where(np.isfinite(free), free, 0.0)
        sd[slots["u"]] = 0.5
    if "x_missing" in slots:
        sd[slots["x_missing"]] = (2 * np.diag(np.linalg.inv(system.sigma1)))[data.gaps % system.n] ** -0.5
    whitening = whiten(mode.density, target.priors.coupling, mode.vector, _MOST_DENSE)
    return jax.device_put(Reparameterised(target, centre, whitening, sd[count:], find_rotation(target, centre, system)))
