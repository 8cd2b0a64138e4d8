"""The posterior in coordinates centred and whitened at its mode, where NUTS and SVI work."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import biject_to

from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.priors import Priors
from bayesfrac.inference.posterior.bending import Bend
from bayesfrac.inference.posterior.curvature import Whitening, whiten
from bayesfrac.inference.posterior.mode import Mode
from bayesfrac.inference.posterior.target import Target, observe
from bayesfrac.inference.posterior.turning import Turn, find_turn
from bayesfrac.inference.problem import Problem

_LARGE_PARAMETERS, _LARGE_LOCALS = 150, 8000
_MOST_DENSE = 1600


class Neighbourhood(NamedTuple):
    target: Target
    centre: Array  # (size,)
    whitening: Whitening
    local_sd: Array  # (size - parameters,)
    turn: Turn | None
    bend: Bend | None = None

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
        of_bend = of_turn = jnp.zeros(())
        if self.bend is not None:
            shift, of_bend = self.bend.apply((straight - self.centre)[:count])
            vector = vector.at[:count].add(shift)
        if self.turn is not None:
            vector, of_turn = self.turn.apply(self.target, vector)
        return vector, of_bend + of_turn

    def straight(self, white: Array) -> Array:
        count = self.n_parameters
        return self.centre + jnp.concatenate([self.whitening.apply(white[:count]), self.local_sd * white[count:]])


def around(mode: Mode, problem: Problem, priors: Priors, likelihood: str) -> Neighbourhood:
    target = Target(priors, observe(problem, mode.filled), mode.target.noise_basis, problem.structure, likelihood)
    count = target.n_parameters
    slots = target.slots
    system, u, _ = mode.trace
    centre = np.zeros(target.size)
    sd = np.ones(target.size)
    centre[:count] = mode.vector[:count]
    if "u_white" in slots:
        centre[slots["u_white"]] = mode.vector[mode.target.slots["u_white"]]
    if "u" in slots:
        free = np.asarray(biject_to(priors.sites["u"].support).inv(u))
        centre[slots["u"]] = np.where(np.isfinite(free), free, 0.0)
        sd[slots["u"]] = 0.5
    if "x_missing" in slots:
        sd[slots["x_missing"]] = (2 * np.diag(np.linalg.inv(system.sigma1)))[target.data.gaps % system.n] ** -0.5
    whitening = whiten(mode.target, mode.vector, system, _MOST_DENSE)
    return jax.device_put(Neighbourhood(target, centre, whitening, sd[count:], find_turn(target, centre, system)))
