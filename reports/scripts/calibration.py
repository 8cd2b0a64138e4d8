"""Simulation-based calibration of NUTS, with SVI and EM beside it. Writes calibration.md and calibration.png."""

import warnings
from dataclasses import replace

import jax
import numpy as np
from bayesfrac.inference.posterior.derived import sample_prior
from common import PAGES, machine, remembered, table, write_page
from matplotlib.figure import Figure
from scipy.stats import binom, chisquare

import bayesfrac as bf
from bayesfrac.data.recording import as_recording
from bayesfrac.data.scaling import Scaling
from bayesfrac.dynamics.params import system_of
from bayesfrac.dynamics.precision import float64
from bayesfrac.dynamics.priors import make_priors
from bayesfrac.fitting.posteriors import run_bayesian
from bayesfrac.inference.em.loop import run_em
from bayesfrac.inference.problem import make_problem, make_structure

REPLICATES, LENGTH, BOUND, RANKS = 100, 150, 60, 99
MODEL = {"n_latent": 1, "n_inputs": 1}
METHODS = {"NUTS": bf.NUTS(chains=2, warmup=240, draws=250), "SVI": bf.SVI(draws=500)}
AS_GIVEN = Scaling(np.zeros(2), np.ones(2), np.zeros(0), np.zeros(0))


def quantities(blocks):
    """What does not depend on the arbitrary signs, from `System.blocks()` or a posterior."""
    alpha, A11, A12, A22, B, sigma1 = (np.asarray(blocks[k]) for k in ("alpha", "A11", "A12", "A22", "B", "sigma1"))
    return {
        "order 0": alpha[..., 0],
        "order 1": alpha[..., 1],
        "latent order": alpha[..., 2],
        **{f"A11[{i}, {j}]": A11[..., i, j] for i in range(2) for j in range(2)},
        "size of A12": np.linalg.norm(A12[..., 0], axis=-1),
        "A22": A22[..., 0, 0],
        "size of B1": np.linalg.norm(B[..., :2, 0], axis=-1),
        "sigma1[0, 0]": sigma1[..., 0, 0],
        "sigma1[0, 1]": sigma1[..., 0, 1],
    }


@float64
def datasets():
    """Prior draws whose data stays bounded. Choosing by the data alone leaves each posterior as it is."""
    structure = make_structure(2, 0, **MODEL)
    draws = jax.tree.map(np.asarray, sample_prior(structure, make_priors(structure), jax.random.PRNGKey(0)))
    for seed in range(len(draws.A)):
        params = AS_GIVEN.to_params(jax.tree.map(lambda leaf, seed=seed: leaf[seed], draws), None)
        x = bf.simulate(params, LENGTH, "laplace", seed).x.values
        if abs(x).max() < BOUND:
            yield seed, params, x


def replicate(seed, params, x):
    """The data is fitted unscaled, so that the fit's prior is the one that the parameters came from."""
    problem = replace(make_problem(as_recording(x), **MODEL), scaling=AS_GIVEN, trials=[x])
    truth = np.array(list(quantities(system_of(params).blocks()).values()))
    em = run_em(problem, bf.EM(), seed, False)[0]
    em = em.system._replace(B=em.system.B * np.sqrt(em.input_cov / 2))
    found = {"EM": {"error": np.array(list(quantities(em.blocks()).values())) - truth}}
    for name, options in METHODS.items():
        _, tree, checks = run_bayesian(problem, options, {}, seed, False, None)
        draws = np.array(list(quantities(tree["posterior"]).values())).reshape(len(truth), -1)
        low, high = np.quantile(draws, [0.05, 0.95], axis=1)
        spaced = draws[:, np.linspace(0, draws.shape[1] - 1, RANKS).astype(int)]
        found[name] = {
            "error": draws.mean(1) - truth,
            "covered": (low <= truth) & (truth <= high),
            "rank": (spaced < truth[:, None]).sum(1),
            **{check.name: check.value for check in checks},
        }
    return found


def rank_plots(names, ranks):
    figure = Figure(figsize=(12, 7), layout="constrained")
    low, high = binom.interval(0.99, REPLICATES, 0.1)
    for index, ax in enumerate(figure.subplots(3, 4, sharex=True, sharey=True).flat):
        ax.axhspan(low, high, color="0.9", label="99% band if calibrated")
        ax.hist(ranks["NUTS"][:, index], 10, (0, RANKS + 1), color="C0", alpha=0.8, label="NUTS")
        ax.hist(ranks["SVI"][:, index], 10, (0, RANKS + 1), color="C1", histtype="step", lw=2, label="SVI")
        ax.set_title(names[index])
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    figure.supxlabel(f"rank of the true value among {RANKS} posterior draws")
    figure.supylabel("replicates")
    figure.savefig(PAGES / "calibration.png", dpi=80)


def main():
    cases = [case for case, _ in zip(datasets(), range(REPLICATES), strict=False)]
    results = [remembered(f"calibration-{case[0]}", lambda case=case: replicate(*case)) for case in cases]
    names = list(quantities(system_of(cases[0][1]).blocks()))

    def column(method, key):
        return np.array([result[method][key] for result in results])

    ranks = {method: column(method, "rank") for method in METHODS}
    rank_plots(names, ranks)
    cover = {method: column(method, "covered").mean(0) for method in METHODS}
    errors = {method: np.sqrt((column(method, "error") ** 2).mean(0)) for method in (*METHODS, "EM")}
    flat = [chisquare(np.histogram(rank, 10, (0, RANKS + 1))[0]).pvalue for rank in ranks["NUTS"].T]
    rows = [
        [
            name,
            f"{cover['NUTS'][i]:.0%}",
            f"{flat[i]:.2f}",
            f"{cover['SVI'][i]:.0%}",
            *(f"{e[i]:.3f}" for e in errors.values()),
        ]
        for i, name in enumerate(names)
    ]
    write_page(
        "calibration.md",
        "# Calibration",
        f"Made by `python reports/scripts/calibration.py` on {machine()}.",
        f"Each of {REPLICATES} replicates draws a model with 2 channels, 1 latent node and 1 Laplace input from the "
        f"default priors, simulates {LENGTH} samples with the exact dynamics, and fits them with the spectral "
        f"likelihood. Draws whose data passes {BOUND} in size (explosive systems) are skipped: "
        f"{cases[-1][0] + 1 - REPLICATES} were. The data is fitted without centring or scaling, so that the prior is "
        "the same on both sides.",
        f"**NUTS's 90% intervals cover {cover['NUTS'].mean():.1%}** of the true values. SVI's cover "
        f"{cover['SVI'].mean():.1%}. One row's coverage has a standard error of {np.sqrt(0.09 / REPLICATES):.0%}. EM "
        "gives no intervals.",
        table(["quantity", "NUTS covers", "p of flat ranks", "SVI covers", "NUTS RMSE", "SVI RMSE", "EM RMSE"], rows),
        "![Rank histograms](calibration.png)",
        f"NUTS ran shorter than its default: {METHODS['NUTS'].chains} chains of {METHODS['NUTS'].draws} draws. The "
        f"median of its largest R-hat was {np.median(column('NUTS', 'R-hat')):.2f}, "
        f"{(column('NUTS', 'R-hat') > 1.1).sum()} replicates were above 1.1, and "
        f"{column('NUTS', 'divergences').mean():.2%} of transitions diverged. No replicate was left out for that. SVI "
        f"used the correlated guide; its Pareto k was above 0.7 in {(column('SVI', 'Pareto k') > 0.7).sum()} "
        "replicates.",
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", bf.BayesfracWarning)
    main()
