"""How probable each link is, given its own evidence and what its two channels share within one sample.

A link that is quick beside the sampling shows twice: at the lags, and in the errors that the channels share. Mixing at
the sensors shows only in the second. So how much the one says of the other is learned, from all pairs together.
"""

import numpy as np
from scipy.special import chdtri, expit, log_expit, softmax

_BASE_ODDS = np.linspace(-5, 3, 17)
_SLOPES = np.linspace(0, 4, 9)
_BASE_MEAN, _BASE_SD = -1.0, 1.5
_SLOPE_SD = 1.5
_PRESENT_VARIANCE = 10.0
"""Of the normal score of a link that is present. An absent one's is 1."""


def inclusion_probability(p: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """(pair,). The prior log odds of a link are a line in the size of `shared`, which is integrated out on a grid."""
    squared_scores = chdtri(1, np.maximum(p, 1e-100))
    log_bayes_factors = (squared_scores * (1 - 1 / _PRESENT_VARIANCE) - np.log(_PRESENT_VARIANCE)) / 2
    size = abs(shared) - abs(shared).mean()
    size /= max(size.std(), 1e-12)
    base, slope = (grid.reshape(-1, 1) for grid in np.meshgrid(_BASE_ODDS, _SLOPES))
    prior_odds = base + slope * size
    evidence = np.logaddexp(log_expit(prior_odds) + log_bayes_factors, log_expit(-prior_odds)).sum(1, keepdims=True)
    belief = softmax(evidence - ((base - _BASE_MEAN) / _BASE_SD) ** 2 / 2 - (slope / _SLOPE_SD) ** 2 / 2)
    return (belief * expit(prior_odds + log_bayes_factors)).sum(0)
