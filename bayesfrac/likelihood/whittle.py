"""Whittle's likelihood, which can be taken over a band of frequencies alone and can hold sensor noise.

It sees the model only through its spectrum, so it cannot tell a stable model from an exploding one with the same.
"""

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from bayesfrac.dynamics.fractional import gain
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.system import System
from bayesfrac.likelihood.periodogram import Periodogram
from bayesfrac.likelihood.stacked import adjoint, invert, product, transpose


def whittle_log_likelihood(system: System, memory: int | None, data: Periodogram) -> Array:
    return whittle_terms(system, memory, data).sum()


def whittle_terms(system: System, memory: int | None, data: Periodogram) -> Array:
    """(bin,): -log det S - tr(S^-1 I), summed over each. The periodogram holds x and then the known inputs."""
    n, m = system.n, system.m
    white = _whitened_equations(system, memory, jnp.asarray(data.omega))
    joint = product(adjoint(white), white)
    seen = joint[m:, m:]
    if m:
        seen -= product(product(joint[m:, :m], invert(joint[:m, :m])[0]), joint[:m, m:])
    precision = seen[:n, :n]
    spectrum, log_precision = invert(precision)

    power = jnp.moveaxis(data.power, 0, -1)
    if system.C.size:
        unexplained = product(spectrum, seen[:n])  # x less what the known inputs drive
        power = product(product(unexplained, power), adjoint(unexplained))
    if system.has_sensor_noise:
        precision, log_spectrum = invert(spectrum + system.sensor_covariance()[..., None])
        log_precision = -log_spectrum
    misfit = (precision * transpose(power)).real.sum((0, 1))
    return data.count * (log_precision - misfit - n * np.log(np.pi))


def _whitened_equations(system: System, memory: int | None, omega: Array) -> Array:
    """(N, m + n + k, frequency): the equations' white errors for each unit of z, x and v."""
    n, nodes = system.n, len(system.alpha)
    delays = jnp.exp(-1j * np.arange(1, system.lags + 1)[:, None] * omega)
    older = jnp.pad(jnp.tensordot(system.A_lags, delays[1:], (0, 0)), ((0, system.m), (0, system.m), (0, 0)))
    states = np.eye(nodes)[..., None] * gain(system.alpha, omega, memory).T - system.A[..., None] * delays[0] - older
    equations = jnp.concatenate([states[:, n:], states[:, :n], -system.C[..., None] * delays[0]], axis=1)
    half = solve_triangular(jnp.linalg.cholesky(system.noise()), jnp.eye(nodes), lower=True)
    return jnp.tensordot(half, equations, 1)
