"""The input step: a lasso for every time step, all solved at once."""

import jax
import jax.numpy as jnp

from bayesfrac.dynamics.precision import Array

_MOST_ITERATIONS = 20_000
_BLOCK = 256


def input_step(
    B: Array, precision: Array, residual: Array, latent_row: Array, n: int, penalty: Array, start: Array, tol: float
) -> Array:
    """For each row r of `residual` (..., N), minimise (r - B u)' precision (r - B u) / 2 + penalty |u|_1.

    Where `latent_row` (...) is 0, as for the last input of a trial, only the n observed equations count. The
    optimality conditions hold to `tol` times the size of the problem.
    """
    weighted = precision @ B
    row = latent_row.reshape(-1, 1)
    grams = (B[:n].T @ weighted[:n], B[n:].T @ weighted[n:] if len(B) > n else None)
    residual = residual.reshape(len(row), -1)
    target = residual[:, :n] @ weighted[:n] + row * (residual[:, n:] @ weighted[n:])
    guess = start.reshape(target.shape)
    accuracy = tol * (penalty + 1e-4 * abs(target).max())

    # At most steps no input reaches the threshold, and u is 0. The others are solved a block at a time.
    fires = (abs(target) > penalty).any(1)
    queue = jnp.flatnonzero(fires, size=len(row) + _BLOCK, fill_value=len(row))
    rate = _rates(grams[0] if grams[1] is None else grams[0] + grams[1])

    def solve_block(block: Array, u: Array) -> Array:
        steps = jax.lax.dynamic_slice_in_dim(queue, block * _BLOCK, _BLOCK)
        some = (values.at[steps].get(mode="fill", fill_value=0) for values in (target, row, guess))
        return u.at[steps].set(_descend(grams, rate, penalty, accuracy, *some), mode="drop")

    return jax.lax.fori_loop(0, -(-fires.sum() // _BLOCK), solve_block, jnp.zeros_like(target)).reshape(start.shape)


def _rates(gram: Array) -> Array:
    """A safe step size for each input."""
    size = jnp.sqrt(jnp.maximum(jnp.diag(gram), 1e-300))
    return 1 / (size**2 * jnp.maximum(jnp.linalg.eigvalsh(gram / size / size[:, None])[-1], 1))


def _descend(
    grams: tuple[Array, Array | None], rate: Array, penalty: Array, accuracy: Array, target: Array, row: Array, u: Array
) -> Array:
    """Accelerated proximal gradient descent, with a restart for each row whose momentum points uphill."""

    def step(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        count, _, u, ahead, momentum = carry
        gradient = ahead @ grams[0] - target + (0 if grams[1] is None else row * (ahead @ grams[1]))
        moved = ahead - rate * gradient
        new = moved - jnp.clip(moved, -rate * penalty, rate * penalty)
        momentum = jnp.where(((ahead - new) * (new - u) / rate).sum(-1, keepdims=True) > 0, 0.0, momentum + 1)
        return count + 1, abs((new - ahead) / rate).max(), new, new + momentum / (momentum + 3) * (new - u), momentum

    carry = (0, jnp.inf, u, u, jnp.zeros_like(row))
    return jax.lax.while_loop(lambda carry: (carry[1] > accuracy) & (carry[0] < _MOST_ITERATIONS), step, carry)[2]
