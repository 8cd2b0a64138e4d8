"""The input step: a lasso for every time step, all solved at once."""

import jax
import jax.numpy as jnp

from bayesfrac.dynamics.precision import Array

_MOST_ITERATIONS = 20_000


def input_step(
    B: Array, precision: Array, residual: Array, latent_row: Array, n: int, penalty: Array, start: Array, tol: float
) -> Array:
    """For each row r of `residual` (..., N), minimise (r - B u)' precision (r - B u) / 2 + penalty |u|_1.

    Where `latent_row` (...) is 0, as for the last input of a trial, only the n observed equations count. The solver
    is accelerated proximal gradient descent with restarts, run until the optimality conditions hold to `tol` times
    the size of the problem.
    """
    weighted = precision @ B
    gram1, gram2, row = B[:n].T @ weighted[:n], B[n:].T @ weighted[n:], latent_row[..., None]
    target = residual[..., :n] @ weighted[:n] + row * (residual[..., n:] @ weighted[n:])
    diagonal = jnp.maximum(jnp.diag(gram1 + gram2), 1e-300)
    rate = 1 / (
        diagonal
        * jnp.maximum(jnp.linalg.eigvalsh((gram1 + gram2) / jnp.sqrt(diagonal) / jnp.sqrt(diagonal)[:, None])[-1], 1)
    )
    accuracy = tol * (penalty + 1e-4 * abs(target).max())

    def step(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        count, _, u, ahead, momentum = carry
        gradient = ahead @ gram1 - target + (row * (ahead @ gram2) if len(B) > n else 0)
        moved = ahead - rate * gradient
        new = moved - jnp.clip(moved, -rate * penalty, rate * penalty)
        momentum = jnp.where(((ahead - new) * (new - u) / rate).sum(-1, keepdims=True) > 0, 0.0, momentum + 1)
        return count + 1, abs((new - ahead) / rate).max(), new, new + momentum / (momentum + 3) * (new - u), momentum

    carry = (0, jnp.inf, start, start, jnp.zeros_like(row))
    return jax.lax.while_loop(lambda carry: (carry[1] > accuracy) & (carry[0] < _MOST_ITERATIONS), step, carry)[2]
