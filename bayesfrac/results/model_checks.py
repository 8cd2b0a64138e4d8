"""Whether the model suits the data, whatever method fitted it."""

import numpy as np

from bayesfrac.data.rolloff import power_restored
from bayesfrac.errors import BayesfracError
from bayesfrac.inference.em import run_em
from bayesfrac.inference.lags import affordable_lags
from bayesfrac.inference.options import EM
from bayesfrac.likelihood.periodogram import ALL_FREQUENCIES, band_index, taper
from bayesfrac.results import states
from bayesfrac.results.diagnosis import Check
from bayesfrac.results.record import Record
from bayesfrac.results.reopening import by_the_paper, problem_of

_GROUPS = 20
_FEWEST_IN_GROUP = 8
_FAR_FROM_WHITE = 0.06
"""About the sum of the squared autocorrelations: one of 0.25, or six of 0.1."""
_ORDER_SHIFT = 0.3
_RIVAL_ITERATIONS = 30
_MOST_RIVAL_VALUES = 1_000_000


def model_checks(fit: Record) -> tuple[Check, ...]:
    found = (stability_check(fit), whiteness_check(fit), lags_check(fit))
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
    power = abs(np.fft.rfft(residuals * taper(len(residuals))[:, None], axis=0)[1:]) ** 2
    frequencies = np.fft.rfftfreq(len(residuals))[1:]
    if fit.bands:
        power *= power_restored(problem_of(fit).skirts, frequencies)[:, None]
    power = power[band_index(frequencies, fit.bands or ALL_FREQUENCIES) >= 0]
    groups = min(_GROUPS, len(power) // _FEWEST_IN_GROUP)
    if groups < 2:
        return None
    levels = np.array([part.mean(0) for part in np.array_split(power, groups)]) + 1e-300
    by_chance = (groups - 1) / (2 * len(power))
    roughness = np.log(levels.mean(0)) - np.log(levels).mean(0) - by_chance
    worst = int(roughness.argmax())
    white = roughness[worst] <= _FAR_FROM_WHITE + 4 * by_chance * np.sqrt(2 / (groups - 1))
    finding = f"the past still explains {1 - np.exp(-max(roughness[worst], 0)):.0%} of those of {fit.channels[worst]}"
    finding = f"Near white: at worst, {finding}." if white else f"Far from white: {finding}."
    return Check.of("residuals", roughness[worst], white, finding, _whiteness_cure(fit))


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
    cure = "The orders hinge on the lags, so they do not measure long memory. Use more lags, and see check_memory."
    return Check.of("lags", shift, shift <= _ORDER_SHIFT, finding, cure)


def _whiteness_cure(fit: Record) -> str:
    settings = fit.settings
    if fit.filtered and not settings.get("band"):
        return 'The filter is the likely cause: use band="auto".'
    cures = _more_lags(fit)
    cures += [] if settings.get("period") else ["period= for a season or mains hum"]
    cures += ["evoked=True"] if len(fit.recording.trials) > 1 and not settings.get("evoked") else []
    return f"The model misses short-term structure. Try {', or '.join(cures or ['a shorter, steadier stretch'])}."
