"""From a fit back to what its method saw: the scaled problem, and the estimate in those units."""

from typing import Any

import numpy as np

from bayesfrac.data import packing
from bayesfrac.errors import quietly
from bayesfrac.inference.estimate import Estimate
from bayesfrac.inference.problem import Problem, make_problem
from bayesfrac.results.record import Record

_MODEL_KEYWORDS = (
    *("n_latent", "n_inputs", "alpha", "latent_alpha", "memory", "lags", "noise", "feedback", "mask"),
    *("band", "sensor_noise", "trend", "period", "evoked"),
)
_LATER_KEYWORDS = {"center": "all", "warmup": None}
"""What fits that were saved without these keywords did."""


def model_keywords(fit: Record) -> dict[str, Any]:
    """The keywords of `fit` that would give this model again."""
    later = {name: fit.settings.get(name, default) for name, default in _LATER_KEYWORDS.items()}
    return {name: fit.settings[name] for name in _MODEL_KEYWORDS if name in fit.settings} | later


def problem_of(fit: Record, **changes: Any) -> Problem:
    with quietly():
        return make_problem(fit.recording, **{**model_keywords(fit), **changes}).less(fit.level_offsets)


def estimate_of(fit: Record, problem: Problem) -> Estimate:
    """Its `shrinkage` is None if the fit learned none: `EM.paper()`, and fits saved in format 1."""
    system = problem.scaling.to_system(fit.params)
    u = packing.stack(by_trial(fit, fit.u))
    return Estimate(system, u, fit.input_cov, fit.converged, fit.message, fit.objective, shrinkage=fit.shrinkage)


def by_trial(fit: Record, rows: np.ndarray, axis: int = 0) -> list[np.ndarray]:
    return np.split(rows, np.cumsum([len(trial.values) for trial in fit.recording.trials])[:-1], axis)


def by_the_paper(fit: Record) -> bool:
    """Whether `EM.paper()` made it."""
    return fit.settings["options"].get("safeguards") is False
