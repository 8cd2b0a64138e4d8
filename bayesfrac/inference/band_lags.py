"""`lags="auto"` on a band. Forecasts would reward the lags that describe the filter, so the band's spectrum decides."""

import numpy as np
from scipy.optimize import least_squares

from bayesfrac.dynamics.fractional import gain
from bayesfrac.dynamics.structure import ORDER_PRIOR
from bayesfrac.inference.problem import Problem

_CHARGE = 3.0
"""For each lag of each channel, in deviance. Akaike's 2 would take a spare lag too often with few channels."""
_PATIENCE = 3


def choose_band_lags(problem: Problem, choices: list[int]) -> int:
    """The lags with which the channels' own equations best describe their own spectra, after a charge for each."""
    data = problem.with_lags(choices[-1]).periodogram()
    used = data.count > 0
    n = problem.structure.n
    powers = np.einsum("fii->if", data.power[used]).real[:n]
    channels = [_Channel(data.omega[used], data.count[used], power, problem.structure.memory) for power in powers]
    scores = []
    for lags in choices:
        scores.append(sum(channel.deviance(lags) for channel in channels) + _CHARGE * n * lags)
        if len(scores) - np.argmin(scores) > _PATIENCE:
            break
    return choices[np.argmin(scores)]


class _Channel:
    """Its parameters are its order, then its coupling to its own lags. A fit starts from the last, and from zero."""

    def __init__(self, omega: np.ndarray, count: np.ndarray, power: np.ndarray, memory: int | None) -> None:
        self.omega = omega
        self.count = count
        self.power = np.maximum(power, 1e-12 * power.max())
        self.memory = memory
        self.parameters = np.array([ORDER_PRIOR.mean])

    def deviance(self, lags: int) -> float:
        delays = np.exp(-1j * self.omega[:, None] * np.arange(1, lags + 1))
        starts = np.pad(self.parameters, (0, lags + 1 - len(self.parameters))), np.zeros(lags + 1)
        results = (least_squares(self._residuals, start, args=(delays,), ftol=1e-4, max_nfev=50) for start in starts)
        result = min(results, key=lambda one: one.cost)
        self.parameters = result.x
        return float(2 * result.cost)

    def _residuals(self, parameters: np.ndarray, delays: np.ndarray) -> np.ndarray:
        """Their squares add up to Whittle's deviance, and a standard normal prior's."""
        whitening = gain(parameters[:1], self.omega, self.memory)[:, 0] - delays @ parameters[1:]
        ratio = self.power * abs(whitening) ** 2
        log_ratio = np.log(ratio / np.average(ratio, weights=self.count))
        misfit = 2 * self.count * np.maximum(np.expm1(log_ratio) - log_ratio, 0)
        return np.r_[np.sign(log_ratio) * np.sqrt(misfit), parameters]
