"""The exact Kalman filter and smoother, one step at a time.

Each node is split into a known part and an unknown correction. The known part of a channel is its data, with the last
value carried across gaps; that of a latent node is zero. Only nodes that ever need a correction (latent nodes, and
channels with missing values or sensor noise) are *tracked*: the filter holds a Gaussian over their corrections' memory.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from bayesfrac.dynamics.fractional import persistence
from bayesfrac.dynamics.memory import Memory
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.system import System, predict, transition

START_VARIANCE = 100.0
"""What is unknown in a warm-up step gets this many times its noise variance on top."""


@dataclass(frozen=True)
class Layout:
    """The static shape of a filter."""

    known: Memory
    unknown: Memory
    n_tracked: int

    @classmethod
    def within(cls, budget: float, memory: int | None, lags: int, n_tracked: int) -> "Layout":
        """If the state would be longer than `budget`, the corrections (never the data) keep a coarse memory."""
        unknown = Memory.of(memory, lags, "standard")
        if unknown.size * n_tracked > budget:
            unknown = Memory.of(memory, lags, "coarse")
        return cls(Memory.of(memory, lags), unknown, n_tracked)

    @property
    def size(self) -> int:
        """d, the length of the Gaussian state."""
        return self.unknown.size * self.n_tracked


class Filter(NamedTuple):
    """What stays the same from step to step."""

    system: System
    noise: Array  # (N, N)
    tracked: Array  # (r,) indices of the tracked nodes
    weights: Array  # (known size, N)
    transition: Array  # (N, d)


class State(NamedTuple):
    """All that the past says about the future."""

    memory: Array  # (known size, n)
    mean: Array  # (d,)
    cov: Array  # (d, d)


class Row(NamedTuple):
    """One step's data."""

    x: Array  # (n,) NaN where missing
    forcing: Array  # (N,) B u[t-1] + C v[t-1]
    warm: Array  # () True while the start is not at rest: x is remembered, but its equation is not used


class Step(NamedTuple):
    """One step's results. The last five are for the smoother."""

    log_likelihood: Array  # (n,) of each channel, given the past and the channels before it
    predicted: Array  # (n,) E x[t] given the past
    predicted_cov: Array  # (n, n)
    value: Array  # (N,) E s[t] given the data up to t
    cross: Array  # (r, r + d) covariance of the correction with (correction, old state)
    gain: Array  # (n, r + d) covariance of the whitened innovation with the same
    sensitivity: Array  # (n, d) whitened innovation per unit error of the old state
    innovation: Array  # (n,) whitened
    hidden: Array  # (r,) 1 where the tracked node was not seen exactly


def make_filter(system: System, noise: Array, tracked: Array, layout: Layout) -> Filter:
    matrix = transition(system, layout.unknown)[:, :, tracked].reshape(len(system.alpha), layout.size)
    return Filter(system, noise, tracked, layout.known.weights(system.alpha), matrix)


def at_rest(n: int, layout: Layout) -> State:
    return State(np.zeros((layout.known.size, n)), np.zeros(layout.size), np.zeros((layout.size, layout.size)))


