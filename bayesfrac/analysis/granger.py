"""Geweke's conditional Granger causality by frequency, from one model's coefficients (Barnett and Seth 2015).

Leaving a source out makes it a hidden state, which the other nodes see through its links. The steady Kalman filter of
that state gives the innovations of the model without the source, so no second model is fitted.
"""

from typing import NamedTuple

import numpy as np

from bayesfrac.dynamics.memory import Memory
from bayesfrac.dynamics.params import Params

_LONGEST_EXACT_MEMORY = 100  # A longer truncated memory is taken as full, which needs a far smaller state.
_MOST_DOUBLINGS = 40
_TOLERANCE = 1e-12


class _HiddenSource(NamedTuple):
    """state[t] = transition state[t-1] + entry e_source[t], and the others get loading state[t-1] + e_others[t]."""

    transition: np.ndarray  # (size, size)
    entry: np.ndarray  # (size,)
    loading: np.ndarray  # (N - 1, size)


def conditional_granger(params: Params, noise: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    """(frequency, target, source) among the channels, in nats, given all other nodes. `noise` is (N, N)."""
    n = params.n_observed
    short = params.memory is not None and params.memory <= _LONGEST_EXACT_MEMORY
    layout = Memory.of(params.memory if short else None, len(params.A_lags) + 1, "standard")
    weights = np.asarray(layout.weights(params.alpha))
    advance = np.asarray(layout.advance(np.eye(layout.size + 1)))
    sd = np.sqrt(np.diag(noise))
    correlation = noise / np.outer(sd, sd)

    causality = np.zeros((len(cycles), len(noise), n))
    for source in range(n):
        others = np.delete(np.arange(len(noise)), source)
        effects = _effects(params, source, layout.size) * sd[source] / sd[:, None]
        if effects[others].any():
            entry = advance[:, 0]
            transition = advance[:, 1:] + np.outer(entry, effects[source] - weights[:, source])
            hidden = _HiddenSource(transition, entry, effects[others])
            order = np.r_[source, others]
            causality[:, others, source] = _causality(hidden, correlation[np.ix_(order, order)], cycles)
    return causality[:, :n]


def _effects(params: Params, source: int, size: int) -> np.ndarray:
    """(N, size): the effect on each node of the source's memory state, whose first entries are its last values."""
    effects = np.zeros((len(params.alpha), size))
    effects[:, 0] = params.A[:, source]
    effects[: params.n_observed, 1 : len(params.A_lags) + 1] = params.A_lags[:, :, source].T
    return effects


def _causality(hidden: _HiddenSource, noise: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    """(frequency, N - 1): log of each innovation's variance over the part that the node's own noise explains.

    `noise` is a correlation matrix with the source first.
    """
    transition, entry, loading = hidden
    shared = noise[0, 1:]
    others_noise = noise[1:, 1:]
    slopes = np.linalg.solve(others_noise, shared)
    error = _steady_error(
        transition - np.outer(entry, slopes @ loading),
        loading.T @ np.linalg.solve(others_noise, loading),
        np.outer(entry, entry) * (1 - slopes @ shared),
    )
    innovation = loading @ error @ loading.T + others_noise
    gain = np.linalg.solve(innovation, loading @ error @ transition.T + np.outer(shared, entry)).T

    closed_loop = transition - gain @ loading
    pushes = np.outer(entry, shared) - gain @ others_noise
    resolvent = np.exp(2j * np.pi * cycles)[:, None, None] * np.eye(len(entry)) - closed_loop
    own_part = 1 + np.einsum("is,fsi->fi", loading, np.linalg.solve(resolvent, pushes))
    return np.maximum(np.log(np.diag(innovation) / abs(own_part) ** 2), 0)


def _steady_error(transition: np.ndarray, information: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The limit of P <- transition (P^-1 + information)^-1 transition' + noise, by doubling the number of steps.

    SciPy's Riccati solver refuses the roots on the unit circle that whole orders and long memory bring.
    """
    error = noise
    for _ in range(_MOST_DOUBLINGS):
        damping = np.linalg.inv(np.eye(len(error)) + error @ information)
        growth = transition @ damping @ error @ transition.T
        information = information + transition.T @ information @ damping @ transition
        transition = transition @ damping @ transition
        error = error + growth
        if growth[0, 0] <= _TOLERANCE * error[0, 0] and abs(growth).max() <= _TOLERANCE * abs(error).max():
            break
    return error
