"""The input step. The lasso decides which inputs fire, and least squares gives those their full size.

Left shrunken, a spike would leave `penalty` standard errors behind, to pass for noise.
"""

import numpy as np

from bayesfrac.inference.em.smoother import States
from bayesfrac.inference.lasso import lasso, least_squares_on

_LASSO_TOL = 1e-3
"""In standard errors. The lasso only decides which inputs fire."""
_RIDGE = 1e-9


def input_step(states: States, penalty: float, tol: float) -> States:
    """New inputs, and z corrected for them. `penalty` is in standard errors of a lone input.

    The lasso takes the steps one by one, so neighbours that fire together can overshoot. Then u stays as it was.
    """
    if not states.u.size:
        return states
    smoother = states.smoother
    B = smoother.whitening @ smoother.system.B
    gram = B.T @ B - smoother.steady_state.covariance_along(B)  # z could explain part of a lone input too
    targets = ((states.errors * smoother.weight) @ B + states.u @ gram) * smoother.equations.weight
    u = _refitted_lasso(gram, targets.reshape(-1, len(gram)), penalty).reshape(targets.shape)
    renewed = states._replace(u=u, errors=states.errors - (u - states.u) @ B.T).corrected(tol)
    return max(renewed, states, key=lambda one: penalised_log_likelihood(one, penalty))


def penalised_log_likelihood(states: States, penalty: float) -> float:
    """Each input that fires costs what one at the threshold would gain."""
    return states.log_likelihood() - penalty**2 / 2 * np.count_nonzero(states.u)


def _refitted_lasso(gram: np.ndarray, targets: np.ndarray, penalty: float) -> np.ndarray:
    unit = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    correlation, scores = gram / unit / unit[:, None], targets / unit
    u = lasso(correlation, scores, penalty, _LASSO_TOL)
    fired = u.any(1)
    u[fired] = least_squares_on(correlation, scores[fired], u[fired] != 0, _RIDGE)
    return u / unit
