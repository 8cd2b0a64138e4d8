"""The paper's Table I, Table II and convergence figure, beside the causal error of the same fits. Writes paper.md."""

import warnings

import numpy as np
from common import PAGES, machine, paper_trial, remembered, table, write_page
from matplotlib.figure import Figure

import bayesfrac as bf

PUBLISHED_I = [[13.40, 71.14, 7.94, 68.22], [22.12, 69.26, 21.12, 65.31], [11.44, 28.92, 8.37, 21.03]]
PUBLISHED_II = {
    13: (
        [10.51, 10.44, 10.97, 11.71, 13.51, 13.77, 15.29, 16.03, 14.56],
        [6.07, 7.20, 6.53, 8.49, 11.36, 10.50, 13.18, 13.18, 13.16],
    ),
    56: (
        [10.51, 12.09, 15.99, 13.45, 15.29, 16.59, 20.40, 20.89, 21.52],
        [6.31, 7.92, 11.27, 9.25, 9.90, 9.69, 13.28, 19.87, 20.07],
    ),
}
"""By the first of the nine extra sensors: the rows without and with latent nodes."""
THREE_NODES = bf.Params([0.7, 1.1, 0.8], [[0, 0.1, 0.2], [-0.01, -0.02, 0.3], [0.01, -0.03, -0.05]], memory=20)
SEEDS_I, SEEDS_II, SCORED = 20, 5, 12


def errors(x, **keywords):
    """Reconstruction and causal error of each channel in percent, and the objective at each iteration."""
    fit = bf.fit(x, method=bf.EM.paper(), **keywords)
    causal = fit.backtest(x, horizon=5, start=1).error
    return {"paper": 100 * fit.reconstruction_error().values, "causal": 100 * causal.values, "objective": fit.objective}


def column(x, latent_alpha):
    runs = [
        errors(x, n_latent=len(latent_alpha), n_inputs=6, latent_alpha=latent_alpha, seed=s) for s in range(SEEDS_II)
    ]
    return {"without": errors(x, n_inputs=6), "with": runs}


def eeg_column(first, revealed):
    extra = range(first - 1, first + 8)
    x, hidden = paper_trial([*range(SCORED), *extra[:revealed]]).values, paper_trial(extra[revealed:])
    return column(x, bf.estimate_order(hidden, "haar").values)


def scores(result):
    """Ours and causal without latent nodes, then with them (medians over seeds), on the twelve scored sensors."""
    groups = [result["without"]], result["with"]
    return [np.median([np.mean(run[kind][:SCORED]) for run in runs]) for runs in groups for kind in ("paper", "causal")]


def simulated(hidden):
    observed, runs = [node for node in range(3) if node != hidden], []
    for seed in range(SEEDS_I):
        states = bf.simulate(THREE_NODES, 1000, seed=seed).x.values
        order, x = bf.estimate_order(states[:, hidden], "haar").values, states[:, observed]
        fits = errors(x), errors(x, n_latent=1, latent_alpha=order, seed=seed)
        runs.append([[fit[kind] for kind in ("paper", "causal")] for fit in fits])
    return runs


def table_one():
    rows = []
    for hidden, published in enumerate(PUBLISHED_I):
        runs = np.array(remembered(f"paper-simulated-{hidden}", lambda hidden=hidden: simulated(hidden)))
        low, middle, high = np.percentile(runs, [0, 50, 100], axis=0)
        for place, node in enumerate(node for node in range(3) if node != hidden):
            row = [hidden + 1, node + 1]
            for kind in range(2):
                ours = f"{middle[kind, 0, place]:.1f} ({low[kind, 0, place]:.1f} to {high[kind, 0, place]:.1f})"
                row += [f"{published[2 * kind + place]:.2f}", ours, f"{middle[kind, 1, place]:.1f}"]
            rows.append(row)
    return table(["hidden", "scored", *KINDS], rows)


KINDS = [f"{model}: {kind}" for model in ("without", "with") for kind in ("published", "ours", "causal")]


def convergence_figure(results):
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    for ax, first in zip(figure.subplots(1, 2, sharey=True), PUBLISHED_II, strict=True):
        for run in results[first, 0]["with"]:
            ax.plot(np.arange(2, len(run["objective"]) + 1), run["objective"][1:], marker=".")
        ax.set(title=f"hidden sensors {first} to {first + 8}", xlabel="iteration")
    figure.axes[0].set_ylabel("objective for each value")
    figure.savefig(PAGES / "paper_convergence.png", dpi=90)


