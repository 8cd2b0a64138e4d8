"""The contest of `memory_contest` on a band of frequencies, by Whittle's likelihood of one channel alone."""

import numpy as np

from bayesfrac.analysis.memory_contest import DECAYS, ORDERS, Verdict, search, verdict
from bayesfrac.data.packing import interpolate
from bayesfrac.dynamics.fractional import gain
from bayesfrac.likelihood.periodogram import Bands, periodogram

_MOST_LAGS = 8
_NEWTON_STEPS = 30
_SELF_COUPLINGS = np.linspace(-1.2, 0.3, 61)


def band_contest(trials: list[np.ndarray], bands: Bands) -> Verdict:
    """The verdict on one channel's trials (time,), from the frequencies in `bands`."""
    spectrum = _BinnedSpectrum(trials, bands)
    with_lags = search(lambda orders: spectrum.differenced(orders) + spectrum.penalty, ORDERS)
    self_coupled = search(spectrum.self_coupled, ORDERS)
    moving_average = search(spectrum.moving_average, DECAYS)
    return verdict(min(with_lags, self_coupled), spectrum.differenced(np.arange(3.0)), moving_average)


class _BinnedSpectrum:
    """Scores models whose inverse spectrum is a given shape times that of an autoregression."""

    def __init__(self, trials: list[np.ndarray], bands: Bands) -> None:
        omega, count, power = periodogram([interpolate(trial[:, None]) for trial in trials], bands, _MOST_LAGS)
        self.omega = angle = omega[count > 0]
        self.weight = count[count > 0]
        self.power = power[count > 0, 0, 0].real / power.real.max()
        self.penalty = np.log(2 * self.weight.sum())
        self.delay = np.exp(-1j * angle)
        # An autoregression's inverse spectrum is a polynomial in cos(angle); this basis is well scaled on the band.
        position = np.interp(np.cos(angle), np.cos(angle[[-1, 0]]), [-1, 1])
        self.polynomials = np.polynomial.chebyshev.chebvander(position, min(_MOST_LAGS, len(angle) // 4))

    def differenced(self, orders: np.ndarray) -> np.ndarray:
        return self._bic(abs(gain(orders, self.omega, None).T) ** 2)

    def moving_average(self, decays: np.ndarray) -> np.ndarray:
        return self._bic(abs(1 - np.tanh(decays)[:, None] * self.delay) ** -2) + self.penalty

    def self_coupled(self, orders: np.ndarray) -> np.ndarray:
        """BIC (1, order) of the network's own form with one lag, in which the lag adds to the difference."""
        shapes = abs(gain(orders, self.omega, None).T - _SELF_COUPLINGS[:, None, None] * self.delay) ** 2
        return self._deviance(self._scaled(shapes)).min(0, keepdims=True) + 2 * self.penalty

    def _scaled(self, shapes: np.ndarray) -> np.ndarray:
        """The data's power over the model's, at the model's best level."""
        ratio = shapes * self.power
        return ratio / (ratio @ self.weight)[..., None] * self.weight.sum()

    def _deviance(self, ratio: np.ndarray) -> np.ndarray:
        return 2 * (ratio - np.log(ratio)) @ self.weight

    def _bic(self, shapes: np.ndarray) -> np.ndarray:
        """(lags, shape). The deviance is convex in the polynomial, so damped Newton steps find its least."""
        ratio = self._scaled(shapes)
        factor = np.ones_like(ratio)
        scores = [self._deviance(ratio)]
        for lags in range(1, self.polynomials.shape[1]):
            for _ in range(_NEWTON_STEPS):
                slopes = self.polynomials[:, : lags + 1] / factor[..., None]
                weighted = slopes.mT * self.weight
                step = np.linalg.pinv(weighted @ slopes, hermitian=True) @ weighted @ (1 - ratio * factor)[..., None]
                change = (slopes @ step)[..., 0]
                factor *= 1 + change / np.maximum(-2 * change.min(1, keepdims=True), 1)
                if abs(change).max() < 1e-3:
                    break
            scores.append(self._deviance(ratio * factor) + lags * self.penalty)
        return np.array(scores)
