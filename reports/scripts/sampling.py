"""NUTS on real recordings, with Laplace beside it, and how well each method recovers the coupling."""

import warnings
from functools import partial

import numpy as np
from common import DATA, machine, remembered, table, timed, write_page
from systems import benchmark_network, spike_scores

import bayesfrac as bf
from bayesfrac.results.arviz_adapter import chain_statistics

NETWORKS = 10
CONSTRAINED = {"n_latent": 2, "feedback": False, "noise": "diagonal"}


def link_widths(fit):
    """Of the 90% intervals of the effects of each channel on each other, at every lag."""
    posterior = fit.posterior["posterior"]
    coupling = np.concatenate([posterior["A11"].values[:, :, None], posterior["A_lags"].values], axis=2)
    return np.diff(np.quantile(coupling[..., ~np.eye(fit.rank, dtype=bool)], [0.05, 0.95], axis=(0, 1)), axis=0).ravel()


def sampled(data, **keywords):
    fit, seconds = timed(lambda: bf.fit(data, method="nuts", **keywords))
    posterior, stats = fit.posterior["posterior"], fit.posterior["sample_stats"]
    found = {check.name: check.value for check in fit.checks}
    links = [posterior[name].values.reshape(*stats["lp"].shape, -1) for name in ("A11", "A_lags") if name in posterior]
    main = np.concatenate([posterior["alpha"].values[..., : fit.rank], *links], axis=2)
    rhat, bulk, _ = chain_statistics(main[..., main.std((0, 1)) > 0])
    found |= {"main R-hat": rhat.max(), "main ESS": bulk.min(), "converged": fit.converged, **seconds}
    found |= {
        "transitions": stats.sizes["draw"] * int(stats.attrs["thinning"]),
        "steps": stats["n_steps"].values.mean(),
    }
    return fit, found


def eeg():
    data = bf.read(DATA / "eegmmidb" / "S001R03.edf", channels=range(12), start=1000, stop=3000)
    model = {"n_latent": 2, "lags": 4, "feedback": False}
    fit, found = sampled(data, **model)
    laplace, seconds = timed(lambda: bf.fit(data, method="laplace", **model))
    ratios = link_widths(laplace) / link_widths(fit)
    return found | {
        "widths": np.quantile(ratios, [0, 0.5, 1]),
        "within": np.mean(abs(ratios - 1) <= 0.2),
        "laplace": {**seconds, "message": laplace.message},
    }


def nile():
    fit, found = sampled(DATA / "tables" / "nile_minima.csv", lags=0)
    return found | {"order": fit.summary().iloc[0][["order", "order_lower", "order_upper"]].tolist()}


def nuts_column(run):
    return {
        "largest R-hat of the channels' orders and coupling": f"{run['main R-hat']:.3f}",
        "their smallest bulk ESS": f"{run['main ESS']:.0f}",
        "largest R-hat of all parameters": f"{run['R-hat']:.3f}",
        "their smallest bulk or tail ESS": f"{run['ESS']:.0f}",
        "divergent transitions": f"{run['divergences']:.2%}",
        "all checks": "pass" if run["converged"] else "**fail**",
        "transitions a chain": run["transitions"],
        "steps a transition": f"{run['steps']:.0f}",
        "seconds": f"{run['wall']:.0f}",
        "processor seconds": f"{run['cpu']:.0f}",
    }


def recovery(seed):
    truth, data = benchmark_network(seed)
    fits = {
        "EM": bf.fit(data.x, **CONSTRAINED),
        "MAP": bf.fit(data.x, method="map", **CONSTRAINED),
        "EM with feedback and full noise": bf.fit(data.x, n_latent=2),
        "EM without latent nodes": bf.fit(data.x),
    }
    return {name: np.sqrt(np.mean((fit.params.A11 - truth.A11) ** 2)) for name, fit in fits.items()}


def spikes(seed):
    data = benchmark_network(seed, spikes=True)[1]
    return spike_scores(data.u, bf.fit(data.x, n_latent=2, n_inputs=2).inputs)


def main():
    wide, narrow = remembered("sampling-eeg", eeg), remembered("sampling-nile", nile)
    errors = [remembered(f"sampling-recovery-{seed}", partial(recovery, seed)) for seed in range(NETWORKS)]
    precision, recall = np.mean(
        remembered("sampling-spikes", lambda: [spikes(seed) for seed in range(NETWORKS)]), axis=0
    )
    columns = [nuts_column(run) for run in (wide, narrow)]
    by_method = {name: [run[name] for run in errors] for name in errors[0]}
    write_page(
        "sampling.md",
        "# Sampling, and recovering the coupling",
        f"Made by `python reports/scripts/sampling.py` on {machine()}, with default options. Processor seconds are "
        "summed over cores. Times include compiling.",
        "## NUTS on real recordings",
        "The EEG is 12 channels x 2000 samples of subject 1, run 3, with `n_latent=2, lags=4, feedback=False`: 696 "
        "parameters. The Nile's yearly minima have `lags=0`.",
        table(["", "EEG", "Nile"], [[row, *(column[row] for column in columns)] for row in columns[0]]),
        "The Nile's order is {:.2f} (90% interval {:.2f} to {:.2f}).".format(*narrow["order"]),
        f"Laplace took {wide['laplace']['cpu']:.0f} processor seconds on the same EEG. Its 90% intervals for links are "
        "typically {1:.2f} times as wide as NUTS's ({0:.2f} to {2:.2f}), and ".format(*wide["widths"])
        + f"{wide['within']:.0%} of them are within 20%.",
        "## Recovering the coupling",
        f"Root mean square error of A11 on {NETWORKS} benchmark networks (`systems.benchmark_network`), fitted with "
        '`n_latent=2, feedback=False, noise="diagonal"` unless said.',
        table(
            ["method", "median", "worst"],
            [[name, f"{np.median(values):.3f}", f"{max(values):.3f}"] for name, values in by_method.items()],
        ),
        f"With spikes added and `n_latent=2, n_inputs=2`, EM finds the steps that they strike with precision "
        f"{precision:.2f} and recall {recall:.2f}.",
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", bf.BayesfracWarning)
    main()
