"""Filters are found, with bands inside their flat part, and unfiltered series are left alone."""

import numpy as np
import pytest
from scipy import signal

from bayesfrac.data.passband import find_passband


def red_noise(length=4000, width=3, seed=0):
    return signal.lfilter([1], [1, -0.8], np.random.default_rng(seed).standard_normal((length, width)), axis=0)


def assert_flat(bands, sos, passes):
    frequency = np.concatenate([np.linspace(low, high, 200) for low, high in bands])
    assert passes * abs(20 * np.log10(abs(signal.sosfreqz(sos, frequency, fs=1)[1]))).max() < 1


@pytest.mark.parametrize("passes", [1, 2])
@pytest.mark.parametrize(
    ("kind", "edges", "count", "inside"),
    [
        ("lowpass", 0.25, 1, (0.01, 0.15)),
        ("highpass", 0.01, 1, (0.04, 0.5)),
        ("bandpass", (0.01, 0.25), 1, (0.04, 0.15)),
        ("bandstop", (0.31, 0.316), 2, (0.01, 0.28)),
    ],
)
def test_bands_lie_in_the_flat_part_of_a_butterworth_filter(kind, edges, count, inside, passes):
    sos = signal.butter(4, edges, kind, fs=1, output="sos")
    run = signal.sosfilt if passes == 1 else signal.sosfiltfilt
    bands = find_passband([run(sos, red_noise(), axis=0)])
    assert len(bands) == count
    assert bands[0][0] <= inside[0] < inside[1] <= bands[0][1]
    assert_flat(bands, sos, passes)


def test_trials_gaps_units_and_dead_channels_do_not_hide_a_filter():
    sos = signal.butter(4, 0.2, fs=1, output="sos")
    x = signal.sosfiltfilt(sos, red_noise(), axis=0) * [1e-150, 1, 1e150]
    gappy = x.copy()
    gappy[::400, 0] = gappy[1000:1100] = np.nan
    dead = np.column_stack([x, np.full(len(x), 7.0), np.full(len(x), np.nan)])
    for trials in ([gappy], [dead], np.split(x, 25), np.split(x, [10, 700, 2500])):
        assert_flat(find_passband(trials), sos, 2)


@pytest.mark.parametrize("length", [100, 600, 5000])
def test_dynamics_are_not_taken_for_a_filter(length):
    noise = np.random.default_rng(length).standard_normal((length + 3000, 3))
    poles = 0.98 * np.exp(2j * np.pi * np.array([0.06, -0.06, 0.12, -0.12]))
    lag = np.arange(1, 500)
    gappy = red_noise(len(noise))
    gappy[noise > 1] = np.nan
    series = {
        "white": noise,
        "order 2": noise.cumsum(0).cumsum(0),
        "order -0.45": signal.lfilter(np.cumprod(np.r_[1, (lag - 1.45) / lag]), [1], noise, axis=0),
        "two rhythms": signal.lfilter([1], np.poly(poles).real, noise, axis=0),
        "hum": noise + 50 * np.sin(2.3 * np.arange(len(noise)))[:, None],
        "gaps": gappy,
    }
    assert [name for name, x in series.items() if find_passband([x[-length:]])] == []


def test_data_with_no_spectrum_has_no_filter():
    for trials in ([], [np.zeros((0, 2))], [red_noise(20)], [np.ones((500, 2))], [np.full((500, 1), np.nan)]):
        assert find_passband(trials) is None
