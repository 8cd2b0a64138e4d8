"""The NumPyro model, on centred and scaled trials. `bayesfrac.model` is this with the data handling in front."""

from typing import NamedTuple

import jax.numpy as jnp
import numpyro

from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.priors import COUPLING_SITES, Priors, assemble
from bayesfrac.dynamics.structure import Structure
from bayesfrac.dynamics.system import System
from bayesfrac.likelihood.observed import Observed, filter_trials


class Trace(NamedTuple):
    """What one run of the model made."""

    system: System
    u: Array  # (trial, time, p). Row t drives step t + 1
    x: Array  # (trial, time, n) with its gaps filled, or NaN there if they were integrated out. Draws may omit it


def network(structure: Structure, priors: Priors, data: Observed) -> Trace:
    """D s[t] = A s[t-1] + B u[t-1] + C v[t-1] + e[t], where s = (x, z), u is Laplace and e is Gaussian.

    The Kalman filter scores x, with z and the missing values integrated out.
    """
    system = sample_system(structure, priors)
    u = sample_inputs(structure, priors, data.batch.weight.shape)
    numpyro.factor("likelihood", filter_trials(system, structure.memory, data, u).log_likelihood.sum())
    return Trace(system, u, data.with_gaps())


def sample_system(structure: Structure, priors: Priors) -> System:
    """Orders, coupling, input matrices and noise from their priors."""
    values = {site: numpyro.sample(site, prior) for site, prior in priors.sites.items() if site != "u"}
    system = assemble(structure, values)
    if priors.coupling is not None:
        margins = sum(priors.sites[site].log_prob(values[site]) for site in COUPLING_SITES if site in values)
        numpyro.factor("coupling_correlation", priors.coupling.log_density(system.lagged_coupling()) - margins)
    return system


def sample_inputs(structure: Structure, priors: Priors, shape: tuple[int, ...]) -> Array:
    if not structure.p:
        return jnp.zeros((*shape, 0))
    return numpyro.sample("u", priors.sites["u"].expand([*shape, structure.p]).to_event())
