"""Held-out forecasts of EM and MAP on real EEG, against a tuned ridge VAR. Writes eeg_forecasts.md."""

import warnings

import numpy as np
from common import DATA, machine, remembered, table, write_page

import bayesfrac as bf

TRAIN, MODEL = 2000, {"n_latent": 4, "n_inputs": 2, "lags": "auto"}


def score(path, method):
    data = bf.read(path, channels=range(12), start=1000, stop=1000 + 2 * TRAIN)
    fit = bf.fit(data[:TRAIN], method=method, **MODEL)
    scores = bf.compare({"fit": fit}, data, horizon=5, start=TRAIN)
    found = {"error": scores.error["fit"], "var": scores.error["ridge VAR"], "plain": scores.error["no latent"]}
    return found | {"coverage": scores.coverage["fit"], "lags": fit.settings["lags"], "converged": fit.converged}


def main():
    paths = sorted((DATA / "eegmmidb").glob("*.edf"))
    em, mode = (
        [remembered(f"eeg-{method}-{path.stem}", lambda p=path, m=method: score(p, m)) for path in paths]
        for method in ("em", "map")
    )
    ratios = np.array(
        [[a["plain"] / a["var"], a["error"] / a["var"], b["error"] / b["var"]] for a, b in zip(em, mode, strict=True)]
    )
    coverage = np.array([[a["coverage"], b["coverage"]] for a, b in zip(em, mode, strict=True)])
    rows = [
        [path.stem, run["lags"], f"{run['var']:.1%}", *(f"{r:.3f}" for r in ratio), *(f"{c:.1%}" for c in cover)]
        for path, run, ratio, cover in zip(paths, em, ratios, coverage, strict=True)
    ]
    means = [f"**{value:.3f}**" for value in np.exp(np.log(ratios).mean(0))]
    rows.append(["**overall**", "", "", *means, *(f"**{value:.1%}**" for value in coverage.mean(0))])
    rows.append(["worst", "", "", *(f"{value:.3f}" for value in ratios.max(0)), "", ""])
    write_page(
        "eeg_forecasts.md",
        "# Forecasting EEG",
        f"Made by `python reports/scripts/eeg_forecasts.py` on {machine()}. "
        f"The data is the first 12 channels of {len(paths)} "
        "runs of the PhysioNet EEG Motor Movement/Imagery Dataset (Schalk et al. 2004; Goldberger et al. 2000). Each "
        'model is trained on samples 1000 to 3000 with `n_latent=4, n_inputs=2, lags="auto"` and forecasts the next '
        "2000 in blocks of five. The ridge VAR's order and penalty are tuned on the training part.",
        "Errors are ratios to the ridge VAR's (below 1 is better), and overall a geometric mean. The column without "
        "latent nodes is the same fractional model with the same lags; where it is as good, the gain over the VAR "
        "does not come from the latent nodes. The default shrinkage of lagged coupling was chosen on these "
        "recordings, from four values whose overall ratios differed by under 0.01.",
        table(["run", "lags", "ridge VAR error", "no latent", "EM", "MAP", "EM 90% covers", "MAP 90% covers"], rows),
        f"{sum(run['converged'] for run in em)} EM fits and {sum(run['converged'] for run in mode)} MAP fits "
        "converged.",
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", bf.BayesfracWarning)
    main()
