"""How far the spectral likelihood is from the exact one, where it matters. Writes likelihood_gap.md."""

import warnings
from functools import partial

import jax
import numpy as np
from common import machine, paper_trial, table, write_page
from systems import small_network

import bayesfrac as bf
from bayesfrac.data.recording import as_recording
from bayesfrac.dynamics.precision import float64
from bayesfrac.dynamics.system import residual
from bayesfrac.inference.observing import observe
from bayesfrac.inference.problem import make_problem
from bayesfrac.likelihood.circulant import integrate
from bayesfrac.likelihood.observed import filter_trials

MODEL = {"n_latent": 1, "n_inputs": 1}


@jax.jit
def both(system, data):
    none, variance = np.zeros((*data.batch.weight.shape, 1)), np.full(1, 2.0)
    spectral = integrate(system, residual(system, data.batch, None), data.batch.weight, None, variance, none)
    return spectral.log_likelihood, filter_trials(system, None, data, none, np.diag(variance)).log_likelihood.sum()


@float64
def row(name, x):
    fit = bf.fit(x, method=bf.Laplace(draws=300), **MODEL)
    problem = make_problem(as_recording(x), **MODEL)
    systems, data = [problem.scaling.to_system(params) for params in fit.param_draws()], observe(problem)
    spectral, exact = np.array(list(map(partial(both, data=data), systems))).T
    weights = np.exp(exact - spectral - (exact - spectral).max())
    weights /= weights.sum()
    values = np.array(
        [[*system.alpha, *system.A[: system.n, : system.n].ravel(), *system.sigma1.ravel()] for system in systems]
    )
    shift = abs(weights @ values - values.mean(0)) / values.std(0)
    return [
        name,
        f"{exact.mean():.0f}",
        f"{(spectral - exact).mean():.2f}",
        f"{(spectral - exact).std():.2f}",
        f"{shift.max():.2f}",
    ]


def main():
    cases = {f"simulated, 400 samples, seed {seed}": small_network(seed)[1].x for seed in range(2)}
    cases["EEG: C3, Cz, C4, Pz, 650 samples"] = paper_trial(["C3", "Cz", "C4", "Pz"])
    write_page(
        "likelihood_gap.md",
        "# The spectral likelihood against the exact one",
        f"Made by `python reports/scripts/likelihood_gap.py` on {machine()}. "
        f"Both are evaluated at 300 draws from Laplace's method, for a model "
        "with one latent node and one input, with the input integrated out as a Gaussian. A constant gap changes "
        "nothing; its spread over the posterior does. The last column reweights the draws to the exact likelihood, "
        "and gives the largest move of a posterior mean (orders, A11, noise) in posterior standard deviations.",
        table(
            ["data", "exact log-likelihood", "mean gap", "spread of the gap", "largest move"],
            [row(*case) for case in cases.items()],
        ),
        "The gap comes from the two ends of each trial, so expect it to grow with the number of trials and latent "
        'nodes, and not with their length. With many short trials, check against `likelihood="exact"`.',
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", bf.BayesfracWarning)
    main()
