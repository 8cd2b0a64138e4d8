"""Orders and links from filtered data, and from data with sensor noise. Writes filters.md."""

import warnings
from functools import partial

import numpy as np
import xarray as xr
from common import DATA, machine, remembered, table, write_page
from filter_cases import RATE, apply_filter
from systems import benchmark_network

import bayesfrac as bf

SYSTEMS, MANY_SYSTEMS, BAND = 10, 40, (1, 40)
FAR = 0.3
"""An error of an order that is this large has landed on the other peak."""
FIR, BUTTERWORTH = "FIR, zero-phase", "Butterworth, zero-phase"
EEG_RUNS, EEG_LAGS = ("S001R03", "S002R03", "S003R03", "S004R03", "S005R03"), 2


def notched(x):
    return apply_filter(apply_filter(x, (1, 70), FIR), 50, FIR)


def noisy(x):
    return x + 0.5 * np.random.default_rng(1).standard_normal(x.shape)


DAMAGE = {
    "clean": (lambda x: x, [{}]),
    "FIR, 1 to 40 Hz": (partial(apply_filter, edges=BAND, design=FIR), [{}, {"band": BAND}, {"band": "auto"}]),
    "Butterworth, 1 to 40 Hz": (
        partial(apply_filter, edges=BAND, design=BUTTERWORTH),
        [{}, {"band": BAND}, {"band": "auto"}],
    ),
    "FIR, 1 to 70 Hz, and a notch at 50": (notched, [{}, {"band": [(1, 48), (52, 70)]}, {"band": "auto"}]),
    "white sensor noise of sd 0.5": (noisy, [{}, {"sensor_noise": True}]),
}


def at_rate(x):
    return xr.DataArray(x, dims=("time", "channel"), attrs={"sfreq": RATE})


def errors(seed, damage, keywords):
    truth, data = benchmark_network(seed, n_latent=0, length=8000, n=4)
    fit = bf.fit(at_rate(damage(data.x.values)), **keywords)
    links = (fit.params.A - truth.A)[~np.eye(4, dtype=bool)]
    return [np.sqrt(np.mean((fit.params.alpha - truth.alpha) ** 2)), np.sqrt(np.mean(links**2)), fit.converged]


def simulated_row(name, damage, keywords):
    call = ", ".join(f"{key}={value!r}" for key, value in keywords.items()).replace("'", '"')
    runs = remembered(f"filters-{name}-{call}", lambda: [errors(seed, damage, keywords) for seed in range(SYSTEMS)])
    orders, links, _ = np.median(runs, axis=0)
    return [name, f"`{call}`" if call else "default", f"{orders:.2f}", f"{links:.3f}", sum(run[2] for run in runs)]


def order_errors(seed):
    """For each channel of the filter test."""
    truth, data = benchmark_network(seed, n_latent=0, length=8000, n=4)
    x = at_rate(apply_filter(data.x.values, BAND, FIR))
    mode, laplace = (bf.fit(x, band=BAND, method=method) for method in ("map", "laplace"))
    drawn = laplace.posterior["posterior"]["alpha"].values[0]
    low, high = np.quantile(drawn, [0.05, 0.95], axis=0)
    return {
        "mode": mode.params.alpha - truth.alpha,
        "mean": drawn.mean(0) - truth.alpha,
        "with self-coupling": mode.params.alpha - truth.alpha + np.diag(mode.params.A - truth.A),
        "covered": (low <= truth.alpha) & (truth.alpha <= high),
        "noted": np.full(4, "second peak" in mode.diagnose().table.index),
    }


def worst_cases():
    runs = [remembered(f"filters-orders-{seed}", partial(order_errors, seed)) for seed in range(MANY_SYSTEMS)]
    found = {name: np.array([run[name] for run in runs]) for name in runs[0]}
    far, noted = abs(found["mode"]) > FAR, found["noted"][:, 0]
    rows = []
    for label, name in (("the mode (MAP)", "mode"), ("the mean of Laplace's draws", "mean")):
        rmse = np.sqrt(np.mean(found[name] ** 2, axis=1))
        rows.append(
            [label, *(f"{value:.2f}" for value in (*np.quantile(rmse, [0.5, 0.9, 1]), np.mean(rmse**2) ** 0.5))]
        )
    return (
        f"## The orders of {MANY_SYSTEMS} networks",
        f"The same, with the FIR filter and `band={BAND}`. Each network has a root mean square error of its orders.",
        table(["estimate", "median", "90th percentile", "largest", "over all orders"], rows),
        f"The mode misses {far.sum()} of the {far.size} orders by over {FAR}, and {(found['mode'] < -FAR).sum()} of "
        "those are too low. Their self-coupling makes up for it: the sum of the two is off by only "
        f"{np.mean(found['with self-coupling'][far] ** 2) ** 0.5:.2f}. Orders alpha and 1 - alpha have the same second "
        "lag, so the likelihood has a peak near each, and the band often cannot tell which is right. "
        f"`diagnose()` notes a second peak in {noted[far.any(1)].sum()} of the {far.any(1).sum()} networks with such "
        f"a miss, and in {noted[~far.any(1)].sum()} of the other {(~far.any(1)).sum()}. Laplace's 90% intervals "
        f"hold {found['covered'].mean():.0%} of all orders, and {found['covered'][far].sum()} of the "
        f"{far.sum()} missed.",
    )


def eeg_orders(run):
    raw = bf.read(DATA / "eegmmidb" / f"{run}.edf", channels=range(12), stop=10_000).values
    versions = [at_rate(x[1000:9000]) for x in (raw, apply_filter(raw, BAND, FIR))]
    return [[bf.fit(x, lags=EEG_LAGS, band=band).params.alpha for x in versions] for band in (None, BAND)]


def eeg_row(run):
    whole, in_band = np.array(remembered(f"filters-{run}", partial(eeg_orders, run)))
    medians = [f"{np.median(orders):.2f}" for orders in (*whole, *in_band)]
    return [run, *medians, f"{abs(in_band[0] - in_band[1]).max():.3f}"]


def main():
    rows = [simulated_row(name, damage, one) for name, (damage, calls) in DAMAGE.items() for one in calls]
    write_page(
        "filters.md",
        "# Filters and sensor noise",
        f"Made by `python reports/scripts/filters.py` on {machine()}. The filters are MNE's, zero-phase, at their "
        "defaults. [filter_warning.md](filter_warning.md) measures how well they are recognised.",
        "## Simulations",
        f"The median root mean square error over {SYSTEMS} benchmark networks of 4 channels with no latent nodes "
        "(`systems.benchmark_network`), 8000 samples taken as 160 Hz. The data carries no filter settings, so "
        '`band="auto"` reads the spectrum.',
        table(["data", "fit", "orders", "links", f"converged, of {SYSTEMS}"], rows),
        *worst_cases(),
        "## Real EEG",
        f"The first 12 channels, 8000 samples and `lags={EEG_LAGS}`, before and after an FIR filter of 1 to 40 Hz. The "
        "first four columns are the median order. An order fitted on a band describes that band, so it need not be the "
        "one that all frequencies give.",
        table(
            ["run", "raw", "filtered", f"raw, `band={BAND}`", f"filtered, `band={BAND}`", "largest difference on it"],
            [eeg_row(run) for run in EEG_RUNS],
        ),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", bf.BayesfracWarning)
    main()