def step(model: Filter, layout: Layout, state: State, row: Row) -> tuple[State, Step]:
    """Predict s[t], condition on the channels that were seen, and move the memory on."""
    system, tracked = model.system, model.tracked
    n, r = system.n, layout.n_tracked
    seen = ~jnp.isnan(row.x)
    filled = jnp.where(seen, row.x, state.memory[0])
    past = layout.known.constant()[:, None] * filled * persistence(system.alpha[:n])
    state = state._replace(memory=jnp.where(row.warm & ~state.memory.any(0), past, state.memory))
    known = jnp.pad(filled, (0, system.m))
    unseen = jnp.pad(~seen, (0, system.m), constant_values=True)
    hidden = (unseen | (system.has_sensor_noise & ~row.warm))[tracked] * 1.0
    used = (seen & ~row.warm) * 1.0

    mean = predict(system, model.weights, state.memory) + model.transition @ state.mean + row.forcing
    spread = model.transition @ state.cov
    cov = spread @ model.transition.T + model.noise
    cov = (cov + cov.T) / 2 + jnp.diag(START_VARIANCE * row.warm * unseen * jnp.diag(model.noise))
    seen_cov = cov[:n, :n] + system.sensor_covariance()

    root = jnp.linalg.cholesky(seen_cov * jnp.outer(used, used) + jnp.diag(1 - used))
    sides = [(filled - mean[:n])[:, None], cov[:n, tracked] * hidden, spread[:n], model.transition[:n]]
    whitened = solve_triangular(root, jnp.eye(n), lower=True) @ (used[:, None] * jnp.concatenate(sides, axis=1))
    innovation = whitened[:, 0]
    gain, sensitivity = jnp.split(whitened[:, 1:], [r + layout.size], axis=1)

    joint_mean = jnp.concatenate([(mean - known)[tracked] * hidden, state.mean]) + innovation @ gain
    top = hidden[:, None] * jnp.concatenate([cov[tracked][:, tracked] * hidden, spread[tracked]], axis=1)
    joint_cov = jnp.concatenate([top, jnp.concatenate([top[:, r:].T, state.cov], axis=1)]) - gain.T @ gain

    after = State(
        layout.known.push(state.memory, filled),
        _advance(layout, joint_mean),
        _advance(layout, _advance(layout, joint_cov), axis=1),
    )
    density = -0.5 * (innovation**2 + used * np.log(2 * np.pi)) - jnp.log(jnp.diag(root))
    value = known.at[tracked].add(joint_mean[:r])
    return after, Step(density, mean[:n], seen_cov, value, joint_cov[:r], gain, sensitivity, innovation, hidden)


class Adjoint(NamedTuple):
    """What later data says about a state: smoothed mean = mean + cov score, smoothed cov = cov - cov curvature cov."""

    score: Array  # (d,)
    curvature: Array | None  # (d, d), or None to smooth means only


def step_back(model: Filter, layout: Layout, later: Adjoint, now: Step) -> tuple[Adjoint, tuple[Array, Array]]:
    """The smoothed mean and variance of s[t], both (N,), by the Bryson-Frazier recursion, which inverts nothing."""
    r = layout.n_tracked
    joint = jnp.zeros(r + layout.size)

    def unadvance(vector: Array) -> Array:
        return jax.linear_transpose(lambda stacked: _advance(layout, stacked), joint)(vector)[0]

    def uncondition(vector: Array) -> Array:
        return (
            (vector[:r] * now.hidden) @ model.transition[model.tracked]
            + vector[r:]
            - (now.gain @ vector) @ now.sensitivity
        )

    score = unadvance(later.score)
    mean = now.value.at[model.tracked].add(now.cross @ score)
    score = uncondition(score) + now.innovation @ now.sensitivity
    if later.curvature is None:
        return Adjoint(score, None), (mean, jnp.zeros_like(mean))

    curvature = jax.vmap(unadvance, 1, 1)(jax.vmap(unadvance)(later.curvature))
    variance = jnp.diag(now.cross[:, :r]) - ((now.cross @ curvature) * now.cross).sum(1)
    curvature = jax.vmap(uncondition, 1, 1)(jax.vmap(uncondition)(curvature)) + now.sensitivity.T @ now.sensitivity
    return Adjoint(score, curvature), (mean, jnp.zeros_like(mean).at[model.tracked].set(jnp.maximum(variance, 0)))


def roll_forward(model: Filter, layout: Layout, state: State, forcing: Array) -> Array:
    """E s (step, N) for the steps after `state`, given their forcing (step, N) and no more data."""
    n = model.system.n

    def ahead(carry: tuple[Array, Array], push: Array) -> tuple[tuple[Array, Array], Array]:
        memory, correction = carry
        mean = predict(model.system, model.weights, memory) + model.transition @ correction + push
        new = jnp.where(model.tracked >= n, mean[model.tracked], 0.0)
        return (layout.known.push(memory, mean[:n]), _advance(layout, jnp.concatenate([new, correction]))), mean

    return jax.lax.scan(ahead, (state.memory, state.mean), forcing)[1]


def _advance(layout: Layout, joint: Array, axis: int = 0) -> Array:
    """`Memory.advance` on an axis that holds (correction, old state) flat."""
    before, after = joint.shape[:axis], joint.shape[axis + 1 :]
    stacked = joint.reshape(*before, layout.unknown.size + 1, layout.n_tracked, *after)
    return layout.unknown.advance(stacked, axis).reshape(*before, layout.size, *after)
