"""Orders and links from filtered data, and from data with sensor noise. Writes filters.md."""

import warnings
from functools import partial

import numpy as np
import xarray as xr
from common import DATA, machine, remembered, table, write_page
from filter_cases import RATE, apply_filter
from systems import benchmark_network

import bayesfrac as bf

SYSTEMS, BAND = 10, (1, 40)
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
