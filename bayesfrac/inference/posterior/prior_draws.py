"""Draws of the parameters from their priors."""

import jax
import numpy as np
from numpyro import handlers

from bayesfrac.dynamics.compiling import compiled
from bayesfrac.dynamics.model import sample_system
from bayesfrac.dynamics.precision import Array, to_numpy
from bayesfrac.dynamics.priors import Priors
from bayesfrac.dynamics.structure import Structure
from bayesfrac.dynamics.system import System


def sample_prior(structure: Structure, priors: Priors, seed: int, count: int = 1000) -> System:
    """A stack of systems. The coupling's entries are drawn from their margins, each on its own."""
    keys = np.random.default_rng([seed, 7]).integers(2**32, size=(count, 2), dtype=np.uint32)
    return to_numpy(_sample(structure, priors._replace(coupling=None), keys))


@compiled("structure")
def _sample(structure: Structure, priors: Priors, keys: Array) -> System:
    return jax.vmap(lambda key: handlers.seed(sample_system, key)(structure, priors))(keys)
