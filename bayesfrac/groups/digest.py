"""All that a group needs of one fit, which is small beside its recording."""

import hashlib
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesfrac.base.small_arrays import for_small_arrays
from bayesfrac.dynamics.system import System
from bayesfrac.errors import OptionError
from bayesfrac.inference.problem import Problem
from bayesfrac.links.debiasing import debiased
from bayesfrac.links.reversal import net_flow
from bayesfrac.links.robust_estimate import unshrunk
from bayesfrac.links.significance import overlap
from bayesfrac.results.fit import Fit
from bayesfrac.results.reopening import by_the_paper, model_keywords, problem_of
from bayesfrac.signals.channels import are_positions


class OwnEvidence(NamedTuple):
    """What one recording says by itself: parts of its debiased estimate, and what tells a link from mixing."""

    weights: np.ndarray  # (target, source, lag)
    covariance: np.ndarray  # (target, source, lag, lag)
    order_curves: np.ndarray  # (channel, order)
    net_flow: np.ndarray  # (target, source) as in `links.reversal`
    overlap: float  # as in `LinkEvidence`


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
    """(channel,) the innovations' standard deviations."""
    coupling: np.ndarray
    """(target, source) as the fit has it."""
    noise: np.ndarray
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
    return Digest(
        channels=fit.channels,
        width=len(fit.recording.channels),
        unnamed=are_positions(fit.recording.channels),
        evidence=_own_evidence(fit, problem),
        free=problem.structure.free[:n, :n],
        gains=problem.scaling.scale * _innovation_sd(problem, system, fit.input_cov),
        coupling=fit.params.A11,
        noise=fit.params.sigma1,
        orders=fit.params.alpha[:n],
        samples=seen.sum() / n,
        converged=fit.converged,
        settings=shared_settings(fit),
    )


def data_key(fit: Fit) -> bytes:
    """The same for fits of the same values, in whatever order their channels and trials are."""
    columns = (column for trial in fit.recording.trials for column in trial.values.T)
    return hashlib.sha256(b"".join(sorted(hashlib.sha256(one.tobytes()).digest() for one in columns))).digest()


def check_not_literal(fit: Fit, name: str) -> None:
    if by_the_paper(fit) and (fit.params.n_latent or fit.params.n_inputs):
        raise OptionError(
            f"{name} was fitted with the paper's settings, whose latent nodes and inputs soak up the noise and leave "
            "no error to weigh a subject by. Fit with the default EM."
        )


def shared_settings(fit: Fit) -> dict[str, Any]:
    later_keywords = {"band": None, "sensor_noise": False, "trend": None, "period": None, "evoked": False}
    settings = later_keywords | model_keywords(fit)
    del settings["mask"]
    settings["alpha"] = "estimated" if settings["alpha"] is None else "fixed"
    return {"sfreq": fit.recording.sfreq, **settings, "known_inputs": len(fit.recording.known_names)}


def _own_evidence(fit: Fit, problem: Problem) -> OwnEvidence:
    estimate = unshrunk(fit, problem)
    found = debiased(problem, estimate, seed=0)
    ratio = (problem.scaling.scale[:, None] / problem.scaling.scale)[..., None]
    return OwnEvidence(
        weights=found.links.estimate * ratio,
        covariance=found.links.covariance * ratio[..., None] ** 2,
        order_curves=found.order_curves,
        net_flow=net_flow(problem, estimate.system.sigma1)[: fit.rank, : fit.rank],
        overlap=overlap(found.residuals),
    )


def _innovation_sd(problem: Problem, system: System, input_cov: np.ndarray) -> np.ndarray:
    """In scaled units. Noise, latent nodes and inputs trade against each other, so it takes them together.

    A band leaves the noise's level open, and there the scaling has already measured each channel on the band.
    """
    n = system.n
    if problem.bands is not None:
        return np.ones(n)
    loadings = system.A[:n, n:]
    fresh = system.noise(input_cov)[:n, :n] + loadings @ system.sigma2 @ loadings.T + system.sensor_covariance()
    return np.sqrt(np.diag(fresh))
