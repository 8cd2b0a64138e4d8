"""The checks that need what only the fitting knows: the filter, the bounds, and where the optimiser began."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from bayesfrac.base.phrases import listing
from bayesfrac.data.band import Band, describe_bands, share_outside, slow_unit
from bayesfrac.data.trial_means import means_differ
from bayesfrac.dynamics.fractional import ORDER_BOUNDS
from bayesfrac.errors import DataError
from bayesfrac.inference.estimate import Estimate
from bayesfrac.inference.problem import Problem
from bayesfrac.results.diagnosis import Check

P = ParamSpec("P")
R = TypeVar("R")

_NEAR_BOUND = 0.02
_UNMOVED = 0.01
_MOSTLY_INSIDE = 0.35
"""The passband is found with a margin of about a third, so a band may reach that far beyond it."""


def refusing_singular_data(function: Callable[P, R]) -> Callable[P, R]:
    """A factorisation that fails, in any method, becomes an error that says what to do."""

    @wraps(function)
    def guarded(*args: P.args, **kwargs: P.kwargs) -> R:
        try:
            return function(*args, **kwargs)
        except np.linalg.LinAlgError as error:
            raise DataError(
                "The data is too nearly singular for this model: the other channels and the past predict some channel "
                "to within rounding. If it was filtered or oversampled, fit with band= or lower the rate. Otherwise "
                "use fewer lags or channels."
            ) from error

    return guarded


def filter_check(problem: Problem, passband: list[Band] | None) -> Check | None:
    if passband is None:
        return None
    suggestion = f"band={describe_bands(passband, problem.recording.sfreq)}"
    if problem.bands is None:
        finding = "The data has been filtered, and a filter passes for memory and for links."
        return Check("filter", None, False, finding, f'Fit only what it left: {suggestion}, or band="auto".')
    outside = share_outside(problem.bands, passband)
    finding = f"The data has been filtered, and {1 - outside:.0%} of the fitted band is surely intact."
    return Check.of("filter", outside, outside <= _MOSTLY_INSIDE, finding, f"Narrow the band: {suggestion}.")


def trial_means_check(problem: Problem) -> Check | None:
    """A band leaves the means out."""
    differing = [] if problem.bands else np.array(problem.channels)[means_differ(problem.trials)].tolist()
    if not differing:
        return None
    finding = f"The trials' means differ in {listing(differing, 4)}, which passes for memory and for links."
    return Check("trial means", None, False, finding, 'Fit with center="trial".')


def band_unit_notices(band: Any, problem: Problem) -> list[str]:
    rate = problem.recording.sfreq
    slow = slow_unit(rate)
    if problem.bands is None or not rate or slow is None or np.max(band) < 0.51 * rate:
        return []
    ranges = listing([f"{low:.3g} to {high:.3g}" for low, high in np.multiply(problem.bands, rate * slow[1])])
    return [f"The band was read in cycles a sample. That is {ranges} cycles a {slow[0]}."]


def skirt_notices(problem: Problem) -> list[str]:
    losses = [
        f"{skirt.loss(0):.0f} dB at its {'upper' if skirt.side > 0 else 'lower'} edge" for skirt in problem.skirts
    ]
    return (
        [f"The filter's roll-off reaches into the band, by {listing(losses)}. The fit undoes that."] if losses else []
    )


def bounds_check(problem: Problem, estimate: Estimate) -> Check | None:
    n = problem.structure.n
    near = abs(estimate.system.alpha[:n, None] - ORDER_BOUNDS).min(1) < _NEAR_BOUND
    stuck = np.array(problem.channels)[near & np.isnan(problem.structure.alpha[:n])].tolist()
    return at_bound(stuck) if stuck else None


def at_bound(names: list[str]) -> Check:
    finding = (
        f"The order of {listing(names)} met a bound of the range {ORDER_BOUNDS}, so it is a limit and not an estimate."
    )
    return Check("bounds", None, False, finding, "Difference a very smooth channel, or fit more lags.")


def latent_check(problem: Problem, estimate: Estimate) -> Check | None:
    n = problem.structure.n
    if estimate.start is None or not problem.structure.m:
        return None
    before, after = (np.r_[one.A[:, n:].ravel(), one.alpha[n:]] for one in (estimate.start, estimate.system))
    moved = abs(after - before).max()
    finding = (
        "The latent nodes moved from their start." if moved > _UNMOVED else "The latent nodes never left their start."
    )
    cure = "They are a guess and not a finding. Allow more iterations or restarts, or use fewer latent nodes."
    return Check.of("latent nodes", moved, moved > _UNMOVED, finding, cure)
