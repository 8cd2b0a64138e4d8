"""Channels that are set from outside, as an experiment's inputs are: they predict others, and none predicts them.

An explanation can take a tie with such a channel the wrong way round, and cancel the rest by links into it. That may
fit well, but its graph means nothing. The cure is to let nothing act on these channels.
"""

import numpy as np
from scipy.special import chdtrc

from bayesfrac.discovery.explanation import Explanation, Guess
from bayesfrac.discovery.regression import predictability
from bayesfrac.discovery.terms import LAGS
from bayesfrac.likelihood.periodogram import Periodogram

_UNPREDICTED, _PREDICTING = 1e-2, 1e-6
"""Levels of Granger's test."""


def misread_inputs(best: Explanation, alone: Guess, data: Periodogram) -> np.ndarray:
    """(channel,) True for all inputs if `best` misreads one of them, and else for none."""
    n = best.terms.n
    edges = best.terms.coefficients(best.values) != 0
    is_free = ~edges[:, n:].any((1, 2))  # What a hidden cause reaches is not set from outside.
    suspect = is_free & edges[:, :n, 0].any(1) & edges[:, :n, 1:].any((1, 2))
    if not suspect.any():
        return suspect
    inputs = is_free & (_granger_p(alone, data, np.ones(n, bool)) > _UNPREDICTED)
    for channel in np.flatnonzero(inputs):
        inputs[channel] = _granger_p(alone, data, np.arange(n) == channel).min() < _PREDICTING
    return inputs & (inputs & suspect).any()


def _granger_p(alone: Guess, data: Periodogram, sources: np.ndarray) -> np.ndarray:
    """(target,) by the likelihood ratio, with Bartlett's correction."""
    freedom = LAGS * np.maximum((alone.terms.allowed & sources).sum(1), 1)
    samples = np.maximum(2 * data.count.sum() - freedom / 2, 0)
    return chdtrc(freedom, samples * predictability(alone, data, sources).clip(0))
