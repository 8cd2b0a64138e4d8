"""The NumPyro model, on centred and scaled trials. `bayesfrac.model` is this with the data handling in front."""

import jax.numpy as jnp
import numpyro

from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.priors import Priors
from bayesfrac.dynamics.sites import COUPLING_SITES, assemble
from bayesfrac.dynamics.structure import Structure
from bayesfrac.dynamics.system import System
from bayesfrac.likelihood.observed import Observed
from bayesfrac.likelihood.time_domain import Kalman
from bayesfrac.models.factor import factor
from bayesfrac.models.trace import Trace


def network(structure: Structure, priors: Priors, data: Observed) -> Trace:
    """D s[t] = A s[t-1] + B u[t-1] + C v[t-1] + e[t], where s = (x, z), u is Laplace and e is Gaussian.

    The Kalman filter scores x, with z and the missing values integrated out.
    """
    system = sample_system(structure, priors)
    u = sample_inputs(structure, priors, data.batch.weight.shape)
    kalman = Kalman(data, u, jnp.zeros((structure.p, structure.p)), structure.memory)
    factor("likelihood", kalman.log_density(system))
    return Trace(system, u, data.with_gaps())


def sample_system(structure: Structure, priors: Priors) -> System:
    """Orders, coupling, input matrices and noise from their priors."""
    values = {site: jnp.asarray(numpyro.sample(site, prior)) for site, prior in priors.sites.items() if site != "u"}
    system = assemble(structure, values)
    if priors.coupling is not None:
        margins = sum(priors.sites[site].log_prob(values[site]) for site in COUPLING_SITES if site in values)
        factor("coupling_correlation", priors.coupling.log_density(system.lagged_coupling()) - margins)
    return system


def sample_inputs(structure: Structure, priors: Priors, shape: tuple[int, ...]) -> Array:
    if not structure.p:
        return jnp.zeros((*shape, 0))
    return numpyro.sample("u", priors.sites["u"].expand([*shape, structure.p]).to_event())
