"""A channel's order as a likelihood over a grid, apart from its lag weights.

An order trades against its channel's own coupling along a curve, and in a short recording its likelihood has two peaks.
A Gaussian about one of them is biased. So the two are taken apart:

- The *lag weights* of each pair are Gaussian. They are the whole effect of the source's sample at each lag: the
  coupling, and on the diagonal the fractional difference's own share too, `A[lag] - psi(order, lag)`.
- Each order's likelihood, which then rests on the lags beyond those, is kept as a curve over `ORDERS`.
"""

import numpy as np
from scipy.special import softmax

from bayesfrac.dynamics.fractional import ORDER_BOUNDS, psi
from bayesfrac.dynamics.structure import ORDER_PRIOR

ORDERS = np.linspace(*ORDER_BOUNDS, 151)
"""Close together, because a channel that wanders has a very narrow peak at 0, which is an alias of order 1."""


def memory_share(orders: np.ndarray, lags: int, memory: int | None) -> np.ndarray:
    """(..., lag): the part of a channel's own lag weights that its fractional difference gives."""
    return -psi(orders.ravel(), lags + 1, memory)[1:].T.reshape(*orders.shape, lags)


def order_probabilities(curves: np.ndarray) -> np.ndarray:
    """(..., order), from log-likelihoods over `ORDERS` and the usual prior."""
    return softmax(curves - ((ORDERS - ORDER_PRIOR.mean) / ORDER_PRIOR.sd) ** 2 / 2, axis=-1)
