"""How often `check_memory` claims long memory, rightly and wrongly. Writes memory_check.md."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from common import DATA, machine, remembered, table, timed, write_page
from scipy import signal
from systems import benchmark_network

import bayesfrac as bf
from bayesfrac.data.recording import as_recording

REPEATS = 50
BURN_IN = 2000


def noise(rng, length, width=1):
    return rng.standard_normal((length + BURN_IN, width))


def autoregression(rng, coefficients, length):
    return signal.lfilter([1], np.r_[1, -np.array(coefficients)], noise(rng, length), axis=0)[BURN_IN:]


def var(rng, width, lags, radius, length=2000, shocks=None):
    """A random VAR whose largest root has this modulus."""
    blocks = rng.standard_normal((lags, width, width)) / np.sqrt(width) / np.arange(1, lags + 1)[:, None, None]
    blocks[0] += np.eye(width)
    companion = np.vstack([np.hstack(blocks), np.eye(width * (lags - 1), width * lags)])
    blocks *= (radius / abs(np.linalg.eigvals(companion)).max()) ** np.arange(1, lags + 1)[:, None, None]
    x = noise(rng, length, width) if shocks is None else shocks((length + BURN_IN, width))
    stacked = np.hstack(blocks[::-1])
    for time in range(lags, len(x)):
        x[time] += stacked @ x[time - lags : time].ravel()
    return x[BURN_IN:]


def fractional(rng, order, length=2000):
    return bf.fractional_integral(noise(rng, length), order)[BURN_IN:]


def self_coupled(rng, coupling):
    return bf.simulate(bf.Params([0.4], [[coupling]]), 2000, seed=int(rng.integers(2**31))).x.values


def with_gaps(rng, x):
    return np.where(rng.random(x.shape) < 0.1, np.nan, x)


SHORT_MEMORY = {
    "White noise": lambda rng: autoregression(rng, [0], 2000),
    "AR(1), 0.1 to 0.9": lambda rng: autoregression(rng, [rng.uniform(0.1, 0.9)], 2000),
    "AR(1), 0.99": lambda rng: autoregression(rng, [0.99], 2000),
    "AR(1), 0.999": lambda rng: autoregression(rng, [0.999], 2000),
    "AR(1), 0.95, 200 samples": lambda rng: autoregression(rng, [0.95], 200),
    "Random walk": lambda rng: autoregression(rng, [1], 2000),
    "AR(2), 0.4 and 0.2, 500 samples": lambda rng: autoregression(rng, [0.4, 0.2], 500),
    "AR(1), 0.98, plus white noise": lambda rng: autoregression(rng, [0.98], 2000) + 2 * noise(rng, 2000)[BURN_IN:],
    "VAR(1), 3 channels, root 0.8": lambda rng: var(rng, 3, 1, 0.8),
    "VAR(2), 6 channels, root 0.995": lambda rng: var(rng, 6, 2, 0.995),
    "VAR(5), 4 channels, root 0.98": lambda rng: var(rng, 4, 5, 0.98),
    "VAR(2), 3 channels, root 0.99, t noise": lambda rng: var(
        rng, 3, 2, 0.99, shocks=lambda size: rng.standard_t(3, size)
    ),
    "VAR(2), 3 channels, root 0.99, 10% missing": lambda rng: with_gaps(rng, var(rng, 3, 2, 0.99)),
    "VAR(2), 3 channels, root 0.99, 20 trials": lambda rng: np.split(var(rng, 3, 2, 0.99), 20),
}
LONG_MEMORY = {
    "Order 0.4": lambda rng: fractional(rng, 0.4),
    "Order 0.4, 500 samples": lambda rng: fractional(rng, 0.4, 500),
    "Order 0.4, self-coupling -0.2": lambda rng: self_coupled(rng, -0.2),
    "Order 0.4, self-coupling -0.5": lambda rng: self_coupled(rng, -0.5),
    "Order 0.4, then AR(1) of 0.5": lambda rng: signal.lfilter([1], [1, -0.5], fractional(rng, 0.4), axis=0),
    "Order 0.4, 10% missing": lambda rng: with_gaps(rng, fractional(rng, 0.4)),
    "Order 0.4, 20 trials": lambda rng: np.split(fractional(rng, 0.4), 20),
    "Order 0.2": lambda rng: fractional(rng, 0.2),
    "Order 1.4": lambda rng: fractional(rng, 1.4),
    "Benchmark network, no latent nodes": lambda rng: benchmark_network(rng.integers(2**31), n_latent=0)[1].x.values,
}

BAND = (0.012, 0.18)
IN_A_BAND = {
    "AR(1), 0.99": lambda rng: autoregression(rng, [0.99], 8000),
    "AR(1), 0.98, plus white noise": lambda rng: autoregression(rng, [0.98], 8000) + 2 * noise(rng, 8000)[BURN_IN:],
    "VAR(2), 3 channels, root 0.99": lambda rng: var(rng, 3, 2, 0.99, 8000),
    "Order 0.4": lambda rng: fractional(rng, 0.4, 8000),
    "Order 1.4": lambda rng: fractional(rng, 1.4, 8000),
}


def claims(make, repeats=REPEATS, band=None):
    """The shares of recordings with any claim, and of channels with one.

    The verdict takes only the data and the band from a fit, so one fit lends the rest to every recording.
    """
    rng = np.random.default_rng(2)
    recordings = [make(rng) for _ in range(repeats)]
    fit = quick_fit(recordings[0])
    fits = (replace(fit, recording=as_recording(x), settings={**fit.settings, "band": band}) for x in recordings)
    found = [bf.check_memory(one).long_memory.to_numpy() for one in fits]
    return np.mean([(one.any(), one.mean()) for one in found], axis=0)


def band_claims(make):
    sos = signal.butter(4, [0.006, 0.25], "bandpass", fs=1, output="sos")
    return claims(lambda rng: signal.sosfiltfilt(sos, make(rng), axis=0), REPEATS // 2, [BAND])


def quick_fit(x):
    return bf.fit(x, alpha=0.4, method=bf.EM(max_iter=1))


def coverage():
    """How often a point estimate's 90% interval holds the true order."""
    inside = []
    for seed in range(REPEATS):
        truth, series = benchmark_network(seed, n_latent=0)
        found = bf.check_memory(bf.fit(series.x))
        inside += list((found.lower <= truth.alpha) & (truth.alpha <= found.upper))
    return np.mean(inside)


