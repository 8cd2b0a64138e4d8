"""Channels that are set from outside, as an experiment's inputs are: they predict others, and none predicts them.

An explanation can take a tie with such a channel the wrong way round, and cancel the rest by links into it. Or it can
copy the channel into a hidden cause, which then has its links. Both may fit well, but their graphs mean nothing.
The cure is to let nothing act on these channels.
"""

import numpy as np
from scipy.special import chdtrc

from bayesfrac.discovery.averaging import Neighbourhood
from bayesfrac.discovery.explanation import Explanation, Guess
from bayesfrac.discovery.forms import ONE_STEP
from bayesfrac.discovery.regression import predictability
from bayesfrac.discovery.terms import LAGS
from bayesfrac.likelihood.periodogram import Periodogram

_UNPREDICTED, _PREDICTING, _BEYOND_DOUBT = 0.01, 1e-6, 1e-15
"""Levels of Granger's test."""
_COPY = 0.9
"""A share of a channel's power."""
_NEGLIGIBLE = 0.1
"""A response within the sample, in standard deviations of the innovations."""


def likely_inputs(alone: Guess, data: Periodogram) -> np.ndarray:
    """(channel,) True for those that predict another, and that the others do not predict.

    In a short recording a channel can pass for one by chance, so at least one must predict beyond all doubt.
    """
    n = alone.terms.n
    p = np.ones(n)
    for channel in np.flatnonzero(_granger_p(alone, data, np.ones(n, bool)) > _UNPREDICTED):
        p[channel] = _granger_p(alone, data, np.arange(n) == channel).min()
    return (p < _PREDICTING) & (p.min() < _BEYOND_DOUBT)


def misreads(best: Explanation, inputs: np.ndarray, data: Periodogram) -> bool:
    """Whether it describes one of the `inputs` by terms that cancel, or by a hidden cause that is just its copy."""
    edges = best.terms.coefficients(best.values)[:, : best.terms.n] != 0
    cancels = edges[..., 0].any(1) & edges[..., 1:].any((1, 2))
    is_copied = (best.spectrum(data).shares_of_causes() > _COPY).any(1)
    return bool((inputs & (cancels | is_copied)).any())


def through_ties(one: Neighbourhood) -> Neighbourhood:
    """With each input linked also to the channels that its targets reach within the same sample.

    Which of several tied channels it strikes first is seldom clear. But it is set from outside, so it moves them all.
    """
    centre, beliefs = one.centre, one.beliefs
    n, inputs = centre.terms.n, centre.terms.inputs
    if not inputs.any():
        return one
    ties = centre.terms.coefficients(centre.values)[:, :n, 0]
    at_once = np.eye(n) + ties if centre.form == ONE_STEP else np.linalg.inv(np.eye(n) - ties)
    reached = (abs(at_once) > _NEGLIGIBLE)[..., None]
    link, coefficients = beliefs.link.copy(), beliefs.coefficients.copy()
    link[:, inputs] = (reached * link[:, inputs]).max(1) * centre.terms.allowed[:, inputs]
    for source in np.flatnonzero(inputs):
        coefficients[:, source, 1:] = at_once @ coefficients[:, source, 1:]
    return one._replace(beliefs=beliefs._replace(link=link, coefficients=coefficients))


def _granger_p(alone: Guess, data: Periodogram, sources: np.ndarray) -> np.ndarray:
    """(target,) by the likelihood ratio, with Bartlett's correction."""
    freedom = LAGS * np.maximum((alone.terms.allowed & sources).sum(1), 1)
    samples = np.maximum(2 * data.count.sum() - freedom / 2, 0)
    return chdtrc(freedom, samples * predictability(alone, data, sources).clip(0))
