"""Simulated systems with known truth, shared by the studies and the tests."""

import numpy as np

import bayesfrac as bf


def benchmark_network(seed, spikes=False, n_latent=2, length=2000, n=6):
    """`n` observed nodes driven by latent ones, with unit noise and full memory. Returns (Params, Dataset).

    With `spikes`, two inputs each fire at 1% of steps, with size 8 to 12.
    """
    rng = np.random.default_rng(seed)

    def signed(low, high, shape):
        return rng.uniform(low, high, shape) * rng.choice([-1, 1], shape)

    while True:
        A = np.zeros((n + n_latent, n + n_latent))
        A[:n, :n] = signed(0.15, 0.3, (n, n)) * (rng.random((n, n)) < 0.2)
        A[:n, n:] = signed(0.3, 0.7, (n, n_latent))
        np.fill_diagonal(A, [*rng.uniform(-0.8, -0.4, n), *rng.uniform(-0.15, -0.08, n_latent)])
        B = np.vstack([rng.standard_normal((n, 2 * spikes)), np.zeros((n_latent, 2 * spikes))])
        alpha = [*rng.uniform(0.3, 0.8, n), *[0.6, 1.0][2 - n_latent :]]
        params = bf.Params(alpha, A, B / np.linalg.norm(B, axis=0), n_latent=n_latent)
        if params.is_stable:
            break
    u = signed(8, 12, (length, params.n_inputs)) * (rng.random((length, params.n_inputs)) < 0.01)
    u[-1] = 0
    return params, bf.simulate(params, length, u, seed)


def spike_scores(true, found):
    """Precision and recall of the steps at which any input fired."""
    true, found = (np.asarray(u).any(1) for u in (true, found))
    hits = (true & found).sum()
    return hits / max(found.sum(), 1), hits / max(true.sum(), 1)


def explained_variance(true, found):
    """The share of the true latent states' variance that a linear map of the fitted ones explains."""
    true, found = (np.asarray(z) - np.asarray(z).mean(0) for z in (true, found))
    left = true - found @ np.linalg.lstsq(found, true)[0]
    return 1 - (left**2).sum() / (true**2).sum()


def small_network(seed, length=400):
    """Two channels, one latent node and one Laplace input, with unit noise. Returns (Params, Dataset)."""
    rng = np.random.default_rng(seed)
    while True:
        A = np.diag([*rng.uniform(-0.6, -0.2, 2), rng.uniform(-0.2, -0.08)])
        A[[0, 1], [1, 0]] = rng.uniform(-0.2, 0.2, 2)
        A[:2, 2] = rng.uniform(0.3, 0.7, 2) * rng.choice([-1, 1], 2)
        B = [*rng.uniform(0.5, 1.0, 2) * rng.choice([-1, 1], 2), 0]
        params = bf.Params([*rng.uniform(0.3, 0.8, 2), rng.uniform(0.6, 1.0)], A, B, n_latent=1)
        if params.is_stable:
            return params, bf.simulate(params, length, "laplace", seed)
