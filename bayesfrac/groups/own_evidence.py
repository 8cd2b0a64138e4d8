"""What one recording says of the pooled parameters by itself: their likelihood, with the fit's prior on them left out.

An order trades against its channel's own coupling along a curve, and in a short recording its likelihood has two peaks.
A Gaussian about one of them is biased, and the bias does not average out over subjects. So the two are taken apart:

- The *lag weights* of each pair are Gaussian. They are the whole effect of the source's sample at each lag: the
  coupling, and on the diagonal the fractional difference's own share too, `A[lag] - psi(order, lag)`.
- Each order's likelihood, which then rests on the lags beyond those, is kept as a curve over `ORDERS`.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from bayesfrac.dynamics.fractional import ORDER_BOUNDS, psi
from bayesfrac.dynamics.structure import ORDER_PRIOR

ORDERS = np.linspace(*ORDER_BOUNDS, 151)
"""Close together, because a channel that wanders has a very narrow peak at 0, which is an alias of order 1."""
VAGUE = 0.25
"""The precision left on each scaled coefficient, so that what the data cannot tell at all stays finite."""


class OwnEvidence(NamedTuple):
    """Each pair's and each order's margin, with every other parameter integrated out."""

    weights: np.ndarray  # (target, source, lag)
    covariance: np.ndarray  # (target, source, lag, lag)
    order_curves: np.ndarray  # (channel, order) log-likelihood, up to a constant

    def rescaled(self, scale: np.ndarray) -> "OwnEvidence":
        """For the channels times `scale`."""
        ratio = (scale[:, None] / scale)[..., None]
        return self._replace(weights=self.weights * ratio, covariance=self.covariance * ratio[..., None] ** 2)


def memory_share(orders: np.ndarray, lags: int, memory: int | None) -> np.ndarray:
    """(..., lag): the part of a channel's own lag weights that its fractional difference gives."""
    return -psi(orders.ravel(), lags + 1, memory)[1:].T.reshape(*orders.shape, lags)


def order_belief(curves: np.ndarray) -> np.ndarray:
    """(..., order) probabilities, from log-likelihoods over `ORDERS` and the usual prior."""
    return softmax(curves - ((ORDERS - ORDER_PRIOR.mean) / ORDER_PRIOR.sd) ** 2 / 2, axis=-1)
