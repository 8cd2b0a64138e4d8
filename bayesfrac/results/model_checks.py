"""Whether the model suits the data, whatever method fitted it."""

import numpy as np

from bayesfrac.base import limits
from bayesfrac.base.phrases import counted, listing
from bayesfrac.data.rolloff import power_restored
from bayesfrac.errors import BayesfracError
from bayesfrac.inference.em import run_em
from bayesfrac.inference.lags import affordable_lags, whitening_lags
from bayesfrac.inference.options import EM
from bayesfrac.inference.shocks import find_shocks
from bayesfrac.inference.whiteness import error_power, roughness
from bayesfrac.likelihood.periodogram import ALL_FREQUENCIES, band_index
from bayesfrac.results import states
from bayesfrac.results.change_check import change_check
from bayesfrac.results.diagnosis import Check
from bayesfrac.results.record import Record
from bayesfrac.results.reopening import by_the_paper, estimate_of, problem_of

_ORDER_SHIFT = 0.3
_RIVAL_ITERATIONS = 30
_MOST_RIVAL_VALUES = 1_000_000
_MOST_TRIED_VALUES = 100_000


def model_checks(fit: Record) -> tuple[Check, ...]:
    found = (stability_check(fit), change_check(fit), whiteness_check(fit), shocks_check(fit), lags_check(fit))
    return tuple(check for check in found if check is not None)


def stability_check(fit: Record) -> Check:
    """Draws about a model with a root near the unit circle fall on both sides of it, so that is only noted."""
    probability = fit.stability_probability
    stable = probability >= 0.5 or fit.params.is_stable
    if fit.posterior is None:
        finding = "The fitted model is stable." if stable else "The fitted model is unstable."
    else:
        finding = f"{probability:.0%} of the posterior is stable."
    if probability >= 0.9:
        return Check("stability", probability, stable, finding)
    advice = "Short forecasts still hold; do not trust long ones, spectra or simulations."
    if fit.bands:
        doubted = "forecasts or simulations" if stable else "forecasts, simulations or the directions of links"
        advice = f"Its spectra on the band hold; do not trust {doubted}."
    if not stable:
        advice += f" Try {', or '.join(_stability_cures(fit))}."
    return Check("stability", probability, stable, finding, advice)


def _stability_cures(fit: Record) -> list[str]:
    fewer_nodes = ["fewer latent nodes"] if fit.params.n_latent else []
    if fit.bands:
        return [*_more_lags(fit), *fewer_nodes, "the unfiltered data, without band="]
    trend = [] if fit.settings.get("trend") else ["trend=1 if the data drifts or grows"]
    return [*trend, *fewer_nodes, "logarithms if it grows by a share at each step"]


def _more_lags(fit: Record) -> list[str]:
    more = [lags for lags in affordable_lags(problem_of(fit)) if lags >= max(2 * fit.settings["lags"], 4)]
    return [f"more lags (lags={more[0]})"] if more else []


def whiteness_check(fit: Record) -> Check | None:
    """How far the residuals' spectrum is from flat on the fitted band: the log of its mean over its geometric mean."""
    try:
        residuals = np.nan_to_num(states.residuals(fit, None, None).values, posinf=0, neginf=0)
    except BayesfracError:
        return None
    frequencies, power = error_power(residuals)
    if fit.bands:
        power *= power_restored(problem_of(fit).skirts, frequencies)[:, None]
    rough = roughness(power[band_index(frequencies, fit.bands or ALL_FREQUENCIES) >= 0])
    if rough is None:
        return None
    finding = (
        f"the past still explains {1 - np.exp(-max(rough.value, 0)):.0%} of those of {fit.channels[rough.channel]}"
    )
    if rough.is_white:
        return Check("residuals", rough.value, True, f"Near white: at worst, {finding}.")
    return Check("residuals", rough.value, False, f"Far from white: {finding}.", _whiteness_cure(fit))


def shocks_check(fit: Record) -> Check | None:
    """There is none unless a few huge shocks are left in the errors."""
    if by_the_paper(fit) or fit.bands or fit.settings.get("sensor_noise"):
        return None
    problem = problem_of(fit)
    shocks = find_shocks(problem, estimate_of(fit, problem))
    if shocks is None:
        return None
    places = listing([_place(fit, *place) for place in shocks.places], 6)
    finding = (
        f"{shocks.share:.0%} of a channel's error variance comes from {counted(len(shocks.places), 'huge shock')}, "
        f"at {places}. That can hide links."
    )
    inputs, cure = fit.params.n_inputs + shocks.directions, "Set the wrong values to NaN."
    if not shocks.passed_on:
        cure = f"The next sample knows nothing of them, so they look like faults of measurement. {cure}"
    elif inputs <= min(len(fit.nodes), limits.MAX_INPUTS):
        cure = f"Fit with n_inputs={inputs}." if fit.method == "em" else f'Fit with n_inputs={inputs}, method="em".'
    else:
        cure = "More inputs cannot take them up. Cut the data there, and give the pieces as trials."
    return Check("shocks", shocks.share, False, finding, cure)


def _place(fit: Record, trial_index: int, sample: int) -> str:
    trials = fit.recording.trials
    time = trials[trial_index].time[sample]
    when = np.datetime_as_string(time, "auto") if isinstance(time, np.datetime64) else f"sample {sample}"
    return f"{when} of trial {trials[trial_index].label}" if len(trials) > 1 else str(when)


def lags_check(fit: Record) -> Check | None:
    """Fit again by EM with about twice the lags, and see whether the orders stay."""
    settings = fit.settings
    paper = by_the_paper(fit)
    in_frequency = settings.get("band") or settings.get("sensor_noise")
    if settings["alpha"] is not None or paper or in_frequency or len(fit.u) * fit.rank > _MOST_RIVAL_VALUES:
        return None
    problem = problem_of(fit)
    lags = min(2 * settings["lags"] + 1, affordable_lags(problem)[-1])
    if lags <= settings["lags"]:
        return None
    rival = run_em(problem.with_lags(lags), EM(max_iter=_RIVAL_ITERATIONS), settings["seed"], False)[0]
    if rival.interrupted:
        raise KeyboardInterrupt
    shift = np.median(abs(rival.system.alpha - fit.params.alpha)[: fit.rank])
    finding = f"With {lags} lags in place of {settings['lags']}, the typical order moves by {shift:.2f}."
    cure = "The orders hinge on the lags, so they do not measure long memory. See check_memory."
    return Check.of("lags", shift, shift <= _ORDER_SHIFT, finding, cure)


def _whitening_lags(fit: Record) -> list[str]:
    """Only if they do help, where that can be tried quickly."""
    if fit.bands or len(fit.u) * fit.rank > _MOST_TRIED_VALUES:
        return _more_lags(fit)
    lags = whitening_lags(problem_of(fit))
    return [f"more lags (lags={lags})"] if lags > fit.settings["lags"] else []


def _whiteness_cure(fit: Record) -> str:
    settings = fit.settings
    if fit.filtered and not settings.get("band"):
        return 'The filter is the likely cause: use band="auto".'
    cures = _whitening_lags(fit)
    cures += [] if settings.get("period") else ["period= for a season or mains hum"]
    cures += ["evoked=True"] if len(fit.recording.trials) > 1 and not settings.get("evoked") else []
    return f"The model misses short-term structure. Try {', or '.join(cures or ['a shorter, steadier stretch'])}."
