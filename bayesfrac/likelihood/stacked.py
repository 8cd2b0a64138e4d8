"""Linear algebra on many small matrices, stored as (row, column, stack).

With the stack last, each operation is a few long vector operations. That is faster than a LAPACK call for each
matrix, and batched LAPACK calls can deadlock on a machine with few cores.
"""

import jax
import jax.numpy as jnp

from bayesfrac.dynamics.precision import Array


def transpose(a: Array) -> Array:
    return jnp.swapaxes(a, 0, 1)


def adjoint(a: Array) -> Array:
    return transpose(a).conj()


@jax.custom_vjp
def product(a: Array, b: Array) -> Array:
    """The matrix products a b."""
    if a.shape[1] <= 2:
        return sum(a[:, k, None] * b[None, k] for k in range(a.shape[1]))
    # Written as a sum, the compiler would fuse the factors in and compute each of their entries many times.
    return jnp.einsum("iks,kjs->ijs", a, b)


product.defvjp(
    lambda a, b: (product(a, b), (a, b)),
    lambda saved, grad: (product(grad, transpose(saved[1])), product(transpose(saved[0]), grad)),
)


@jax.custom_vjp
def invert(a: Array) -> tuple[Array, Array]:
    """The inverses and log determinants of positive definite matrices, by Gauss-Jordan elimination."""
    index = jnp.arange(len(a))

    def eliminate(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        matrix, log_det = carry
        pivot = matrix[k, k].real
        here = (index == k)[:, None]
        row = jnp.where(here, 1, matrix[k]) * (1 / pivot)
        rest = jnp.where(here[None], 0, matrix) - matrix[:, k, None] * row
        return jnp.where(here[:, None], row, rest), log_det + jnp.log(pivot)

    return jax.lax.fori_loop(0, len(a), eliminate, (a, jnp.zeros_like(a[0, 0].real)), unroll=len(a) <= 2)


def _invert_back(inverse: Array, grads: tuple[Array, Array]) -> tuple[Array]:
    flipped = transpose(inverse)
    return (grads[1] * flipped - product(flipped, product(grads[0], flipped)),)


invert.defvjp(lambda a: (result := invert(a), result[0]), _invert_back)


def cholesky(a: Array) -> Array:
    """The lower Cholesky factors of positive definite matrices."""
    if len(a) == 1:
        return jnp.sqrt(a.real).astype(a.dtype)

    def eliminate(rest: Array, k: Array) -> tuple[Array, Array]:
        column = jnp.where((jnp.arange(len(a)) >= k)[:, None], rest[:, k], 0) * jax.lax.rsqrt(rest[k, k].real)
        return rest - column[:, None] * column.conj(), column

    return transpose(jax.lax.scan(eliminate, a, jnp.arange(len(a)))[1])