def real_series():
    series = {
        "Nile minima": pd.read_csv(DATA / "tables" / "nile_minima.csv").nile,
        "Northern hemisphere temperature": pd.read_csv(DATA / "long_memory" / "NhemiTemp.csv").NhemiTemp,
        "Log realised variance, AEX": np.log(pd.read_csv(DATA / "long_memory" / "realised_variance.csv").AEX),
    }
    rows = []
    for name, values in series.items():
        row = bf.check_memory(bf.fit(values.to_numpy(float), lags=0)).iloc[0]
        order = f"{row.order:.2f} ({row.lower:.2f} to {row.upper:.2f})"
        whittle = f"{row.whittle:.2f} ± {row.whittle_se:.2f}"
        rows.append([name, order, whittle, row.rival, f"{row.evidence:.1f}", "yes" if row.long_memory else "no"])
    return rows


def seconds():
    fit = quick_fit(bf.read(DATA / "eegmmidb" / "S002R03.edf", channels=list(range(12)), stop=6000))
    return timed(lambda: bf.check_memory(fit))[1]["cpu"]


def shares(key, cases, measure):
    rows = []
    for number, (name, make) in enumerate(cases.items()):
        found = remembered(f"memory_{key}_{number}", partial(measure, make))
        rows.append([name, *(f"{share:.0%}" for share in found)])
    return rows


def main():
    warnings.simplefilter("ignore", bf.BayesfracWarning)
    header = ["series", "claimed for any channel", "share of channels"]
    write_page(
        "memory_check.md",
        "# Is the long memory real?",
        f"How often `check_memory` claims long memory, over {REPEATS} simulations a row; a share near 10% has a "
        f"standard error of {100 * np.sqrt(0.09 / REPEATS):.0f} points. Series have 2,000 samples unless said. The "
        "threshold was set on other seeds.",
        "## Without long memory",
        table(header, shares("short", SHORT_MEMORY, claims)),
        "## With long memory",
        "Self-coupling damps the slowest frequencies, which brings a series nearer to an ARMA model.",
        table(header, shares("long", LONG_MEMORY, claims)),
        "## Within a band",
        f"{REPEATS // 2} series a row of 8,000 samples, filtered, and checked from {BAND[0]} to {BAND[1]} cycles a "
        "sample (2 to 29 Hz at 160 Hz). The band lacks the slow cycles that tell the two kinds of memory apart, so "
        "more evidence is asked for, and real long memory often goes unclaimed.",
        table(header, shares("band", IN_A_BAND, band_claims)),
        "## Real series",
        "Fitted with `lags=0`.",
        table(
            ["series", "order (90% interval)", "local Whittle", "rival", "evidence", "long memory"],
            remembered("memory_real", real_series),
        ),
        "## Intervals and time",
        f"On {REPEATS} benchmark networks without latent nodes, the approximate 90% intervals of the default fit held "
        f"{remembered('memory_coverage', coverage):.0%} of the true orders. The check took "
        f"{remembered('memory_seconds', seconds):.1f} s of processor time on 12 channels x 6,000 samples "
        f"({machine()}).",
    )


if __name__ == "__main__":
    main()
