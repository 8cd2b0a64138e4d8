"""A term of the log density that is no distribution's."""

import jax.numpy as jnp
import numpyro
from numpyro.distributions import Unit

from bayesfrac.dynamics.precision import Array


def factor(name: str, log_factor: Array) -> None:
    """`numpyro.factor`. That one fails after ArviZ 1.3's lazy import of NumPyro, which loses an attribute it needs."""
    numpyro.sample(name, Unit(log_factor), obs=jnp.zeros((*jnp.shape(log_factor), 0)), infer={"is_auxiliary": True})
