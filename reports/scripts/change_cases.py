"""Recordings whose changes are known."""

import numpy as np
from planted import HALVINGS, LENGTH, unrelated
from systems import benchmark_network

import bayesfrac as bf

STEADY = ("benchmark", "benchmark, latent nodes left out", "orders 0.9 to 1.1", "pure long memory", "random walks")


def link_sets_in(seed, held_out=True):
    """Five unrelated people's EEG. Channel 0 begins to drive 1, and all double at another time. With the onset."""
    rng = np.random.default_rng([seed, 24])
    x = unrelated(rng, 5, held_out, HALVINGS[seed % 3])
    while abs(np.subtract(*(dates := rng.integers(LENGTH // 5, 4 * LENGTH // 5, 2)))) < LENGTH // 10:
        pass
    onset, doubling = dates
    x[onset:, 1] += 0.4 * x[onset - 1 : -1, 0]
    x[doubling:] *= 2
    return x, int(onset)


def steady(case, seed, length=2000):
    """Six channels that never change, and the keywords of their fit."""
    rng = np.random.default_rng([seed, STEADY.index(case)])
    if case.startswith("benchmark"):
        return benchmark_network(seed, length=length)[1].x.values, {"n_latent": 2 * (case == "benchmark")}
    if case == "orders 0.9 to 1.1":
        params = benchmark_network(seed, n_latent=0, length=10)[0].replace(alpha=rng.uniform(0.9, 1.1, 6))
    else:
        orders = rng.uniform(0.3, 1.0, 6) if case == "pure long memory" else np.ones(6)
        params = bf.Params(orders, np.zeros((6, 6)))
    return bf.simulate(params, length, seed=seed).x.values, {}


def shared_step(seed, size):
    """Five unlinked channels that all step by `size` noise standard deviations at sample 1200 of 2000."""
    rng = np.random.default_rng([seed, 25])
    params = bf.Params(rng.uniform(0.3, 0.8, 5), np.diag(rng.uniform(-0.8, -0.4, 5)))
    return bf.simulate(params, 2000, seed=seed).x.values + size * (np.arange(2000) >= 1200)[:, None]
