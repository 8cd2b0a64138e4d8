"""With two channels, a hidden cause that reaches one of them earlier can fit as well as a link.

No third channel then bears witness, and only the prior's taste for fewer parameters would choose between them.
"""

import numpy as np

from bayesfrac.discovery import starts
from bayesfrac.discovery.averaging import Neighbourhood, average_near
from bayesfrac.discovery.explanation import Explanation
from bayesfrac.discovery.forms import ADDED, DRIVING
from bayesfrac.discovery.search import WINDOW, best_of
from bayesfrac.discovery.stepwise import stepwise
from bayesfrac.discovery.terms import EVERY_LAG
from bayesfrac.likelihood.periodogram import Periodogram


def rival_cause(best: Explanation, alone: Explanation, data: Periodogram) -> Neighbourhood | None:
    """An explanation with a cause in place of the links of `best`, if there is one that fits about as well."""
    if best.terms.n > 2 or not best.graph.links.any():
        return None
    unlinked = starts.with_links_allowed(alone.guess(), np.zeros((2, 2), bool))
    guesses = []
    for form in (ADDED, DRIVING):
        guess = starts.with_another_cause(unlinked._replace(form=form), data)
        at_every_lag = guess.graph._replace(loadings=np.full(2, EVERY_LAG + 1))
        guesses += [guess, guess._replace(graph=at_every_lag)]
    rival = best_of(stepwise(guess, data) for guess in guesses)
    shortfall = best.spectrum(data).log_likelihood() - rival.spectrum(data).log_likelihood()
    return average_near(rival, data) if rival.terms.m and shortfall < WINDOW / 2 else None
