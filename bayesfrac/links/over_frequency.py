"""The links without their prior for a fit with `band` or `sensor_noise`: a Newton step on Whittle's likelihood."""

import jax
import numpy as np

from bayesfrac.data.packing import interpolate
from bayesfrac.dynamics.precision import float64
from bayesfrac.dynamics.rows import table_of
from bayesfrac.dynamics.stability import characteristic
from bayesfrac.dynamics.system import System
from bayesfrac.inference.estimate import Estimate
from bayesfrac.inference.gaussian import DenseGaussian, check_gaussian_size
from bayesfrac.inference.problem import Problem
from bayesfrac.likelihood.periodogram import ALL_FREQUENCIES, band_index, taper
from bayesfrac.likelihood.whittle import whittle_log_likelihood
from bayesfrac.links.unshrunk import Leverage, Unshrunk, by_source, inverse_root

_PRIOR_SHARE = 1e-3
"""A band cannot tell every lag from the others, so a trace of the prior stays."""
_SHORTEST_TRIAL = 5


def unshrunk_over_frequency(problem: Problem, estimate: Estimate) -> Unshrunk:
    check_gaussian_size(problem)
    n, lags = problem.structure.n, problem.structure.lags
    gaussian = DenseGaussian(problem, estimate, _PRIOR_SHARE)
    root = inverse_root(gaussian.add_prior(gaussian.likelihood_precision()))
    step = root @ (root.T @ _gradient(gaussian))

    places = by_source(gaussian.place[:n, : n * lags], n)
    free = problem.structure.free[:n, :n]
    estimates = by_source(estimate.system.lagged_coupling(), n) + step[places] * free[..., None]
    covariance = np.array([root[of_target] @ root[of_target].mT for of_target in places])

    trials = [interpolate(trial) for trial in problem.trials if len(trial) >= _SHORTEST_TRIAL]
    pieces = [_in_band(trial, problem, estimate.system) for trial in trials]
    errors, past = (np.concatenate(series) for series in zip(*pieces, strict=True))
    past_root = inverse_root(past.T @ past)
    basis = past @ past_root
    influence = by_source(basis @ past_root.T, n)
    share = 2 * sum(high - low for low, high in problem.bands or ALL_FREQUENCIES)
    fading = float(np.mean(taper(max(problem.lengths)) ** 4))
    freedom = share * len(errors) / fading
    noise = slice(len(gaussian.row), len(gaussian.row) + n * (n + 1) // 2)
    ties = _noise_ties(estimate.system.sigma1, step[noise], root[noise]) if problem.structure.noise == "full" else None
    return Unshrunk(estimates, covariance, errors, influence, Leverage.of(basis), freedom, share, fading, ties)


def _noise_ties(sigma1: np.ndarray, step: np.ndarray, root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Within a band, lags can stand in for what is shared at once. Only the model's covariance allows for that."""
    precision = np.linalg.inv(sigma1)
    size = np.sqrt(np.diag(precision))
    one, other = (precision[:, index] / size[:, None] for index in np.tril_indices(len(sigma1)))
    slopes = one[:, None] * other + other[:, None] * one
    variance = (slopes @ (root @ root.T) * slopes).sum(-1)
    return slopes @ step - precision / np.outer(size, size), variance


@float64
def _gradient(gaussian: DenseGaussian) -> np.ndarray:
    """Of the log posterior, laid out as the Gaussian's vector is."""
    problem = gaussian.problem
    slope = jax.jit(jax.grad(whittle_log_likelihood), static_argnums=1)
    by = System(*map(np.asarray, slope(gaussian.system, problem.structure.memory, problem.periodogram())))
    by_table = table_of(by) - gaussian.beliefs.pull(gaussian.table)
    by_noise = by.sigma1 + by.sigma1.T
    by_noise = by_noise[np.tril_indices(by.n)] if problem.structure.noise == "full" else np.diag(by_noise)
    return np.r_[by_table[gaussian.row, gaussian.column], by_noise, by.sensor_variance]


def _in_band(trial: np.ndarray, problem: Problem, system: System) -> tuple[np.ndarray, np.ndarray]:
    """The band's part of one trial's errors, made white there, and of its past. Both are tapered."""
    n, length = system.n, len(trial) - 1
    cycles = np.fft.rfftfreq(length)
    inside = (band_index(cycles, problem.bands or ALL_FREQUENCIES) >= 0) & (cycles > 0)
    delay = np.exp(-2j * np.pi * cycles[inside, None])
    steps = np.diff(trial, axis=0)  # They leak less than the levels do.
    waves = np.fft.rfft((steps - steps.mean(0)) * taper(length)[:, None], axis=0)[inside] / (1 - delay)

    whitening = characteristic(system, problem.structure.memory, -2j * np.pi * cycles[inside])
    own = whitening[:, :n, :n]
    carry = own @ np.linalg.inv(whitening)[:, :n]
    colour = np.einsum("fij,jk,fik->fi", carry, system.noise(), carry.conj()).real
    colour += abs(own) ** 2 @ np.diag(system.sensor_covariance())
    errors = np.einsum("fij,fj->fi", own, waves) * np.sqrt(np.diag(system.sigma1) / colour)
    past = [waves * delay**lag for lag in range(1, system.lags + 1)]

    spectrum = np.zeros((len(cycles), n * (1 + system.lags)), complex)
    spectrum[inside] = np.hstack([errors, *past])
    series = np.fft.irfft(spectrum, length, axis=0)
    return series[:, :n], series[:, n:]
