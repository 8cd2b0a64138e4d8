"""All that a group needs of one fit, which is small beside its recording."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfrac.base.small_arrays import for_small_arrays
from bayesfrac.data import packing
from bayesfrac.dynamics.fractional import delay
from bayesfrac.dynamics.system import System
from bayesfrac.groups.by_regression import by_regression
from bayesfrac.groups.by_spectrum import by_spectrum
from bayesfrac.groups.own_evidence import OwnEvidence
from bayesfrac.inference.equations import Equations
from bayesfrac.inference.gaussian import MOST_DENSE, check_gaussian_size
from bayesfrac.inference.imputation import complete
from bayesfrac.inference.problem import Problem, count_parameters
from bayesfrac.likelihood.periodogram import ALL_FREQUENCIES, periodogram
from bayesfrac.results.fit import Fit
from bayesfrac.results.reopening import by_trial, model_keywords, problem_of
from bayesfrac.signals.channels import are_positions


@dataclass(frozen=True, eq=False, kw_only=True)
class Digest:
    """In the units of the fit's data."""

    channels: list[str]
    width: int
    """How many channels the data had, the unmodelled included."""
    unnamed: bool
    evidence: OwnEvidence
    free: np.ndarray
    """(target, source)"""
    gains: np.ndarray
    """(channel,) the size of what is new in each sample."""
    coupling: np.ndarray
    """(target, source) as the fit has it."""
    orders: np.ndarray
    samples: float
    converged: bool
    settings: dict[str, Any]
    """Those that the fits of a group must share, but for the mask and the fixed orders."""


@for_small_arrays
def digest(fit: Fit) -> Digest:
    problem = problem_of(fit)
    system = problem.scaling.to_system(fit.params)
    n = system.n
    seen = ~np.isnan(np.concatenate([trial[problem.warmup :] for trial in problem.trials]))
    evidence = _discounted(_own_evidence(fit, problem, system), seen.mean(0))
    return Digest(
        channels=fit.channels,
        width=len(fit.recording.channels),
        unnamed=are_positions(fit.recording.channels),
        evidence=evidence.rescaled(problem.scaling.scale),
        free=problem.structure.free[:n, :n],
        gains=problem.scaling.scale * _surprise(problem, system, fit.input_cov),
        coupling=fit.params.A11,
        orders=fit.params.alpha[:n],
        samples=seen.sum() / n,
        converged=fit.converged,
        settings=shared_settings(fit),
    )


def shared_settings(fit: Fit) -> dict[str, Any]:
    later_keywords = {"band": None, "sensor_noise": False, "trend": None, "period": None, "evoked": False}
    settings = later_keywords | model_keywords(fit)
    del settings["mask"]
    settings["alpha"] = "estimated" if settings["alpha"] is None else "fixed"
    return {"sfreq": fit.recording.sfreq, **settings, "known_inputs": len(fit.recording.known_names)}


def _own_evidence(fit: Fit, problem: Problem, system: System) -> OwnEvidence:
    """EM's inputs are a few events, and are taken as given. Other methods' are dense, and count as noise."""
    structure = problem.structure
    sparse = fit.method == "em"
    inputs = by_trial(fit, fit.u * sparse)
    acting = delay(packing.stack(inputs))
    trials = complete(problem, system, acting, seed=0) if problem.gappy.any() else problem.trials

    if problem.in_frequency or (structure.m and count_parameters(structure) <= MOST_DENSE):
        check_gaussian_size(problem)
        columns = [np.hstack(parts) for parts in zip(trials, inputs, problem.known, strict=True)]
        data = periodogram(columns, problem.bands or ALL_FREQUENCIES, structure.lags)
        return by_spectrum(system, structure, data, fit.input_cov * (not sparse))

    equations = Equations(problem.batch(trials), structure.lags, structure.memory)
    latent = delay(packing.stack(by_trial(fit, fit.latent.values)))
    drivers = np.concatenate([latent, acting, equations.known], axis=-1)
    return by_regression(equations, structure, drivers, np.diag(system.sigma1))


def _discounted(evidence: OwnEvidence, seen: np.ndarray) -> OwnEvidence:
    """Values that were drawn to fill gaps tell nothing. `seen` is each channel's share of real ones."""
    covariance = evidence.covariance / np.minimum.outer(seen, seen)[..., None, None]
    return OwnEvidence(evidence.weights, covariance, evidence.order_curves * seen[:, None])


def _surprise(problem: Problem, system: System, input_cov: np.ndarray) -> np.ndarray:
    """In scaled units. Noise, latent nodes and inputs trade against each other, so it takes them together.

    A band leaves the noise's level open, and there the scaling has already measured each channel on the band.
    """
    n = system.n
    if problem.bands is not None:
        return np.ones(n)
    loadings = system.A[:n, n:]
    fresh = system.noise(input_cov)[:n, :n] + loadings @ system.sigma2 @ loadings.T + system.sensor_covariance()
    return np.sqrt(np.diag(fresh))
