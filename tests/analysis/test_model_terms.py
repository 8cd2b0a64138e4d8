"""The analyses heed the band, the sensor noise and the parts of the mean."""

from dataclasses import replace

import numpy as np
from given_fits import given_fit
from scipy import signal

import bayesfrac as bf


def test_sensor_noise_adds_its_variance_to_the_spectrum_and_lowers_coherence():
    clean = bf.Params([0.4, 0.3], [[-0.5, 0], [0.5, -0.5]])
    noisy = clean.replace(sensor_variance=[0.5, 2.0])
    added = bf.spectra(given_fit(noisy))["model"] - bf.spectra(given_fit(clean))["model"]
    np.testing.assert_allclose(added[:-1], np.broadcast_to([1.0, 4.0], added[:-1].shape))
    lowered, whole = (bf.connectivity(given_fit(params), "coherence")["mean"][:, 0, 1] for params in (noisy, clean))
    assert (lowered < whole).all()


def test_a_band_in_hertz_gives_frequencies_inside_it():
    fit = given_fit(bf.Params([0.4, 0.3], -0.5 * np.eye(2)), band=[[2, 30]])
    fit = replace(fit, recording=replace(fit.recording, sfreq=100.0))
    frequency = bf.connectivity(fit, "pdc")["frequency"]
    assert frequency.min() > 2 and np.isclose(frequency.max(), 30)


def test_a_fitted_trend_and_season_pass_neither_for_power_nor_for_memory():
    time = np.arange(1500)
    noise = signal.lfilter([1], [1, -0.5], np.random.default_rng(0).standard_normal(len(time)))
    fit = bf.fit(noise + time / 200 + 3 * np.sin(2 * np.pi * time / 16), trend=1, period=16)
    spectra = bf.spectra(fit, segment=64)
    assert (spectra["data"] / spectra["model"]).max() < 2
    memory = bf.check_memory(fit).iloc[0]
    assert not memory.long_memory and abs(memory.whittle) < 0.2
