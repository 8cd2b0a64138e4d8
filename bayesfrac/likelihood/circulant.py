"""A likelihood with no scan: the latent states, and Gaussian inputs, integrated out frequency by frequency.

The channels' own equations are exact. Only z is approximated: it lives on a circle, where its precision matrix splits
into one small matrix a frequency. A free impulse at each end of a trial lets z start and end anywhere. The model's
Jacobian is 1 and is kept at 1, so that unlike Whittle's likelihood this one tells stable from unstable dynamics.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from bayesfrac.dynamics.fractional import psi
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.system import System
from bayesfrac.likelihood.kalman import START_VARIANCE
from bayesfrac.likelihood.stacked import adjoint, cholesky, invert, product, transpose


class Integrated(NamedTuple):
    log_likelihood: Array  # () of x, with z and Gaussian u integrated out
    u: Array  # (trial, time, p) u given x, as a function of white noise. Row t drives step t
    u_variance: Array  # (p,) its variance given x
    z: Array  # (trial, time, m) E z given x
    shift_cost: Callable[[Array], Array]
    """How far log p(u | x) falls when u is moved by the argument."""


def integrate(
    system: System, residual: Array, weight: Array, memory: int | None, input_variance: Array, white: Array
) -> Integrated:
    """Integrate z and u ~ N(0, input_variance) out of `residual + L z = B u + e`.

    Args:
        residual: (trial, time, N) the equations' errors if z and u were zero.
        weight: (trial, time) 1 on each trial's unbroken run of equations, with at least two zeros outside it.
        white: (trial, time, p). Standard normal values here make the returned u a draw given x; zeros give its mean.
    """
    n, m, p = system.n, system.m, system.B.shape[1]
    root = jnp.linalg.cholesky(system.noise(jnp.diag(input_variance)))
    half = solve_triangular(root, jnp.eye(n + m), lower=True)
    precision, residual, count = half.T @ half, residual * weight[..., None], weight.sum()
    weighted = residual @ precision
    cost = (weighted * residual).sum() + count * (2 * jnp.log(jnp.diag(root)).sum() + n * np.log(2 * np.pi))
    regression = input_variance[:, None] * system.B.T  # E u = regression @ precision @ (B u + e)
    u, spread = weighted @ regression.T, jnp.diag(input_variance) - regression @ precision @ regression.T
    if not m:
        root = jnp.linalg.cholesky(spread)
        inverse = solve_triangular(root, jnp.eye(p), lower=True)

        def local_shift_cost(shift: Array) -> Array:
            return ((white + shift @ inverse.T) ** 2 - white**2).sum() / 2

        return Integrated(-cost / 2, u + white @ root.T, jnp.diag(spread), residual[..., :0], local_shift_cost)

    length = residual.shape[1]
    omega = 2 * np.pi * np.arange(length // 2 + 1) / length
    share = np.r_[1, np.full(len(omega) - 2, 2), 1 + length % 2] / length  # turns a sum over omega into a mean
    kernel = jnp.broadcast_to(psi(system.alpha[n:], length, memory), (len(weight), length, m))
    columns = jnp.concatenate([weighted[..., n:], weighted @ system.A[:, n:], kernel, white], axis=-1)
    now, before, own, noise = jnp.split(transpose(jnp.fft.rfft(jnp.swapaxes(columns, 1, 2))), [m, 2 * m, 3 * m])
    delay, own = np.exp(-1j * omega), own[:, 0]

    def times_L(matrix: Array) -> Array:
        """`matrix` (row, N) times the operator L (N, m) that takes z to its part of every equation."""
        return matrix[:, n:, None] * own - (matrix @ system.A[:, n:])[..., None] * delay

    def series(spectra: Array) -> Array:
        return jnp.swapaxes(jnp.fft.irfft(transpose(spectra), length), 1, 2)

    U, J = times_L(precision[n:]), times_L(regression @ precision)
    information = own.conj()[:, None] * U - delay.conj() * times_L(system.A[:, n:].T @ precision)
    # On a circle, a latent node that nothing sees can have a free level, which would make the likelihood infinite.
    # This much information about the level makes the determinant of a random walk nearly what it is on a line.
    step = (own[:, 1] - own[:, 0]) / (2 * np.pi)
    covariance, log_det = invert(information + jnp.diag(step.real**2 + step.imag**2)[..., None] * (omega == 0))
    evidence = own.conj()[:, None] * now - delay.conj() * before
    z = -product(covariance, evidence)
    cost += ((evidence.conj() * z).real @ share).sum() + count * (log_det @ share)

    # The two free impulses in z's equation: just before a trial's first equation, and at its last.
    first = weight.argmax(1) - 1
    last = first + weight.sum(1)
    phases = jnp.exp(1j * omega * jnp.stack([first, last])[..., None])
    gain = product(U, covariance)
    curvature = precision[n:, n:, None] - product(gain, adjoint(U))
    same = jnp.repeat((curvature.real @ share + jnp.eye(m) / START_VARIANCE)[..., None], len(first), axis=-1)
    apart = (curvature @ (share * phases[1] * phases[0].conj()).T).real
    slope = ((now + product(U, z)) * (share * phases)[:, None]).real.sum(-1).reshape(2 * m, 1, -1)
    both = jnp.concatenate([jnp.concatenate([same, transpose(apart)], 1), jnp.concatenate([apart, same], 1)])
    impulses = -product(invert(both)[0], slope) * (weight.sum(1) > 0)
    cost += (impulses * slope).sum() + invert(same * START_VARIANCE)[1] @ (weight.sum(1) > 0)
    pushes = (impulses.reshape(2, m, -1, 1) * phases.conj()[:, None]).sum(0)
    z -= product(adjoint(gain), pushes)

    variance = jnp.zeros(0)
    if p:
        spread = spread[..., None] + product(product(J, covariance), adjoint(J))
        direct = ((regression @ precision)[:, n:, None, None] * pushes).sum(1)
        noise = product(cholesky(spread), noise)
        u += series(direct + product(J, z) + noise)
        variance = jnp.diag(spread.real @ share)

    def shift_cost(shift: Array) -> Array:
        moved = transpose(jnp.fft.rfft(jnp.swapaxes(shift, 1, 2)))
        return (((noise + moved / 2).conj() * product(invert(spread)[0], moved)).real @ share).sum()

    at_last = (jnp.arange(length) == last[:, None])[..., None]
    return Integrated(-cost / 2, u, variance, series(z) + at_last * impulses[m:, 0].T[:, None], shift_cost)
