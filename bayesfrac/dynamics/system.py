"""The model's equations, on plain arrays.

    D s[t] = A s[t-1] + sum_k A_lags[k-2] x[t-k] + B u[t-1] + C v[t-1] + e[t],   s = (x, z)

There are n observed nodes x, m latent nodes z (N = n + m), p unknown inputs u and k known inputs v.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayesfrac.dynamics.fractional import delay, difference, namespace
from bayesfrac.dynamics.memory import Memory
from bayesfrac.dynamics.precision import Array

_LARGEST_RESPONSE = 1e3


class System(NamedTuple):
    """Parameters as a JAX tree, for centred data. `Params` is the checked, public form."""

    alpha: Array  # (N,)
    A: Array  # (N, N)
    A_lags: Array  # (lags - 1, n, n)
    B: Array  # (N, p)
    C: Array  # (N, k)
    sigma1: Array  # (n, n)
    sigma2: Array  # (m, m)
    sensor_variance: Array  # (n,) of white noise through which x is seen, or (0,) if there is none

    @property
    def n(self) -> int:
        return self.sigma1.shape[-1]

    @property
    def m(self) -> int:
        return self.sigma2.shape[-1]

    @property
    def lags(self) -> int:
        return self.A_lags.shape[-3] + 1

    @property
    def has_sensor_noise(self) -> bool:
        return self.sensor_variance.shape[-1] > 0

    def sensor_covariance(self) -> Array:
        """(n, n)"""
        return np.eye(self.n) * self.sensor_variance if self.has_sensor_noise else np.zeros((self.n, self.n))

    def lagged_coupling(self) -> Array:
        """(n, lags * n): the effects on x[t] of x[t-1], ..., x[t-lags], side by side."""
        n = self.n
        return self.A.__array_namespace__().concatenate([self.A[:n, :n], *self.A_lags], axis=1)

    def blocks(self) -> dict[str, Array]:
        """The parameters by the names that results give them. Works on a stack of draws too."""
        n, A = self.n, self.A
        coupling = {"A11": A[..., :n, :n], "A12": A[..., :n, n:], "A21": A[..., n:, :n], "A22": A[..., n:, n:]}
        others = {name: getattr(self, name) for name in ("A_lags", "B", "C", "sigma1", "sensor_variance")}
        return {"alpha": self.alpha, **coupling, **others}

    def with_blocks(self, blocks: dict[str, Array]) -> "System":
        """With some of `blocks()` replaced."""
        fields = self.blocks() | blocks
        A = [[fields.pop("A11"), fields.pop("A12")], [fields.pop("A21"), fields.pop("A22")]]
        return self._replace(A=namespace(*A[0], *A[1]).block(A), **fields)

    def noise(self, input_cov: Array | None = None) -> Array:
        """The (N, N) covariance of e, plus that of B u if the inputs' covariance is given."""
        nodes = np.eye(self.n + self.m)
        observed, latent = nodes[:, : self.n], nodes[:, self.n :]
        noise = observed @ self.sigma1 @ observed.T + latent @ self.sigma2 @ latent.T
        return noise if input_cov is None else noise + self.B @ input_cov @ self.B.T


class Batch(NamedTuple):
    """Centred trials, padded with zeros to one length."""

    x: Array  # (trial, time, n)
    known: Array  # (trial, time, k)
    weight: Array  # (trial, time): 1 where the equation for x[t] counts, 0 in the warm-up and the padding

    @property
    def running(self) -> Array:
        """(trial, 1, 1): True where a trial has a warm-up, which means that it was not at rest before it."""
        return self.weight[:, :1, None] == 0


@partial(jax.jit, static_argnames="memory")
def residual(system: System, batch: Batch, memory: int | None) -> Array:
    """e[t] if z and u were zero: (trial, time, N)."""
    n = system.n
    dx = difference(batch.x, system.alpha[:n], memory, batch.running)
    if system.lags > 1:
        older = jnp.concatenate([delay(batch.x, lag) for lag in range(2, system.lags + 1)], axis=-1)
        dx = dx - older @ jnp.swapaxes(system.A_lags, 1, 2).reshape(-1, n)
    drive = delay(batch.x) @ system.A[:, :n].T + delay(batch.known) @ system.C.T
    return jnp.pad(dx, ((0, 0), (0, 0), (0, system.m))) - drive


def transition(system: System, layout: Memory) -> Array:
    """(N, size, N): contracted with a memory state, it gives the part of s[t] that the past decides."""
    nodes, n = system.alpha.shape[0], system.n
    matrix = -jnp.eye(nodes)[:, None, :] * layout.weights(system.alpha)[None]
    matrix = matrix.at[:, 0].add(system.A)
    return matrix.at[:n, 1 : system.lags, :n].add(jnp.swapaxes(system.A_lags, 0, 1))


def predict(system: System, weights: Array, state: Array) -> Array:
    """The same contraction without the large matrix. `state` may cover the observed nodes alone."""
    nodes, width, n = system.alpha.shape[0], state.shape[1], system.n
    own = jnp.pad((weights[:, :width] * state).sum(0), (0, nodes - width))
    older = (system.A_lags * state[1 : system.lags, None, :n]).sum((0, 2))
    return (system.A[:, :width] * state[0]).sum(1) - own + jnp.pad(older, (0, nodes - n))


@partial(jax.jit, static_argnames="memory")
def propagate(system: System, shocks: Array, memory: int | None) -> Array:
    """s (time, N) from rest, where shocks[t] is everything in step t's equation but the states."""
    layout = Memory.of(memory, system.lags)
    weights = layout.weights(system.alpha)

    def step(state: Array, shock: Array) -> tuple[Array, Array]:
        sample = predict(system, weights, state) + shock
        return layout.push(state, sample), sample

    return jax.lax.scan(step, jnp.zeros_like(weights), shocks)[1]


@partial(jax.jit, static_argnames=("steps", "memory"))
def impulse_response(system: System, shocks: Array, steps: int, memory: int | None) -> Array:
    """(steps, N, column): the response of every node to each column of `shocks` (N, column), striking at step 0."""
    series = jnp.zeros((steps, *shocks.shape)).at[0].set(shocks)
    return jax.vmap(lambda one: propagate(system, one, memory), in_axes=2, out_axes=2)(series)


def growth(system: System, steps: int, memory: int | None) -> Array:
    """The largest response to a shock, in units in which a scaled system above 1 has plainly exploded."""
    shock = jnp.cos(jnp.arange(len(system.alpha)))[:, None]
    response = abs(impulse_response(system, shock, steps, memory))
    return jnp.nan_to_num(response.max() / (_LARGEST_RESPONSE + steps), nan=jnp.inf)


@partial(jax.jit, static_argnames="memory")
def block_errors(system: System, errors: Array, memory: int | None) -> Array:
    """Errors of x rolled forward through blocks, from its one-step errors (..., block, step, n), with z held fixed."""
    n = system.n
    observed = system._replace(alpha=system.alpha[:n], A=system.A[:n, :n])
    blocks = errors.reshape(-1, *errors.shape[-2:])
    reach = errors.shape[-2] if memory is None else min(memory, errors.shape[-2])
    rolled = jax.lax.map(lambda one: propagate(observed, one, reach), blocks, batch_size=64)
    return rolled.reshape(errors.shape)
