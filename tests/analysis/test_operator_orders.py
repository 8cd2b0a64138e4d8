"""The fractional difference and integral take orders beyond those that a model may have."""

import numpy as np
import pytest
from scipy.linalg import solve_triangular, toeplitz
from scipy.special import binom

import bayesfrac as bf


@pytest.mark.parametrize("memory", [None, 6])
@pytest.mark.parametrize("order", [-4.2, -2, -1.3, -1, 0, 0.5, 3.6])
def test_any_order_matches_the_binomial_series(order, memory):
    x = np.random.default_rng(0).standard_normal(60)
    lag = np.arange(len(x))
    weights = (-1.0) ** lag * binom(order, lag) if order >= 0 else binom(lag - order - 1, lag)
    operator = np.tril(toeplitz(np.where(lag <= (memory or len(x)), weights, 0)))
    np.testing.assert_allclose(bf.fractional_difference(x, order, memory), operator @ x, rtol=1e-8, atol=1e-10)
    inverse = solve_triangular(operator, x, lower=True)
    np.testing.assert_allclose(bf.fractional_integral(x, order, memory), inverse, rtol=1e-5, atol=1e-8)


def test_a_long_integral_keeps_the_digits_of_its_first_samples():
    x = np.random.default_rng(1).standard_normal((100_000, 2))
    orders = [-3.3, 1.2]
    start = bf.fractional_difference(x[:20], orders)
    np.testing.assert_allclose(bf.fractional_difference(x, orders)[:20], start, atol=1e-9)


def test_overflow_and_absurd_orders_are_refused():
    with pytest.raises(bf.OptionError, match="overflows"):
        bf.fractional_integral(np.ones(5000), 3, memory=1)
    with pytest.raises(bf.OptionError, match="between -20 and 20"):
        bf.fractional_difference(np.ones(5), 1e9)
