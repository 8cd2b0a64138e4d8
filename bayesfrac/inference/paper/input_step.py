"""The input step: a lasso for every time step, all solved at once. Pivoting settles most, and descent makes sure."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from bayesfrac.dynamics.precision import Array
from bayesfrac.inference.paper.small_matrices import diagonal, product

_MOST_ITERATIONS = 20_000
_MOST_PIVOTED_INPUTS = 12
_MOST_PIVOTS = 20
_BOLD_PIVOTS = 4
"""Changing every wrong sign at once is quick, but can go round in circles. After these, one changes at a time."""
_BLOCK = 128


class Lasso(NamedTuple):
    """At each step, minimise u . gram u / 2 - target . u + penalty |u|_1."""

    observed: Array  # (p, p) the channels' part of the Gram matrix
    latent: Array  # (p, p)
    latent_row: Array  # (1, step) 1 where the latent part counts
    target: Array  # (p, step)
    penalty: Array
    accuracy: Array

    def pull(self, u: Array) -> Array:
        return self.target - self.observed @ u - self.latent_row * (self.latent @ u)

    def is_optimal(self, u: Array) -> Array:
        """(step,)"""
        pull = self.pull(u)
        miss = jnp.where(u == 0, abs(pull) - self.penalty, abs(pull - self.penalty * jnp.sign(u)))
        return (miss <= self.accuracy).all(0)

    def gram(self) -> Array:
        """(p, p, step)"""
        return self.observed[..., None] + self.latent[..., None] * self.latent_row


def input_step(
    B: Array, precision: Array, residual: Array, latent_row: Array, n: int, penalty: Array, start: Array, tol: float
) -> Array:
    """For each column r of `residual` (N, step), minimise (r - B u)' precision (r - B u) / 2 + penalty |u|_1.

    Where `latent_row` (step,) is 0, as for the last input of a trial, only the n observed equations count. The
    optimality conditions hold to `tol` times the size of the problem.
    """
    weighted = precision @ B
    observed, latent = product(B[:n].T, weighted[:n]), product(B[n:].T, weighted[n:])
    target = weighted.T @ (residual * jnp.where(jnp.arange(len(B))[:, None] < n, 1, latent_row))
    accuracy = tol * (penalty + 1e-4 * abs(target).max())
    whole = Lasso(observed, latent, latent_row[None], target, penalty, accuracy)
    pivoted = len(start) <= _MOST_PIVOTED_INPUTS

    # At most steps the signs of u are as they were, or no input fires. The others are solved a block at a time.
    first = _given_signs(whole, jnp.sign(start))[0] if pivoted else jnp.zeros_like(start)
    unsolved = ~whole.is_optimal(first)
    queue = jnp.flatnonzero(unsolved, size=len(unsolved) + _BLOCK, fill_value=len(unsolved))
    rate = _rates(observed + latent)[:, None]

    def solve_block(block: Array, u: Array) -> Array:
        steps = jax.lax.dynamic_slice_in_dim(queue, block * _BLOCK, _BLOCK)
        targets, rows, found = (
            series.at[:, steps].get(mode="fill", fill_value=0) for series in (target, whole.latent_row, start)
        )
        lasso = whole._replace(latent_row=rows, target=targets)
        return u.at[:, steps].set(_descend(lasso, rate, _pivot(lasso, found) if pivoted else found), mode="drop")

    return jax.lax.fori_loop(0, -(-unsolved.sum() // _BLOCK), solve_block, first)


def _pivot(lasso: Lasso, guess: Array) -> Array:
    """Given the signs of u, the lasso is a linear system. Solve it, mend the signs that prove wrong, and repeat.

    A step that this does not settle keeps its `guess`.
    """
    index = jnp.arange(len(guess))[:, None]

    def step(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        count, _, signs, _ = carry
        u, pull = _given_signs(lasso, signs)
        wrong = ~jnp.where(signs == 0, abs(pull) <= lasso.penalty + lasso.accuracy, u * signs >= 0)
        mended = wrong & ((count < _BOLD_PIVOTS) | (index == jnp.where(wrong, index, -1).max(0)))
        return count + 1, wrong.any(0), jnp.where(mended, jnp.where(signs == 0, jnp.sign(pull), 0), signs), u

    carry = (0, jnp.ones(guess.shape[1], bool), jnp.sign(guess), guess)
    _, unsettled, _, u = jax.lax.while_loop(lambda carry: carry[1].any() & (carry[0] < _MOST_PIVOTS), step, carry)
    return jnp.where(unsettled | ~jnp.isfinite(u).all(0), guess, u)


def _given_signs(lasso: Lasso, signs: Array) -> tuple[Array, Array]:
    """u, and the pull on the inputs that are 0. Gauss-Jordan elimination of those that fire gives both."""
    index = jnp.arange(len(signs))[:, None, None]

    def eliminate(k: Array, rows: Array) -> Array:
        fires = signs[k] != 0
        row = rows[k] * jnp.where(fires, 1 / rows[k, k], 0)
        row, column = jax.lax.optimization_barrier((row, rows[:, k, None]))  # so that `rows` can change in place
        return jnp.where((index == k) & fires, row, rows - column * row)

    rows = jnp.concatenate([lasso.gram(), (lasso.target - lasso.penalty * signs)[:, None]], axis=1)
    last = jax.lax.fori_loop(0, len(signs), eliminate, rows)[:, -1]
    return last * abs(signs), last


def _rates(gram: Array) -> Array:
    """A safe step size for each input."""
    size = jnp.sqrt(jnp.maximum(diagonal(gram), 1e-300))
    correlation = gram / size / size[:, None]
    above_largest_eigenvalue = (product(correlation, correlation) ** 2).sum() ** 0.25
    return 1 / (size**2 * jnp.maximum(above_largest_eigenvalue, 1))


def _descend(lasso: Lasso, rate: Array, u: Array) -> Array:
    """Accelerated proximal gradient descent, with a restart for each step whose momentum points uphill."""

    def step(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        count, _, u, ahead, momentum = carry
        moved = ahead + rate * lasso.pull(ahead)
        new = moved - jnp.clip(moved, -rate * lasso.penalty, rate * lasso.penalty)
        momentum = jnp.where(((ahead - new) * (new - u) / rate).sum(0) > 0, 0.0, momentum + 1)
        return count + 1, abs((new - ahead) / rate).max(), new, new + momentum / (momentum + 3) * (new - u), momentum

    carry = (0, jnp.inf, u, u, jnp.zeros_like(u[0]))
    return jax.lax.while_loop(lambda carry: (carry[1] > lasso.accuracy) & (carry[0] < _MOST_ITERATIONS), step, carry)[2]
