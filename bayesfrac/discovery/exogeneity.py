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

_UNPREDICTED, _PREDICTING = 0.05, 1e-6
"""Levels of Granger's test."""


def likely_inputs(alone: Guess, data: Periodogram) -> np.ndarray:
    """(channel,) True for those that predict another, and that the others do not predict."""
    n = alone.terms.n
    inputs = _granger_p(alone, data, np.ones(n, bool)) > _UNPREDICTED
    for channel in np.flatnonzero(inputs):
        inputs[channel] = _granger_p(alone, data, np.arange(n) == channel).min() < _PREDICTING
    return inputs


def misread_inputs(best: Explanation, inputs: np.ndarray) -> np.ndarray:
    """(channel,) the `inputs` that no hidden cause reaches, if `best` misreads one of them, and else none."""
    n = best.terms.n
    edges = best.terms.coefficients(best.values) != 0
    free = inputs & ~edges[:, n:].any((1, 2))
    cancels = edges[:, :n, 0].any(1) & edges[:, :n, 1:].any((1, 2))
    return free & (free & cancels).any()


def _granger_p(alone: Guess, data: Periodogram, sources: np.ndarray) -> np.ndarray:
    """(target,) by the likelihood ratio, with Bartlett's correction."""
    freedom = LAGS * np.maximum((alone.terms.allowed & sources).sum(1), 1)
    samples = np.maximum(2 * data.count.sum() - freedom / 2, 0)
    return chdtrc(freedom, samples * predictability(alone, data, sources).clip(0))