def main():
    results = {
        (first, revealed): remembered(f"paper-{first}-{revealed}", lambda a=first, b=revealed: eeg_column(a, b))
        for revealed in range(9)
        for first in PUBLISHED_II
    }
    convergence_figure(results)
    values, rows = [], []
    for first, (without, with_latent) in PUBLISHED_II.items():
        for revealed in range(9):
            ours = scores(results[first, revealed])
            values.append([without[revealed], *ours[:2], with_latent[revealed], *ours[2:]])
            rows.append([f"{first + revealed} to {first + 8}", *(f"{value:.2f}" for value in values[-1])])
    values = np.array(values)
    means, close = values.mean(0), (abs(values[:, 0] - values[:, 1]) <= 1.5).sum()

    trial = paper_trial(range(SCORED)).values
    noise = np.random.default_rng(0).standard_normal(trial.shape) * trial.std()
    control = scores(remembered("paper-noise", lambda: column(noise, np.full(9, 0.5))))
    write_page(
        "paper.md",
        "# Reproducing the paper",
        'Gupta, Pequito and Bogdan, "Learning Latent Fractional dynamics with Unknown Unknowns", ACC 2019 '
        f"(arXiv:1811.00703). Made by `python reports/scripts/paper.py` on {machine()}. "
        f"Every fit uses `EM.paper()`, and every "
        "number is the paper's equation (8) in percent, over blocks of five samples.",
        "- **published**: the value in the paper.\n"
        "- **ours**: the same quantity from bayesfrac, `fit.reconstruction_error()`.\n"
        "- **causal**: `fit.backtest` of the same fit on the same blocks, which sees nothing of a block before "
        "predicting it. The parameters were still fitted to the whole trial.",
        "## What the difference means",
        f"The paper's results reproduce: without latent nodes, {close} of 18 columns of Table II are within 1.5 "
        f"points, and with them our mean is {means[4]:.1f} against the published {means[3]:.1f}.",
        "The quantity that the paper calls a prediction error uses latent states and inputs that were inferred from "
        "the samples being predicted. It measures how well the model can describe a recording, which is a fair "
        f"question, but it is not a forecast: on white noise, which nothing can forecast, it is {control[2]:.1f}%. "
        f"Run causally, the EEG fits err by {means[2]:.0f}% without latent nodes and {means[5]:.0f}% with them. So "
        "the tables show that latent nodes make the model more flexible; they do not show that they improve "
        "forecasts. The model itself can forecast: [forecasts.md](forecasts.md) scores the default EM on held-out "
        "data.",
        "## Table II: EEG",
        "Sensors 1 to 12 are scored. Of the nine extra sensors, those not hidden are observed too. There are 6 "
        f'inputs. "With" is the median of {SEEDS_II} random starts. The data is 650 samples of subject 1, run 5, of '
        "the PhysioNet EEG Motor Movement/Imagery Dataset (Schalk et al. 2004; Goldberger et al. 2000).",
        table(
            ["hidden sensors", *KINDS],
            [
                *rows,
                ["**mean**", *(f"**{value:.2f}**" for value in means)],
                [
                    "white noise, 9 latent",
                    "",
                    *(f"{v:.2f}" for v in control[:2]),
                    "",
                    *(f"{v:.2f}" for v in control[2:]),
                ],
            ],
        ),
        "## Table I: three simulated nodes",
        f"The paper's random draw is not published, so ours is the median (and range) over {SEEDS_I} simulations of "
        "1000 samples with 20 lags of memory. Nodes count from 1.",
        table_one(),
        "A single draw varies a good deal, and some published values lie outside our range, so this table agrees with "
        "the paper in pattern and not in detail.",
        "## Convergence",
        "![The objective at each iteration](paper_convergence.png)",
        "One line a random start, from the second iteration on; the first is far below. The objective is the "
        "log-likelihood of Lemma 1's innovations less the input penalty. The paper's figure has no numbers in its "
        "source to compare with. The objective is still rising after the paper's 14 iterations, because the inputs "
        "absorb more and more of the noise; [the method page](../docs/method.md) says how the defaults prevent that.",
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", bf.BayesfracWarning)
    main()
