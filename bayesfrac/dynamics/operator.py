"""The model's operator L, which takes the states to what drives them: L s = B u + C v + e.

    L(w) = diag((1 - w)^alpha) - A w - sum_k A_lags[k-2] w^k,   where w delays by one sample

Each function computes with JAX if it is given a JAX array, and otherwise with NumPy.
"""

import numpy as np

from bayesfrac.dynamics.fractional import delays, gain, namespace, psi
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.system import System


def coupling_by_lag(system: System) -> Array:
    """(lags, N, N): the effects on s[t] of s[t-1], ..., s[t-lags]."""
    xp = namespace(*system)
    return xp.concatenate([system.A[None], xp.pad(system.A_lags, ((0, 0), (0, system.m), (0, system.m)))])


def operator_by_lag(system: System, memory: int | None, length: int) -> Array:
    """(length, N, N): the coefficients of w^0, w^1, ... in L."""
    own = psi(system.alpha, length, memory)[:, :, None] * np.eye(len(system.alpha))
    return own - namespace(*system).pad(coupling_by_lag(system), ((1, length), (0, 0), (0, 0)))[:length]


def operator_by_frequency(system: System, memory: int | None, omega: Array) -> Array:
    """(frequency, N, N): L at w = exp(-i omega). Its inverse is the transfer function from shocks to states.

    Omega is in radians a sample. It may be complex, for a w off the unit circle.
    """
    own = gain(system.alpha, omega, memory)[:, :, None] * np.eye(len(system.alpha))
    return own - namespace(omega, *system).tensordot(delays(omega, system.lags + 1)[:, 1:], coupling_by_lag(system), 1)
