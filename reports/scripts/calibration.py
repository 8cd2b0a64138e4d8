"""How often the 90% intervals of NUTS, Laplace and SVI hold the truth. Writes calibration.md."""

import warnings
from dataclasses import replace
from functools import cache, partial

import numpy as np
from common import machine, remembered, table, write_page
from systems import benchmark_network

import bayesfrac as bf
from bayesfrac.data.recording import as_recording
from bayesfrac.data.scaling import Scaling
from bayesfrac.dynamics.default_priors import draw_sites
from bayesfrac.dynamics.precision import float64
from bayesfrac.dynamics.priors import make_priors
from bayesfrac.dynamics.sites import assemble
from bayesfrac.dynamics.system import System
from bayesfrac.fitting.posteriors import run_bayesian
from bayesfrac.inference.problem import make_problem, make_structure

METHODS = {"NUTS": bf.NUTS(chains=2, warmup=240, draws=400), "Laplace": bf.Laplace(), "SVI": bf.SVI(draws=400)}
SMALL = {"n_latent": 1, "n_inputs": 1}
PRIOR_DRAWS, SMALL_LENGTH, BOUND = 1000, 150, 60
WIDE_METHODS = METHODS | {"NUTS": bf.NUTS(chains=2, warmup=150, draws=150)}
WIDE_REPLICATES, WIDE_LENGTH = 24, 1000
AS_GIVEN = Scaling(np.zeros(2), np.ones(2), np.zeros(0), np.zeros(0))


def covered(posterior, truth):
    n = truth.n_observed

    def inside(name, value):
        low, high = np.quantile(posterior[name].values, [0.05, 0.95], axis=(0, 1))
        return (low <= value) & (value <= high)

    return {"orders": inside("alpha", truth.alpha)[:n], "links": inside("A11", truth.A11)[~np.eye(n, dtype=bool)]}


@cache
@float64
def prior_systems():
    """Draws whose data stays bounded. Choosing by the data alone leaves each posterior as it is."""
    structure = make_structure(2, 0, **SMALL)
    draws = assemble(structure, draw_sites(structure, {}, None, seed=0, count=PRIOR_DRAWS))
    truths = (AS_GIVEN.to_params(System(*one), None) for one in zip(*draws, strict=True))
    simulated = (
        (seed, truth, bf.simulate(truth, SMALL_LENGTH, "laplace", seed).x.values) for seed, truth in enumerate(truths)
    )
    return [case for case in simulated if abs(case[2]).max() < BOUND]


@float64
def small(options, seed, truth, x):
    """Unscaled and with no learned shrinkage, so that the fit's prior is the one that the parameters came from."""
    problem = replace(make_problem(as_recording(x), **SMALL), scaling=AS_GIVEN, trials=[x])
    sites = make_priors(problem.structure).sites
    fixed = {site: sites[site] for site in ("self_coupling", "cross_coupling")}
    outcome = run_bayesian(problem, options, fixed, seed, False, None)
    return covered(outcome.posterior["posterior"], truth) | {"passed": outcome.estimate.converged}


def wide(options, seed):
    truth, data = benchmark_network(seed, length=WIDE_LENGTH, n=12)
    fit = bf.fit(data.x, n_latent=2, feedback=False, method=options, seed=seed, progress=False)
    return covered(fit.posterior["posterior"], truth) | {"passed": fit.converged}


def row(name, runs):
    """The standard errors are over replicates."""
    shares = [np.mean([run[kind] for run in runs], axis=1) for kind in ("orders", "links")]
    cells = [f"{share.mean():.1%} ± {share.std(ddof=1) / np.sqrt(len(share)):.1%}" for share in shares]
    passed = "" if name == "NUTS" else f"{sum(run['passed'] for run in runs)} of {len(runs)}"
    return [name, *cells, passed]


def small_row(name):
    cases = prior_systems()
    return row(
        name,
        [remembered(f"calibration-small-{name}-{case[0]}", partial(small, METHODS[name], *case)) for case in cases],
    )


def wide_row(name):
    seeds = range(WIDE_REPLICATES)
    return row(
        name, [remembered(f"calibration-wide-{name}-{seed}", partial(wide, WIDE_METHODS[name], seed)) for seed in seeds]
    )


def main():
    header = ["method", "orders", "links", "passed its checks"]
    nuts, wide_nuts = METHODS["NUTS"], WIDE_METHODS["NUTS"]
    write_page(
        "calibration.md",
        "# Calibration",
        f"Made by `python reports/scripts/calibration.py` on {machine()}. Each figure is the share of true values "
        "inside the 90% interval, with one standard error. Links are the entries of A11 off its diagonal. No "
        f"replicate is left out for failing a check. NUTS runs {nuts.chains} chains of {nuts.draws} draws "
        f"({wide_nuts.draws} on twelve channels), which is too short for its own checks to pass.",
        "## Twelve channels",
        f"{WIDE_REPLICATES} benchmark networks (`systems.benchmark_network`) of 12 channels, 2 latent nodes and "
        f"{WIDE_LENGTH} samples, fitted with `n_latent=2, feedback=False` and the default priors.",
        table(header, [wide_row(name) for name in METHODS]),
        "## Two channels and little data",
        f"{PRIOR_DRAWS:,} models with 2 channels, 1 latent node and 1 Laplace input are drawn from the priors, and "
        f"each simulates {SMALL_LENGTH} samples. The {len(prior_systems())} whose data stays below {BOUND} in size are "
        "fitted with the same priors, so an exact posterior covers 90%. These posteriors are wide, skewed and often "
        "two-peaked, which is the hardest case for an approximation. Laplace and SVI were developed against "
        "NUTS's draws on these same recordings.",
        table(header, [small_row(name) for name in METHODS]),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", bf.BayesfracWarning)
    main()
