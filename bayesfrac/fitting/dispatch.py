"""The one entry point for every inference method."""

import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from bayesfrac.base import checks
from bayesfrac.base.small_arrays import for_small_arrays
from bayesfrac.data.band import Band, in_hertz, left_by_filters
from bayesfrac.data.by_label import in_channel_order
from bayesfrac.data.packing import unstack
from bayesfrac.data.recording import Recording, as_recording
from bayesfrac.dynamics.params import Params
from bayesfrac.dynamics.precision import float64
from bayesfrac.dynamics.system import System
from bayesfrac.errors import BayesfracWarning, ConvergenceWarning, DataNotice, OptionError, warn
from bayesfrac.fitting import vetting
from bayesfrac.fitting.given_start import starting_system
from bayesfrac.fitting.levels import level_offsets
from bayesfrac.fitting.method_choice import choose_method, resolved
from bayesfrac.fitting.outcome import Outcome
from bayesfrac.inference.em import run_em
from bayesfrac.inference.lags import choose_lags, lags_for_stability
from bayesfrac.inference.options import EM, MAP, Method
from bayesfrac.inference.paper.algorithm1 import PAPER_MEMORY, PAPER_NOISE, run_paper
from bayesfrac.inference.problem import Problem, checked_warmup, make_problem
from bayesfrac.results.diagnosis import Check
from bayesfrac.results.fit import Fit


