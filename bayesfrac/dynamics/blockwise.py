"""The fractional difference of a long series, in time proportional to its length.

An FFT of the whole series slows down once it outgrows the processor's cache. Here each block of samples is one matrix
product: of the block itself, and of the `Memory` state at its start.
"""

import jax
import jax.numpy as jnp
import numpy as np

from bayesfrac.dynamics import fractional
from bayesfrac.dynamics.memory import Memory
from bayesfrac.dynamics.precision import Array

_BLOCK = 64
_BLOCKS_A_STEP = 32
_SHORTEST = 8192


def difference(series: Array, alpha: Array, memory: int | None) -> Array:
    """`fractional.difference` of (trial, time, node), by whichever route is quicker."""
    if series.shape[1] < _SHORTEST or series.size == 0 or (memory or 0) > _BLOCK:
        return fractional.difference(series, alpha, memory)
    return by_blocks(series, alpha, memory)


def by_blocks(series: Array, alpha: Array, memory: int | None) -> Array:
    """For full memory, or memory of at most one block."""
    (trials, length, nodes), layout = series.shape, Memory.of(memory)
    head, span = layout.head, _BLOCKS_A_STEP * _BLOCK
    # What the samples of a block's window (its head, then the block) and the running sums add to each of its rows.
    lag = np.arange(_BLOCK) + head - np.arange(_BLOCK + head)[:, None]
    recent = fractional.psi(alpha, _BLOCK + head, memory).T[:, np.maximum(lag, 0)] * (lag >= 0)
    decay = np.exp(-np.outer(layout.rates, np.arange(_BLOCK)))
    response = jnp.concatenate([recent, layout.weights(alpha)[head:].T[:, :, None] * decay], axis=1)
    # What is left, at each block, of the sums carried in and of each earlier block's share.
    age = np.arange(_BLOCKS_A_STEP + 1)[:, None] - np.arange(_BLOCKS_A_STEP + 1)
    left = np.exp(-np.multiply.outer(layout.rates, _BLOCK * abs(age))) * (age >= 0)

    def step(state: tuple[Array, Array], samples: Array) -> tuple[tuple[Array, Array], Array]:
        stream = jnp.concatenate([state[0], jnp.moveaxis(samples, 2, 0)], axis=2)
        early, late = (part.reshape(nodes, trials, -1, _BLOCK) for part in (stream[..., :span], stream[..., head:]))
        sums = jnp.einsum("kbc,nrck->nrbk", left, jnp.concatenate([state[1], early @ decay[:, ::-1].T], axis=2))
        windows = jnp.concatenate([early[..., :head], late, sums[:, :, :-1]], axis=3)
        rows = windows.reshape(nodes, -1, response.shape[1]) @ response
        return (stream[..., span:], sums[:, :, -1:]), jnp.moveaxis(rows.reshape(nodes, trials, span), 0, 2)

    steps = jnp.pad(series, ((0, 0), (0, -length % span), (0, 0))).reshape(trials, -1, span, nodes)
    at_rest = jnp.zeros((nodes, trials, head)), jnp.zeros((nodes, trials, 1, len(layout.rates)))
    rows = jax.lax.scan(step, at_rest, jnp.swapaxes(steps, 0, 1))[1]
    return jnp.swapaxes(rows, 0, 1).reshape(trials, -1, nodes)[:, :length]
