"""Slow, plain computations that share no code with the package."""

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

import bayesfrac as bf


def psi(alpha, length, memory=None):
    table = np.zeros((length, len(alpha)))
    table[0] = 1
    for j in range(1, length if memory is None else min(length, memory + 1)):
        table[j] = table[j - 1] * (j - 1 - np.asarray(alpha)) / j
    return table


def dense_operator(params, length):
    """L in L s = B u + e, with s stacked by time."""
    nodes, n = len(params.alpha), params.n_observed
    blocks = [np.diag(row) for row in psi(params.alpha, length + len(params.A_lags) + 2, params.memory)]
    blocks[1] = blocks[1] - params.A
    for k, matrix in enumerate(params.A_lags, start=2):
        blocks[k][:n, :n] -= matrix
    operator = np.zeros((length, nodes, length, nodes))
    for lag in range(length):
        operator[np.arange(lag, length), :, np.arange(length - lag)] = blocks[lag]
    return operator.reshape(length * nodes, -1)


def dense_gaussian(params, length, inputs=None, known=None, noise=None):
    """Mean (time, node) and covariance of the stacked states, as seen.

    `noise` (time, node, node) overrides the model's.
    """
    drive = np.zeros((length, len(params.alpha)))
    if inputs is not None:
        drive[1:] += inputs[:-1] @ params.B.T
    if known is not None:
        drive[1:] += (known[:-1] - params.known_mean) @ params.C.T
    inverse = np.linalg.inv(dense_operator(params, length))
    noise = [block_diag(params.sigma1, params.sigma2)] * length if noise is None else noise
    mean = (inverse @ drive.ravel()).reshape(drive.shape)
    mean[:, : params.n_observed] += params.mean
    sensors = np.tile(np.r_[params.sensor_variance, np.zeros(params.n_latent)], length)
    return mean, inverse @ block_diag(*noise) @ inverse.T + np.diag(sensors)


def _seen(params, x):
    states = np.hstack([x, np.full((len(x), params.n_latent), np.nan)]).ravel()
    return states, np.isfinite(states)


def dense_log_likelihood(params, x, inputs=None, known=None):
    mean, cov = dense_gaussian(params, len(x), inputs, known)
    states, seen = _seen(params, x)
    return multivariate_normal(mean.ravel()[seen], cov[np.ix_(seen, seen)]).logpdf(states[seen])


def dense_conditional(params, x, inputs=None, known=None, noise=None):
    """Mean and standard deviation (time, node) of all states given the entries of x that are not NaN."""
    mean, cov = dense_gaussian(params, len(x), inputs, known, noise)
    states, seen = _seen(params, x)
    gain = np.linalg.solve(cov[np.ix_(seen, seen)], cov[seen]).T
    variance = np.maximum(np.diag(cov) - (gain * cov[:, seen]).sum(1), 0)
    return mean + (gain @ (states - mean.ravel())[seen]).reshape(mean.shape), np.sqrt(variance).reshape(mean.shape)


def random_params(seed, n=2, m=1, p=1, lags=1, memory=None, k=0):
    """A stable system with correlated noise, feedback, and inputs that reach every node."""
    rng = np.random.default_rng(seed)

    def covariance(size):
        root = np.eye(size) + 0.3 * rng.standard_normal((size, size))
        return root @ root.T + 0.1 * np.eye(size)

    while True:
        params = bf.Params(
            rng.uniform(0.1, 1.2, n + m),
            0.2 * rng.standard_normal((n + m, n + m)) - 0.4 * np.eye(n + m),
            rng.standard_normal((n + m, p)),
            covariance(n),
            covariance(m),
            rng.standard_normal(n),
            0.08 * rng.standard_normal((lags - 1, n, n)),
            memory,
            rng.standard_normal((n + m, k)),
            rng.standard_normal(k),
        )
        if params.is_stable:
            return params


def dense_sample(params, length, seed):
    """x (time, channel), from rest and with no inputs."""
    noise = block_diag(params.sigma1, params.sigma2)
    shocks = np.random.default_rng(seed).multivariate_normal(np.zeros(len(noise)), noise, length)
    states = np.linalg.solve(dense_operator(params, length), shocks.ravel()).reshape(length, -1)
    return states[:, : params.n_observed] + params.mean
