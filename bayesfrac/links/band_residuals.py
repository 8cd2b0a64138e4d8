"""The residuals of a model that was fitted by Whittle's likelihood: only the band's part of each series counts."""

import numpy as np

from bayesfrac.dynamics.fractional import delays
from bayesfrac.dynamics.operator import operator_by_frequency
from bayesfrac.dynamics.system import System
from bayesfrac.inference.problem import Problem
from bayesfrac.likelihood.periodogram import ALL_FREQUENCIES, band_index, taper
from bayesfrac.links.estimates import Residuals

SHORTEST_TRIAL = 5


def band_residuals(problem: Problem, system: System, trials: list[np.ndarray]) -> Residuals:
    """`trials` have no gaps. The series are tapered, and each channel's errors are made white on the band."""
    whole = [np.hstack(pair) for pair in zip(trials, problem.known, strict=True) if len(pair[0]) >= SHORTEST_TRIAL]
    series = np.concatenate([_errors_and_past(trial, problem, system) for trial in whole])
    share = 2 * sum(high - low for low, high in problem.bands or ALL_FREQUENCIES)
    power = float(np.mean(taper(max(problem.lengths)) ** 4))
    return Residuals(series[:, : system.n], series[:, system.n :], share * len(series) / power, share, power)


def step_waves(trial: np.ndarray, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Which Fourier frequencies are in the band, and there the transform of the trial's tapered first differences.

    The differences leak less than the levels do.
    """
    steps = np.diff(trial, axis=0)
    cycles = np.fft.rfftfreq(len(steps))
    inside = (band_index(cycles, problem.bands or ALL_FREQUENCIES) >= 0) & (cycles > 0)
    return inside, np.fft.rfft((steps - steps.mean(0)) * taper(len(steps))[:, None], axis=0)[inside]


def in_time(inside: np.ndarray, waves: np.ndarray, length: int) -> np.ndarray:
    """The series (time, column) that has these waves in the band, and nothing outside it."""
    spectrum = np.zeros((len(inside), waves.shape[1]), complex)
    spectrum[inside] = waves
    return np.fft.irfft(spectrum, length, axis=0)


def _errors_and_past(trial: np.ndarray, problem: Problem, system: System) -> np.ndarray:
    n, length = system.n, len(trial) - 1
    inside, steps = step_waves(trial, problem)
    omega = 2 * np.pi * np.flatnonzero(inside) / length
    by_lag = delays(omega, system.lags + 1).T[1:, :, None]
    x, known = np.split(steps / (1 - by_lag[0]), [n], axis=1)

    operator = operator_by_frequency(system, problem.structure.memory, omega)
    own = operator[:, :n, :n]
    from_latent = operator[:, :n, n:] @ np.linalg.inv(operator[:, n:, n:])
    own = own - from_latent @ operator[:, n:, :n]
    driven = by_lag[0] * known @ system.C.T
    errors = np.einsum("fij,fj->fi", own, x) - driven[:, :n] + np.einsum("fij,fj->fi", from_latent, driven[:, n:])
    variance = np.diag(system.sigma1)
    colour = variance + (abs(from_latent) ** 2).sum(-1) + abs(own) ** 2 @ np.diag(system.sensor_covariance())
    return in_time(inside, np.hstack([errors * np.sqrt(variance / colour), *(by_lag * x), by_lag[0] * known]), length)
