"""One iteration of Algorithm 1 as the authors' program runs it: Lemma 1, the input step, Theorem 1."""

from typing import NamedTuple

import numpy as np

from bayesfrac.dynamics.fractional import advance, delay
from bayesfrac.dynamics.rows import rows_of
from bayesfrac.dynamics.structure import shape_noise
from bayesfrac.dynamics.system import System
from bayesfrac.inference.equations import Equations
from bayesfrac.inference.lasso import lasso
from bayesfrac.inference.lemma1 import Filtered, lemma1, total
from bayesfrac.inference.paper.theorem1 import Constraints, theorem1

_LASSO_TOL = 1e-9
"""As a share of the size of the problem."""


class State(NamedTuple):
    system: System
    u: np.ndarray  # (trial, time, p); row t drives step t + 1
    z: np.ndarray  # (trial, time, m), which with u gave the system


def paper_step(state: State, equations: Equations, rules: Constraints, penalty: float) -> tuple[State, float]:
    """The next state, and the penalised log-likelihood of this one for each value."""
    system, n = state.system, state.system.n
    if system.m:
        penalty /= (system.sigma1.diagonal().mean() ** 0.5 + system.sigma2.diagonal().mean() ** 0.5) / 2
    without_inputs = equations.errors(system)
    errors = without_inputs - delay(state.u) @ system.B.T
    y = advance(errors[..., :n] * equations.weight)

    latents = _within_trials(lemma1(system, y, -errors[..., n:], equations.memory), equations)
    u = input_step(system, equations, without_inputs, latents, penalty)
    new = theorem1(system, equations, latents, u, rules)

    new = new._replace(sigma1=shape_noise(new.sigma1, rules.noise), sigma2=shape_noise(new.sigma2, rules.noise))
    prior_cost = 0.5 * (rules.ridge * rows_of(system._replace(B=0 * system.B)) ** 2).sum()
    # An input costs no more than at half the threshold, so that the size of a sure spike does not sway the score.
    input_cost = penalty * np.minimum(abs(state.u), penalty / 2).sum()
    objective = _log_likelihood(system, y, latents, advance(equations.weight)) - prior_cost - input_cost
    if not (np.isfinite(objective + u.sum() + rows_of(new).sum()) and all(map(_is_positive, (new.sigma1, new.sigma2)))):
        raise FloatingPointError
    return State(new, u, latents.filtered), float(objective / (n * equations.count))


def input_step(
    system: System, equations: Equations, errors: np.ndarray, latents: Filtered, penalty: float
) -> np.ndarray:
    """At each step, the u that minimises (r - B u)' sigma^-1 (r - B u) / 2 + penalty |u|_1.

    r is what z leaves of the `errors`. A trial's last input has only the channels' equations. Without latent nodes,
    the authors' program takes sigma as I.
    """
    n, B = system.n, system.B
    counted, with_latent = (advance(weight)[..., 0] > 0 for weight in (equations.weight, equations.latent_weight))
    residual = errors - delay(latents.filtered) @ system.A[:, n:].T
    residual[..., n:] += latents.difference
    weighted = np.linalg.solve(system.noise(), B) if system.m else B
    u = np.zeros((*counted.shape, B.shape[1]))
    for steps, nodes in (with_latent, slice(None)), (counted & ~with_latent, slice(n)):
        targets = advance(residual)[steps][:, nodes] @ weighted[nodes]
        tol = _LASSO_TOL * (penalty + 1e-4 * abs(targets).max(initial=0))
        u[steps] = lasso(B[nodes].T @ weighted[nodes], targets, penalty, tol)
    return u


def _within_trials(latents: Filtered, equations: Equations) -> Filtered:
    """No later x has seen a trial's last state, and the padding after it is not part of the trial."""
    seen = equations.latent_weight > 0
    filtered = np.where(seen, latents.filtered, np.where(equations.weight > 0, latents.predicted, 0.0))
    return latents._replace(filtered=filtered, difference=np.where(seen, latents.difference, 0.0))


def _is_positive(covariance: np.ndarray) -> bool:
    values = np.linalg.eigvalsh(covariance)
    return bool((values > 1e-14 * values.max(initial=0)).all())


def _log_likelihood(system: System, y: np.ndarray, latents: Filtered, weight: np.ndarray) -> float:
    """The sum of the log densities of Lemma 1's innovations."""
    n, counted = system.n, weight[..., 0] > 0
    before, after = (y[counted] - z[counted] @ system.A[:n, n:].T for z in (latents.predicted, latents.filtered))
    squares = np.vdot(before, after @ np.linalg.inv(system.sigma1))
    constant = weight.sum() * (np.linalg.slogdet(system.sigma1)[1] + n * np.log(2 * np.pi))
    return -0.5 * (squares + constant + total(latents.covariances.log_ratio, weight))
