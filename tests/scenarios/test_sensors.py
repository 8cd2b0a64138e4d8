"""`rank_sensors`, against the Riccati equation, the exact filter and enumeration."""

from itertools import combinations, permutations

import numpy as np
import pytest
from oracles import dense_gaussian, random_params
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov
from what_if_cases import (
    NAMES,
    rich_fit,
    with_draws,
    with_redundant,
)

import bayesfrac as bf


def riccati_error(params, kept):
    system, noise, seen = params.A, np.eye(len(params.A)), np.eye(len(params.A))[list(kept)]
    sensors = np.diag(params.sensor_variance[list(kept)])
    before = solve_discrete_are(system.T, seen.T, noise, sensors)
    after = before - before @ seen.T @ np.linalg.solve(seen @ before @ seen.T + sensors, seen @ before)
    return np.sqrt(np.mean(np.diag(after) / np.diag(solve_discrete_lyapunov(system, noise))))


@pytest.mark.parametrize("seed", range(3))
def test_with_no_memory_the_errors_are_riccati_s_and_no_order_has_less_regret(seed):
    A = np.random.default_rng(seed).standard_normal((6, 6))
    params = bf.Params(np.zeros(6), 0.85 * A / abs(np.linalg.eigvals(A)).max(), n_latent=2, sensor_variance=0.2)
    errors = {frozenset(kept): riccati_error(params, kept) for k in range(1, 5) for kept in combinations(range(4), k)}
    best = [min(error for kept, error in errors.items() if len(kept) == k) for k in range(1, 5)]

    def along(order):
        return np.array([errors[frozenset(order[:k])] for k in range(1, 5)])

    table = bf.rank_sensors(params)
    np.testing.assert_allclose(table.error, along(table.channel.astype(int).tolist()), rtol=1e-4)
    least = min((along(order) / best).max() for order in permutations(range(4)))
    assert (table.error / best).max() == pytest.approx(least, rel=1e-4)


def test_with_memory_the_errors_are_those_of_the_dense_gaussian():
    params = random_params(0, n=3, m=1, p=0, lags=2)
    table, cov = bf.rank_sensors(params), dense_gaussian(params, 200)[1]
    order = table.channel.astype(int).tolist()
    for count in (1, 2):
        seen = np.isin(np.arange(800) % 4, order[:count])
        explained = cov[-4:, seen] @ np.linalg.solve(cov[np.ix_(seen, seen)], cov[seen, -4:])
        shares = 1 - np.diag(explained) / np.diag(cov)[-4:]
        expected = np.sqrt([shares.mean(), shares[order[count:]].mean(), shares[3]])
        np.testing.assert_allclose(table.iloc[count - 1, 1:].astype(float), expected, rtol=2e-3)


def test_a_wandering_network_is_ranked_and_an_exploding_one_refused():
    follower = bf.Params([0, 2, 0.3], [[0, 0.01, 0], [0, 0, 0], [0, 0, 0]])
    table = bf.rank_sensors(follower)
    assert "2" in table.channel[:2].tolist() and table.error[1] < 0.01 and table.error[2] == 0
    with pytest.raises(bf.OptionError, match="unstable"):
        bf.rank_sensors(follower.replace(A=np.eye(3)))


@pytest.mark.filterwarnings("ignore::bayesfrac.DataNotice")
def test_redundant_channels_come_last_and_a_posterior_has_intervals():
    table = bf.rank_sensors(with_draws(with_redundant(rich_fit()), 3))
    assert sorted(table.channel[:3]) == NAMES and table.channel[3:].tolist() == ["flat", "total"]
    assert ((table.lower < table.error) & (table.error < table.upper)).all()
    assert table.error.is_monotonic_decreasing and table.latent_error.iloc[-1] > 0
