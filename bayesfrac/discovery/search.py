"""The search over forms, numbers of hidden causes and sensor noise. Each start gets a stepwise search of its own."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from bayesfrac.discovery import starts
from bayesfrac.discovery.explanation import Explanation, Guess, explain
from bayesfrac.discovery.forms import ADDED, DRIVING, FORMS
from bayesfrac.discovery.stepwise import stepwise
from bayesfrac.discovery.terms import NOISY, OWN_DEPTHS, SENSORS, Terms
from bayesfrac.discovery.workers import Mapper
from bayesfrac.likelihood.periodogram import Periodogram

MOST_CAUSES = 6
WINDOW = 12.0
"""Occam's window, in nats: an explanation further than this below the best one is ruled out."""
_HOPELESS = 100.0
_MOST_ROUNDS = 8
_MOST_DENSE = 150
"""Links. A start with more of them present would take longer than the rest of the search."""


def most_causes(n: int) -> int:
    return min(MOST_CAUSES, n // 2)


def best_of(explanations: Iterable[Explanation]) -> Explanation:
    return max(explanations, key=lambda one: one.log_evidence)


def explore(alone: Explanation, data: Periodogram, mapper: Mapper) -> list[Explanation]:
    """Every form with every likely number of causes; then what links, ties and sensors could do in their place."""
    tops = mapper(partial(_with_most_causes, alone, data), list(FORMS))
    lowest = max(top.log_evidence for top, _ in tops) - 2 * _HOPELESS
    hopeful = [(top, steps) for top, steps in tops if top.log_evidence >= lowest]
    found = [one for ladder in mapper(partial(_with_fewer_causes, data=data), hopeful) for one in ladder]
    guesses, instant = [starts.mixed(alone.terms, data)], []
    if alone.terms.allowed.sum() <= _MOST_DENSE:
        guesses.append(starts.with_sensors(starts.dense(alone.guess(), data), NOISY))
    if any(not one.terms.m for one in found):  # Otherwise causes are far ahead of any graph without them.
        guesses += [starts.with_sensors(alone.guess(), NOISY)._replace(form=form) for form in (DRIVING, ADDED)]
        instant += [starts.with_sensors(alone.guess(), sensors) for sensors in SENSORS]
    found += _searched(guesses, data, best_of(found), mapper)
    return found + mapper(partial(_ties_first, data=data, to_beat=best_of(found).log_evidence - WINDOW), instant)


def refine(found: list[Explanation], data: Periodogram, mapper: Mapper) -> tuple[list[Explanation], bool]:
    """Vary the best explanation in each way, while that leads to a clearly better one. Says whether that ended."""
    for _ in range(_MOST_ROUNDS):
        best = best_of(found)
        found = found + _searched([best.guess(), *_variations(best, data)], data, best, mapper)
        if best_of(found).log_evidence < best.log_evidence + WINDOW / 4:
            return found, True
    return found, False


def search_error(found: list[Explanation]) -> float:
    """In nats, how far the search may have ended from the best graph.

    Ties that outnumber the channels can be arranged in many ways that fit nearly alike, and each search ends in
    another. The forms are searched separately, so the best one's lead over the next shows how much chance can do.
    """
    best = best_of(found)
    if np.count_nonzero(best.graph.ties) <= best.terms.n:
        return 0.0
    rivals = [one.log_evidence for one in found if one.form != best.form and np.isfinite(one.log_evidence)]
    return best.log_evidence - max(rivals, default=best.log_evidence)


def reweighed(found: list[Explanation], data: Periodogram, window: float, mapper: Mapper) -> list[Explanation]:
    """The best of each family, fitted again to the same data with other weights. Those still near the top move on."""
    families = {one.family: one for one in sorted(found, key=lambda one: one.log_evidence)}
    fitted = mapper(partial(explain, data=data), [one.guess() for one in families.values()])
    best = best_of(fitted)
    near = [one.guess() for one in fitted if one.log_evidence > best.log_evidence - _HOPELESS / 2 - window]
    return mapper(partial(stepwise, data=data, to_beat=best.log_evidence - window), near)


def _searched(guesses: list[Guess], data: Periodogram, best: Explanation, mapper: Mapper) -> list[Explanation]:
    return mapper(partial(stepwise, data=data, to_beat=best.log_evidence - WINDOW), guesses)


def each_alone(terms: Terms, data: Periodogram) -> Explanation:
    """No links and no causes, with the number of own lags that suits the channels best."""
    found = [explain(starts.unlinked(terms, data), data)]
    for _ in OWN_DEPTHS[1:]:
        last = found[-1].guess()
        found.append(explain(last._replace(graph=last.graph._replace(depths=last.graph.depths + 1)), data))
    return best_of(found)


def _ties_first(guess: Guess, data: Periodogram, to_beat: float) -> Explanation:
    """Terms within one sample explain what they can before any link is tried."""
    allowed = guess.terms.allowed
    tied = stepwise(starts.with_links_allowed(guess, np.zeros_like(allowed)), data, to_beat - _HOPELESS)
    return stepwise(starts.with_links_allowed(tied.guess(), allowed), data, to_beat)


def _with_most_causes(alone: Explanation, data: Periodogram, form: str) -> tuple[Explanation, list[Explanation]]:
    """Causes are added while they help without any link, and then links get their chance. Gives the steps there too.

    The other way round, links would stand in for the missing causes, and a dense graph hides their number.
    """
    unlinked = [replace(alone, form=form)]
    while len(unlinked) <= most_causes(alone.terms.n):
        larger = explain(starts.with_another_cause(unlinked[-1].guess(), data), data)
        if larger.log_evidence < unlinked[-1].log_evidence and len(unlinked) > 1:
            break
        unlinked.append(larger)
    return stepwise(unlinked.pop().guess(), data), unlinked


def _with_fewer_causes(top: tuple[Explanation, list[Explanation]], data: Periodogram) -> list[Explanation]:
    """Each count starts from no links, and from the best graph with one cause more."""
    found = [top[0]]
    for start in reversed(top[1]):
        best = best_of(found)
        if start.terms.m > best.terms.m:
            continue
        guesses = [start.guess()]
        if start.terms.m == best.terms.m - 1:
            guesses.append(starts.without_cause(best.guess(), _weakest_causes(best, data)[0]))
        rung = [stepwise(guess, data, best.log_evidence - WINDOW) for guess in guesses]
        found += rung
        if best_of(rung).log_evidence < best.log_evidence - _HOPELESS and start.terms.m < best.terms.m:
            break
    return found


def _weakest_causes(known: Explanation, data: Periodogram) -> list[int]:
    sizes = known.spectrum(data).sizes(known.terms.coefficients(known.values))[:, known.terms.n :]
    return np.argsort((sizes**2).sum(0)).tolist()


def _variations(known: Explanation, data: Periodogram) -> list[Guess]:
    terms = known.terms
    guesses = [starts.in_form(known, form, data) for form in FORMS if replace(known, form=form).family != known.family]
    guesses += [starts.without_cause(known.guess(), cause) for cause in _weakest_causes(known, data)[:2]]
    guesses += [starts.with_sensors(known.guess(), sensors) for sensors in SENSORS if sensors != terms.sensors]
    if terms.m < most_causes(terms.n):
        guesses.append(starts.with_another_cause(known.guess(), data))
    return guesses
