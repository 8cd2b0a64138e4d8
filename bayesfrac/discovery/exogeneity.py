"""Channels that are set from outside, as an experiment's inputs are: they predict others, and none predicts them.

An explanation can describe such a channel by terms that cancel, or as the noiseless copy of a hidden cause. That may
fit well, but its graph means nothing. The cure is to let nothing act on these channels.
"""

import numpy as np
from scipy.special import chdtrc

from bayesfrac.discovery.explanation import Explanation, Guess
from bayesfrac.discovery.regression import least_squares, predictability
from bayesfrac.discovery.terms import LAGS
from bayesfrac.likelihood.periodogram import Periodogram

_UNPREDICTED, _PREDICTING = 1e-2, 1e-6
"""Levels of Granger's test."""
_LEAST_OWN_SHARE = 0.03


def misread_inputs(best: Explanation, alone: Guess, data: Periodogram) -> np.ndarray:
    """(channel,) True for all inputs if `best` misreads one of them, and else for none."""
    n = best.terms.n
    edges = best.terms.coefficients(best.values)[:, :n] != 0
    cancels = edges[..., 0].any(1) & edges[..., 1:].any((1, 2))
    own_share = np.exp(2 * (best.values[best.terms.log_sd] - least_squares(alone, data).values[alone.terms.log_sd]))
    suspect = cancels | (own_share < _LEAST_OWN_SHARE)
    if not suspect.any():
        return suspect
    inputs = _granger_p(alone, data, np.ones(n, bool)) > _UNPREDICTED
    for channel in np.flatnonzero(inputs):
        inputs[channel] = _granger_p(alone, data, np.arange(n) == channel).min() < _PREDICTING
    return inputs & (inputs & suspect).any()


def _granger_p(alone: Guess, data: Periodogram, sources: np.ndarray) -> np.ndarray:
    """(target,) by the likelihood ratio, with Bartlett's correction."""
    freedom = LAGS * np.maximum((alone.terms.allowed & sources).sum(1), 1)
    samples = np.maximum(2 * data.count.sum() - freedom / 2, 0)
    return chdtrc(freedom, samples * predictability(alone, data, sources).clip(0))
