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
from bayesfrac.dynamics.structure import ORDER_PRIOR, OWN_SD

ORDERS = np.linspace(*ORDER_BOUNDS, 151)
"""Close together, because a channel that wanders has a very narrow peak at 0, which is an alias of order 1."""


def memory_share(orders: np.ndarray, lags: int, memory: int | None) -> np.ndarray:
    """(..., lag): the part of a channel's own lag weights that its fractional difference gives."""
    return -psi(orders.ravel(), lags + 1, memory)[1:].T.reshape(*orders.shape, lags)


def plain_coupling(own_weights: np.ndarray, memory: int | None) -> np.ndarray:
    """(channel, order): the log prior of a channel's own coupling that each order implies.

    Orders a whole number apart can give the same lag weights (channel, lag). As in a single fit, the order that leaves
    the least to the coupling is the likeliest.
    """
    lags = own_weights.shape[1]
    coupling = own_weights[:, None] - memory_share(ORDERS, lags, memory)
    return -(coupling**2 @ np.arange(1, lags + 1)) / (2 * OWN_SD**2)


def order_probabilities(curves: np.ndarray, orders: np.ndarray = ORDERS) -> np.ndarray:
    """(..., order), from log-likelihoods over `orders` and the usual prior."""
    return softmax(curves - ((orders - ORDER_PRIOR.mean) / ORDER_PRIOR.sd) ** 2 / 2, axis=-1)
