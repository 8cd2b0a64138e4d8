"""The E-step: Lemma 1's filter, corrected to the exact smoother.

Lemma 1's means see one later sample, and EM stalls on them. The exact means solve H z = b, where H is the precision of
all latent states together. H is Toeplitz but for a trial's ends, so conjugate gradients with a circulant preconditioner
correct the filter in a few steps. As in Lemma 1, the covariances are those of the steady state.
"""

from typing import NamedTuple

import numpy as np

from bayesfrac.dynamics.fractional import Convolution, advance, delay, psi, reach
from bayesfrac.dynamics.system import System
from bayesfrac.inference.conjugate_gradients import cgls
from bayesfrac.inference.em.steady_state import SteadyState
from bayesfrac.inference.equations import Equations
from bayesfrac.inference.lemma1 import lemma1
from bayesfrac.inference.positive_definite import inverse_root

_ROUGH_COVARIANCES = 1e-2
"""Lemma 1 gives only the first estimate here."""


class Smoother:
    """The equations of one system as a least-squares problem in z. They are whitened: every error has unit variance."""

    def __init__(self, equations: Equations, system: System) -> None:
        n, length = system.n, equations.past.shape[1]
        self.equations = equations
        self.system = system
        self.whitening, self.noise_log_det = inverse_root(system.noise())
        self.of_z = self.whitening @ system.A[:, n:]
        self.weight = equations.node_weight(system.m)
        self.exists = delay(self.weight[..., n:] > 0) * 1.0
        self.steady_state = SteadyState(system.alpha[n:], self.of_z, length, equations.memory)
        self._difference = Convolution(psi(system.alpha[n:], reach(length, equations.memory)), length)

    def effect(self, z: np.ndarray) -> np.ndarray:
        """What z adds to the errors."""
        effect = z @ -self.of_z.T
        effect[:, :-1, self.system.n :] += self._difference(z)[:, 1:]
        return effect

    def transposed_effect(self, errors: np.ndarray) -> np.ndarray:
        through_difference = self._difference.transposed(delay(errors[..., self.system.n :]))
        return (through_difference - errors @ self.of_z) * self.exists

    def preconditioner(self, slope: np.ndarray) -> np.ndarray:
        return self.steady_state.times(slope) * self.exists


class States(NamedTuple):
    """Series are (trial, time, column). Row t of z and of u drives step t."""

    smoother: Smoother
    z: np.ndarray
    u: np.ndarray
    errors: np.ndarray
    """Of all N equations, whitened."""

    def corrected(self, tol: float) -> "States":
        """With z at its exact mean given u, to about `tol` nats."""
        if not self.z.size:
            return self
        smoother = self.smoother
        change, errors = cgls(
            smoother.effect, smoother.transposed_effect, self.errors, smoother.weight, smoother.preconditioner, tol
        )
        return self._replace(z=self.z + change, errors=errors)

    def log_likelihood(self) -> float:
        """Of x given u, with z integrated out."""
        smoother = self.smoother
        log_det = smoother.noise_log_det + smoother.steady_state.log_det
        constant = smoother.equations.count * (smoother.system.n * np.log(2 * np.pi) + log_det)
        return -float(constant + np.vdot(self.errors, self.errors * smoother.weight)) / 2


def corrected_lemma1(equations: Equations, system: System, previous: States | None, tol: float) -> States:
    """The smoothed z, given the previous u. Lemma 1 gives its first estimate; later, the previous z is a closer one."""
    smoother, errors = Smoother(equations, system), equations.errors(system)
    if previous is None:
        z, u = filtered_states(smoother, errors), np.zeros((*errors.shape[:2], system.B.shape[1]))
    else:
        z, u = previous.z, previous.u
    white = (errors - u @ system.B.T) @ smoother.whitening.T
    return States(smoother, z, u, white + smoother.effect(z)).corrected(tol)


def filtered_states(smoother: Smoother, errors: np.ndarray) -> np.ndarray:
    """Lemma 1's z, from the equations' errors without it."""
    system, scored = smoother.system, errors * smoother.equations.weight
    y, forcing = advance(scored[..., : system.n]), -scored[..., system.n :]
    return delay(lemma1(system, y, forcing, smoother.equations.memory, _ROUGH_COVARIANCES).filtered) * smoother.exists
