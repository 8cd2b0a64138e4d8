"""NUTS, SVI and MAP: diagnostics and time. Writes sampling.md.

The paper-size runs are kept for each JAX version. Run `sampling.py full` under each environment, then `sampling.py`.
"""

import json
import sys
import warnings
from importlib.metadata import version

import numpy as np
from common import CACHE, DATA, machine, paper_trial, remembered, table, timed, write_page
from systems import benchmark_network, small_network

import bayesfrac as bf
from bayesfrac.results.arviz_adapter import chain_statistics


def run(data, method, **keywords):
    fit, seconds = timed(lambda: bf.fit(data, method=method, **keywords))
    found = {**seconds, "converged": fit.converged, **{check.name: check.value for check in fit.checks}}
    if fit.method == "nuts":
        posterior, stats = fit.idata.posterior, fit.idata.sample_stats
        main = [posterior[name].values.reshape(*stats["lp"].shape, -1) for name in ("alpha", "A11", "sigma1")]
        main = np.concatenate(main, axis=2)
        rhat, bulk, _ = chain_statistics(main[..., main.std((0, 1)) > 0])
        found |= {"main_rhat": rhat.max(), "main_ess": bulk.min(), "steps": stats["n_steps"].values.mean()}
        found |= {"draws": stats.sizes["draw"] * int(stats.attrs["thinning"])}
    return found | {"order": fit.summary().iloc[0][["order", "order_lower", "order_upper"]].tolist()}


def small():
    def one(seed):
        return run(small_network(seed)[1].x, "nuts", n_latent=1, n_inputs=1, seed=seed)

    return [remembered(f"sampling-small-{seed}", lambda seed=seed: one(seed)) for seed in range(10)]


def real():
    eeg, nile = paper_trial(["C3", "Cz", "C4", "Pz"]), DATA / "tables" / "nile_minima.csv"
    return {
        "EEG: C3, Cz, C4, Pz; 1 latent, 1 input": remembered(
            "sampling-eeg", lambda: run(eeg, "nuts", n_latent=1, n_inputs=1)
        ),
        "Nile minima, `lags=0`": remembered("sampling-nile", lambda: run(nile, "nuts", lags=0)),
    }


def full():
    for method in ("svi", "nuts"):
        remembered(
            f"sampling-full-{method}-{version('jax')}",
            lambda method=method: run(paper_trial(range(12)), method, n_latent=9, n_inputs=6),
        )


def recovery():
    def one(seed):
        truth, data = benchmark_network(seed)
        model = {"n_latent": 2, "feedback": False, "noise": "diagonal"}
        fits = [bf.fit(data.x, method="map", **model), bf.fit(data.x, **model), bf.fit(data.x)]
        return [np.sqrt(np.mean((fit.params.A11 - truth.A11) ** 2)) for fit in fits]

    return np.array(remembered("sampling-recovery", lambda: [one(seed) for seed in range(10)]))


def nuts_table(runs):
    header = [
        "data",
        "R-hat",
        "bulk ESS",
        "divergent",
        "all checks",
        "draws a chain",
        "steps a draw",
        "CPU s",
        "wall s",
    ]
    rows = [
        [
            name,
            f"{r['main_rhat']:.3f}",
            f"{r['main_ess']:.0f}",
            f"{r['divergences']:.2%}",
            "pass" if r["converged"] else "**fail**",
            r["draws"],
            *(f"{r[key]:.0f}" for key in ("steps", "cpu", "wall")),
        ]
        for name, r in runs.items()
    ]
    return table(header, rows)


def page():
    seeds, recordings, errors = small(), real(), recovery()
    good = sum(r["main_rhat"] <= 1.01 and r["main_ess"] >= 400 and r["divergences"] < 0.005 for r in seeds)
    order, lower, upper = recordings["Nile minima, `lags=0`"]["order"]
    large = {
        method: {
            f"JAX {p.stem.split('-')[-1]}": json.loads(p.read_text())
            for p in sorted(CACHE.glob(f"sampling-full-{method}-*"))
        }
        for method in ("nuts", "svi")
    }
    svi_rows = [
        [
            name,
            f"{r['ELBO']:.1f}",
            f"{r['Pareto k']:.1f}",
            "pass" if r["converged"] else "**fail**",
            f"{r['cpu']:.0f}",
            f"{r['wall']:.0f}",
        ]
        for name, r in large["svi"].items()
    ]
    write_page(
        "sampling.md",
        "# Sampling and MAP",
        f"Made by `python reports/scripts/sampling.py` on {machine()}, "
        f"with default options unless said. R-hat (the largest) "
        'and bulk ESS (the smallest) are over the orders, A11 and the noise; "all checks" is `fit.converged`, which '
        "covers every parameter and the tail ESS too. Times include compiling where a shape is new. CPU seconds are "
        "summed over cores; wall seconds also depend on what else the machine is running.",
        "## Two channels, one latent node, one Laplace input, 400 samples",
        f"{good} of {len(seeds)} systems (`systems.small_network`) reach R-hat <= 1.01, bulk ESS >= 400 and under 0.5% "
        f"divergences. The median fit takes {np.median([r['cpu'] for r in seeds]):.0f} CPU seconds.",
        nuts_table({f"seed {seed}": r for seed, r in enumerate(seeds)}),
        "## Real recordings",
        nuts_table(recordings),
        f"The EEG is the paper's trial (650 samples). The Nile's order is {order:.2f} (90% interval {lower:.2f} to "
        f"{upper:.2f}).",
        "## The paper's trial at full size: 12 channels, 9 latent nodes, 6 inputs",
        "This model has 666 parameters and about 3,900 input values for 7,800 data values. Where the checks fail, "
        "the intervals are not to be published.",
        nuts_table(large["nuts"]),
        table(["SVI", "last change of the ELBO", "Pareto k", "all checks", "CPU s", "wall s"], svi_rows),
        "## Recovering the coupling",
        "Root mean square error of A11 on 10 benchmark networks without spikes (`systems.benchmark_network`), fitted "
        'with `n_latent=2, feedback=False, noise="diagonal"`.',
        table(
            ["method", "median", "worst"],
            [
                [name, f"{np.median(column):.3f}", f"{column.max():.3f}"]
                for name, column in zip(["MAP", "EM", "EM without latent nodes, full noise"], errors.T, strict=True)
            ],
        ),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", bf.BayesfracWarning)
    parts = {"small": small, "real": real, "full": full, "recovery": recovery}
    for part in [parts[name] for name in sys.argv[1:]] or [full, page]:
        part()