@vetting.refusing_singular_data
def fit(
    data: Any,
    *,
    n_latent: int = 0,
    n_inputs: int = 0,
    alpha: ArrayLike | Mapping[Any, float] | None = None,
    latent_alpha: ArrayLike | Mapping[Any, float] | None = None,
    memory: int | Literal["auto"] | None = "auto",
    lags: int | Literal["auto"] = 1,
    noise: str = "auto",
    feedback: bool = True,
    mask: ArrayLike | None = None,
    band: ArrayLike | Literal["auto"] | None = None,
    sensor_noise: bool = False,
    trend: int | None = None,
    period: ArrayLike | None = None,
    evoked: bool = False,
    center: Literal["all", "trial"] = "all",
    warmup: int | None = None,
    known_inputs: Any = None,
    priors: dict[str, Any] | None = None,
    init: Params | Fit | None = None,
    method: str | Method | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Fit:
    """Learn a long-memory network with hidden nodes and unknown inputs.

    Args:
        data: An array (time, channel) or (time,), DataFrame, DataArray, MNE Raw or Epochs, a path, or a list of
            these as trials. NaN means missing.
        n_latent: Number of hidden nodes.
        n_inputs: Number of unknown inputs.
        alpha: Fixes the channels' orders: one for all, or one each, in order or by name. By default they are estimated.
        latent_alpha: The same for the hidden nodes.
        memory: The last lag of the fractional difference; None is full memory. "auto" is full memory, or 20 with
            `EM.paper()`.
        lags: How many past samples of the channels drive them directly, or "auto" to choose by forecast error. 1 is
            the paper's model, and 0 fixes A11 at zero. Rhythms and mains hum need several.
        noise: The channels' noise covariance: "full", "diagonal" or "isotropic". "auto" is full, or isotropic with
            `EM.paper()`.
        feedback: False fixes A21 at zero, so that the channels do not drive the hidden nodes.
        mask: False where `A[i, j]`, the effect of j on i, is fixed at zero. It covers the channels or all nodes.
            A DataFrame or DataArray is matched by its labels, and its rows are the targets.
        band: Fit only these frequencies, as filtered data needs: (low, high), a list of such pairs, or "auto" for what
            the filter left. In Hz if the data has a rate, else in cycles a sample. Data with a minute or more
            between samples takes either.
        sensor_noise: Whether each channel is seen through white noise of its own, which does not enter the dynamics.
        trend: The degree of a polynomial in time that is part of the mean.
        period: The length in samples of a cycle that is part of the mean, or a list of lengths.
        evoked: Whether the mean over trials is part of the mean.
        center: "all" gives the trials one mean. "trial" gives each its own, as the people of a panel need.
        warmup: How many samples of each trial are history only; by default the lags, and at least 3 unless the trials
            are very short. Give models with different lags the same, so that they score the same values.
        known_inputs: Stimuli or regressors, one row a sample. Row t drives step t + 1.
        priors: NumPyro distributions by site name, replacing the defaults of every method but EM.
        init: Parameters, or a fit, to start from. A fit's channels are matched by name.
        method: "em", "map", "laplace", "nuts" or "svi", or an options object such as `NUTS(draws=2000)`. The default is
            EM, or MAP with `band` or `sensor_noise`.
        seed: The same seed gives the same fit.
        progress: Whether to show a progress bar. By default one shows in terminals and notebooks.

    Returns:
        The fit. If it is not to be trusted, `converged` is False and a `ConvergenceWarning` says why.
    """
    seed = checks.whole("seed", seed, 0, 2**63 - 1)
    recording = as_recording(data, known_inputs)
    passband = left_by_filters(recording)
    if _is_auto(band):
        band = _automatic_band(passband, recording)
    options, notices = choose_method(method, band, sensor_noise, n_inputs, priors)
    literal = isinstance(options, EM) and not options.safeguards
    if literal and (center != "all" or warmup is not None):
        raise OptionError("EM.paper() has one mean and no warm-up. Leave out center and warmup, or use EM().")
    keywords: dict[str, Any] = {
        "n_latent": n_latent,
        "n_inputs": n_inputs,
        "alpha": alpha,
        "latent_alpha": latent_alpha,
        "memory": (PAPER_MEMORY if literal else None) if _is_auto(memory) else memory,
        "lags": 1 if _is_auto(lags) else lags,
        "noise": (PAPER_NOISE if literal else "full") if _is_auto(noise) else noise,
        "feedback": feedback,
        "mask": mask,
        "band": band,
        "sensor_noise": sensor_noise,
        "trend": trend,
        "period": period,
        "evoked": evoked,
        "center": center,
        "warmup": warmup,
    }
    keywords = in_channel_order(keywords, recording.channels)
    problem = make_problem(recording, scale=not literal, at_rest=literal, **keywords)
    if _is_auto(lags):
        keywords["lags"] = _automatic_lags(problem, init, seed, progress)
        problem = problem.with_lags(keywords["lags"])
        checked_warmup(warmup, keywords["lags"])
    start = None if init is None else starting_system(init, problem)
    options = resolved(options, problem)
    notices += vetting.band_unit_notices(band, problem)
    notices += vetting.skirt_notices(problem)
    for notice in notices:
        warn(notice, DataNotice)
    filter_check = vetting.filter_check(problem, passband)
    notices += _warn_of(filter_check, BayesfracWarning)
    means_check = vetting.trial_means_check(problem) if center == "all" and not literal else None
    notices += _warn_of(means_check, BayesfracWarning)

    offsets = level_offsets(problem, center, seed)
    problem = problem.less(offsets)
    outcome = _run(problem, options, priors or {}, seed, progress, start)
    bounds_check = vetting.bounds_check(problem, outcome.estimate)
    latent_check = vetting.latent_check(problem, outcome.estimate) if init is None else None
    notices += problem.recording.notices
    notices += _warn_of(bounds_check, ConvergenceWarning)
    vetted = (check for check in (filter_check, means_check, bounds_check, latent_check) if check is not None)

    keywords["band"] = problem.bands and in_hertz(problem.bands, recording.sfreq)
    named_priors = {site: type(prior).__name__ for site, prior in (priors or {}).items()}
    settings = {**keywords, "priors": named_priors, "seed": seed, "options": asdict(options)}
    outcome = outcome._replace(checks=(*outcome.checks, *vetted))
    result = as_fit(problem, outcome, options.name, settings, notices, filtered=passband is not None)
    if not result.converged:
        warn(result.message, ConvergenceWarning)
    return replace(result, level_offsets=offsets)


def _run(
    problem: Problem, options: Method, priors: dict[str, Any], seed: int, progress: bool | None, start: System | None
) -> Outcome:
    if not isinstance(options, EM):
        from bayesfrac.fitting.posteriors import run_bayesian  # NumPyro is slow to import, and EM does without

        return run_bayesian(problem, options, priors, seed, progress, start)
    if options.safeguards:
        return Outcome(run_em(problem, options, seed, progress, start)[0])
    return Outcome(run_paper(problem, options, seed, progress, start))


def as_fit(
    problem: Problem, outcome: Outcome, method: str, settings: dict[str, Any], notices: list[str], filtered: bool
) -> Fit:
    estimate, posterior = outcome.estimate, outcome.posterior
    z = None if estimate.z is None else unstack(estimate.z, problem.lengths)
    z_sd = None
    if posterior is not None and "z" in posterior["posterior"]:
        drawn = np.asarray(posterior["posterior"]["z"])
        z, z_sd = drawn.mean((0, 1)), drawn.std((0, 1))
    return Fit(
        params=problem.scaling.to_params(estimate.system, problem.structure.memory),
        method=method,
        converged=estimate.converged,
        message=estimate.message,
        interrupted=estimate.interrupted,
        notices=tuple(notices),
        settings=json.loads(json.dumps(settings, default=lambda value: np.asarray(value).tolist())),
        objective=estimate.objective,
        recording=problem.recording,
        basis=problem.basis,
        free=problem.structure.free,
        warmup=problem.warmup,
        u=unstack(estimate.u, problem.lengths),
        input_cov=estimate.input_cov,
        z=z,
        z_sd=z_sd,
        posterior=posterior,
        checks=outcome.checks or None,
        mean_terms=problem.mean_terms,
        shrinkage=estimate.shrinkage,
        filtered=filtered,
    )


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def _automatic_lags(problem: Problem, init: Any, seed: int, progress: bool | None) -> int:
    if isinstance(init, Fit | Params):
        return len((init.params if isinstance(init, Fit) else init).A_lags) + 1
    lags = choose_lags(problem)
    if problem.bands is None:
        return lags
    from bayesfrac.inference.posterior.mode import explodes, find_mode  # EM does without these imports

    @for_small_arrays
    @float64
    def mode_explodes(candidate: Problem) -> bool:
        mode = find_mode(candidate, MAP(restarts=0), {}, seed, progress, None)
        if mode.interrupted:
            raise KeyboardInterrupt
        return explodes(mode)

    return lags_for_stability(problem.with_lags(lags), mode_explodes)


def _automatic_band(passband: list[Band] | None, recording: Recording) -> list[list[float]] | None:
    if passband is None:
        warn('band="auto" found no filter in the settings or the spectrum, so all frequencies are fitted.', DataNotice)
        return None
    return in_hertz(passband, recording.sfreq)


def _warn_of(check: Check | None, category: type[BayesfracWarning]) -> list[str]:
    """The notice of a check that failed."""
    if check is None or check.passed:
        return []
    warn(check.sentence, category)
    return [check.sentence]
