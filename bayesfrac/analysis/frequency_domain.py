"""A model at given frequencies, in cycles a sample: what spectra and connectivity share."""

import numpy as np
import xarray as xr

from bayesfrac.data.band import slow_unit
from bayesfrac.dynamics.operator import operator_by_frequency
from bayesfrac.dynamics.params import Params, system_of

FREQUENCY = "frequency"


def coordinates(cycles: np.ndarray, rate: float | None) -> dict[str, xr.Variable]:
    """The frequencies as a result shows them: in Hz if the rate is known, and for slow data by the day or year too."""
    found = {FREQUENCY: xr.Variable(FREQUENCY, cycles * (rate or 1), {"units": "Hz" if rate else "cycles per sample"})}
    if rate and (slow := slow_unit(rate)):
        span, seconds = slow
        found[f"cycles_per_{span}"] = xr.Variable(FREQUENCY, cycles * rate * seconds)
    return found


def whitening(params: Params, cycles: np.ndarray) -> np.ndarray:
    """(frequency, N, N): the filter that turns the nodes into their shocks."""
    return operator_by_frequency(system_of(params), params.memory, 2 * np.pi * cycles)


def transfer(params: Params, cycles: np.ndarray) -> np.ndarray:
    """(frequency, n, N): the filter that carries every node's shocks to the channels."""
    return np.linalg.inv(whitening(params, cycles))[:, : params.n_observed]


def cross_spectrum(params: Params, shocks: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    """The channels' two-sided cross-spectra (frequency, n, n), from the shocks' covariance or cross-spectra.

    They are as the sensors show them, noise included.
    """
    carry = transfer(params, cycles)
    return carry @ shocks @ carry.conj().mT + np.diag(params.sensor_variance)


def power(cross: np.ndarray) -> np.ndarray:
    return np.einsum("fii->fi", cross).real.copy()


def coherence(cross: np.ndarray) -> np.ndarray:
    """Squared coherence; 0 where a channel has no power."""
    amplitude = np.sqrt(power(cross))
    scale = amplitude[:, :, None] * amplitude[:, None, :]
    return np.minimum(abs(cross) / np.where(scale > 0, scale, np.inf), 1) ** 2
