"""The NumPyro model, on centred and scaled trials. `bayesfrac.model` is this with the data handling in front."""

import jax.numpy as jnp
import numpyro

from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.priors import Priors, sample_system
from bayesfrac.dynamics.structure import Structure
from bayesfrac.dynamics.system import System
from bayesfrac.likelihood.observed import Observed
from bayesfrac.models.series import FractionalSeries
from bayesfrac.models.trace import Trace


def network(structure: Structure, priors: Priors, data: Observed) -> Trace:
    """D s[t] = A s[t-1] + B u[t-1] + C v[t-1] + e[t], where s = (x, z), u is Laplace and e is Gaussian."""
    system = sample_system(structure, priors)
    u = sample_inputs(structure, priors, data.batch.weight.shape)
    drive = u @ system.B.T + data.batch.known @ system.C.T
    x = numpyro.sample("x", series_of(system, drive, data, structure.memory), obs=data.with_gaps())
    return Trace(system, u, x)


def sample_inputs(structure: Structure, priors: Priors, shape: tuple[int, ...]) -> Array:
    if not structure.p:
        return jnp.zeros((*shape, 0))
    return numpyro.sample("u", priors.sites["u"].expand([*shape, structure.p]).to_event())


def series_of(system: System, drive: Array, data: Observed, memory: int | None, mean: Array = 0.0) -> FractionalSeries:
    """The distribution of trials that have the lengths, warm-up and gaps of `data`."""
    warmup = data.batch.weight.argmax(-1)
    return FractionalSeries(
        system.alpha,
        system.A,
        drive.shape[-2],
        n_latent=system.m,
        sigma1=system.sigma1,
        A_lags=system.A_lags,
        memory=memory,
        drive=drive,
        mean=mean,
        sensor_variance=system.sensor_variance if system.has_sensor_noise else None,
        warmup=warmup,
        end=warmup + data.batch.weight.sum(-1),
        gappy=data.gappy,
    )
