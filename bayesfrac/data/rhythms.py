"""Tell a spectrum that rhythms shaped from one that a filter did."""

import numpy as np

from bayesfrac.data.log_spectrum import LogSpectrum

_LAGS = 8
_RADIUS = 0.89
_QUALITY = 2.0  # The sharpest pole of a fourth-order Butterworth filter has 1.3.
_MISFIT = 1.2  # dB, root mean square, beyond the noise


def is_only_rhythms(spectrum: LogSpectrum) -> bool:
    """Whether a short autoregression with a sharp peak explains the whole spectrum. Peaks too have steep sides."""
    power = 10 ** ((spectrum.level - spectrum.level.max()) / 10)
    power[0] = power[1]
    covariance = np.fft.irfft(np.r_[power, power[-1]], spectrum.length)
    lag = np.arange(_LAGS)
    coefficients = np.linalg.lstsq(covariance[abs(lag[:, None] - lag)], covariance[lag + 1])[0]
    poles = np.roots(np.r_[1, -coefficients])
    if not ((abs(poles) > _RADIUS) & (np.angle(poles) > 2 * _QUALITY * (1 - abs(poles)))).any():
        return False
    whitening = abs(np.fft.rfft(np.r_[1, -coefficients], spectrum.length))[: len(power)]
    left = LogSpectrum(spectrum.level + 20 * np.log10(whitening + 1e-15), spectrum.length)
    frequency, level = left.coarse()
    bins = np.gradient(frequency) * spectrum.length
    return bool(level.var() < _MISFIT**2 + 1.5 * np.mean(spectrum.noise() ** 2 / bins))
