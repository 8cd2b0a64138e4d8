"""One iteration of Gupta, Pequito and Bogdan's Algorithm 1, in the form that the default EM gives it."""

from collections.abc import Iterator

import numpy as np

from bayesfrac.dynamics.system import System
from bayesfrac.inference.em.input_step import input_step
from bayesfrac.inference.em.regression import ChannelRegression
from bayesfrac.inference.em.smoother import States, corrected_lemma1
from bayesfrac.inference.em.theorem1 import Objective, Theorem1
from bayesfrac.inference.equations import Equations
from bayesfrac.inference.gaussian_prior import GaussianPrior
from bayesfrac.inference.options import EM

EXACT = 1e-5
"""In nats of log-likelihood."""
_HALVINGS = 4


def em_step(objective: Objective, system: System, previous: States | None = None, tol: float = EXACT) -> Theorem1:
    """The result holds the objective's `value` at `system`, to about `tol` nats, and its `update()` is the next system.

    Args:
        previous: The latent states and inputs of an earlier iteration, to start from.
    """
    states = corrected_lemma1(objective.equations, system, previous, tol)  # the E-step: z, given u
    states = input_step(states, objective.penalty, tol)  # the lasso: u
    return Theorem1(objective, states)  # the M-step: A, B, the noise and the orders


def trial_step(step: Theorem1, system: System, tol: float = EXACT) -> Theorem1:
    """The iteration at `system`, as a successor to `step`. If it is lower, its coefficients are first fitted again.

    The orders enter the M-step by their slopes. What a slope misses can swamp the tiny noise of filtered data, though
    the lags can absorb nearly all of it. The second fit holds the orders, as in Meng and Rubin's ECM.
    """
    trial = em_step(step.objective, system, step.states, tol)
    if trial.value > step.value:
        return trial
    return em_step(step.objective, trial.at_fixed_orders().update(), trial.states, tol)


def plain_em(step: Theorem1) -> Iterator[Theorem1]:
    """`step` and the iterations after it, without acceleration.

    The orders' part of an update is a Gauss-Newton step, which can overshoot. Then the update is halved.
    """
    while True:
        yield step
        trials = (trial_step(step, step.update(0.5**halvings)) for halvings in range(_HALVINGS))
        step = next((trial for trial in trials if trial.value > step.value - EXACT), step)


def channel_regression(equations: Equations, system: System, prior: GaussianPrior) -> ChannelRegression:
    """The normal equations of the channels' rows at `system`, with the latent states and inputs inferred there."""
    step = em_step(Objective(equations, prior, "full", EM.penalty), system)
    return ChannelRegression(step.sums.channel_moments, np.linalg.inv(system.sigma1), prior)
