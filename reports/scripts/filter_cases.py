"""Recordings with and without a filter, for the study of the filter warning. Simulations count as 160 Hz."""

from functools import cache

import mne
import numpy as np
import pandas as pd
from common import DATA
from scipy import signal

RATE = 160.0
LONGEST = 19_000


@cache
def eeg_runs(folder):
    """Each run as (time, channel) in microvolts, without the padding at its end."""
    paths = sorted((DATA / folder).glob("*.edf"))
    return [mne.io.read_raw_edf(path, verbose="error").get_data(units="uV").T[:LONGEST] for path in paths]


def eeg(rng, width, folder):
    runs = eeg_runs(folder)
    run = runs[rng.integers(len(runs))]
    return run[:, np.sort(rng.permutation(run.shape[1])[:width])]


def fractional_noise(rng, width, low, high):
    lag = np.arange(1, LONGEST)[:, None]
    weights = np.cumprod(np.vstack([np.ones(width), (lag - 1 + rng.uniform(low, high, width)) / lag]), axis=0)
    return signal.fftconvolve(rng.standard_normal((LONGEST, width)), weights, axes=0)[:LONGEST]


def rhythms(rng, width):
    """A VAR whose channels share one to three sharp rhythms, each channel driving the next."""
    poles = rng.uniform(0.9, 0.995, 3) * np.exp(2j * np.pi * rng.uniform(0.02, 0.45, 3))
    poles = poles[: rng.integers(1, 4)]
    denominator = np.poly(np.r_[poles, poles.conj()]).real
    x = signal.lfilter([1], denominator, rng.standard_normal((LONGEST, width)), axis=0)
    x[1:, 1:] += 0.3 * signal.lfilter([1], [1, -0.5], x[:-1, :-1], axis=0)
    return x


def hum(rng, width):
    phase = 2 * np.pi * rng.choice([50, 60]) / RATE * np.arange(LONGEST)[:, None] + rng.uniform(0, 6, width)
    return fractional_noise(rng, width, 0.3, 1.0) + 10 ** rng.uniform(0, 2) * np.sin(phase)


SIMULATIONS = {
    "orders 0 to 1": lambda rng, width: fractional_noise(rng, width, 0, 1),
    "smooth, orders 1.8 to 2.4": lambda rng, width: fractional_noise(rng, width, 1.8, 2.4),
    "anti-persistent, orders -0.5 to -0.2": lambda rng, width: fractional_noise(rng, width, -0.5, -0.2),
    "VAR with sharp rhythms": rhythms,
    "mains hum": hum,
}


def other_series():
    """Real series that nobody filtered, by name."""
    found = {}
    for name in ["networks/danube", "networks/flood", "networks/three_rivers", "tables/nile_minima"]:
        found[name] = pd.read_csv(DATA / f"{name}.csv").iloc[:, 1:].select_dtypes("number")
    for name in ["NhemiTemp", "sealevel", "realised_variance"]:
        found[name] = pd.read_csv(DATA / "long_memory" / f"{name}.csv").select_dtypes("number")
    found["sealevel"] = found["sealevel"][["Sea"]]
    found["NhemiTemp"] = found["NhemiTemp"].iloc[:, -1:]
    found["realised_variance"] = np.log(found["realised_variance"].where(found["realised_variance"] > 0))
    for country in ["us", "uk", "fr"]:
        prices = np.loadtxt(DATA / "long_memory" / f"cpi_{country}.dat", ndmin=2)[:, -1:]
        found[f"cpi_{country}"] = np.diff(np.log(prices), axis=0)
    return {name: np.asarray(values, dtype=float) for name, values in found.items()}


DESIGNS = {
    "FIR, zero-phase": {},
    "FIR, causal": {"phase": "minimum"},
    "Butterworth, zero-phase": {"method": "iir"},
    "Butterworth, causal": {"method": "iir", "phase": "forward"},
}
KINDS = {
    "band-pass": [(1, 40), (0.5, 45), (1, 30), (8, 30), (4, 40), (0.1, 20), (8, 13)],
    "low-pass": [(None, 40), (None, 30), (None, 50), (None, 15)],
    "high-pass": [(0.5, None), (1, None), (2, None), (4, None)],
    "notch": [50, 60],
}


def apply_filter(x, edges, design):
    """MNE's filter at its defaults. `edges` is (low, high) or the frequency of a notch, in Hz."""
    options = {**DESIGNS[design], "verbose": "error"}
    if np.ndim(edges):
        return mne.filter.filter_data(x.T, RATE, *edges, **options).T
    return mne.filter.notch_filter(x.T, RATE, edges, **options).T


@cache
def gain(edges, design):
    """Frequencies, and the filter's gain at each in decibels."""
    impulse = np.zeros((2**15, 1))
    impulse[2**14] = 1
    response = np.fft.rfft(apply_filter(impulse, edges, design)[:, 0])
    return np.fft.rfftfreq(len(impulse)), 20 * np.log10(abs(response) + 1e-15)


def as_edf(x):
    """Rounded to 16 bits over a range ten times as wide as the signal's."""
    step = 10 * np.ptp(x, axis=0) / 2**16
    return np.round(x / step) * step
