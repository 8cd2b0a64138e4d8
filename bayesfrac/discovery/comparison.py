"""From trials to the posterior over explanations: search, estimate the dispersion, search on, and average."""

from typing import NamedTuple

import numpy as np

from bayesfrac.discovery import search, spectra
from bayesfrac.discovery.averaging import Neighbourhood, weigh
from bayesfrac.discovery.dispersion import dispersion
from bayesfrac.discovery.exogeneity import likely_inputs, misreads, through_ties
from bayesfrac.discovery.terms import Terms
from bayesfrac.discovery.two_channels import rival_cause
from bayesfrac.discovery.workers import Mapper
from bayesfrac.errors import DataError
from bayesfrac.likelihood.periodogram import Bands, Periodogram


class Comparison(NamedTuple):
    neighbourhoods: list[Neighbourhood]
    probabilities: np.ndarray
    data: Periodogram
    """Its counts are divided by the dispersion."""
    dispersion: float
    temperature: float
    """Differences in log evidence between explanations are divided by it, since searches end that far apart."""
    inputs: np.ndarray
    """(channel,) True for those that look set from outside."""
    converged: bool

    @property
    def best(self) -> Neighbourhood:
        return self.neighbourhoods[int(self.probabilities.argmax())]

    def mean(self, values: list[np.ndarray]) -> np.ndarray:
        """Of one value for each neighbourhood."""
        return np.tensordot(self.probabilities, values, 1)


def compare(trials: list[np.ndarray], bands: Bands, terms: Terms, seen: float, mapper: Mapper) -> Comparison:
    """`trials` are complete and scaled. They are worth the share `seen` of their length, as the rest was imputed."""
    data = spectra.whole(trials, bands)
    alone = search.each_alone(terms, data)
    found = search.explore(alone, data, mapper)
    best = search.best_of(found)
    if not np.isfinite(best.log_evidence):
        raise DataError("No model fits: some channels are nearly combinations of others. Leave those out.")
    factor = dispersion(best, data, spectra.in_pieces(trials, bands)) / seen
    temperature = max(search.search_error(found) / factor, 1.0)
    if factor > 1:
        data = data._replace(count=data.count / factor)
        found = search.reweighed(found, data, search.WINDOW * temperature, mapper)
    converged = True
    if temperature == 1:  # Otherwise polishing the best would only set one arbitrary graph above the rest.
        found, converged = search.refine(found, data, mapper)
    inputs = likely_inputs(alone.guess(), data)
    if not terms.inputs.any() and misreads(search.best_of(found), inputs, data):
        return compare(trials, bands, Terms(terms.allowed, 0, inputs=inputs), seen, mapper)
    neighbourhoods, probabilities = weigh(found, data, temperature, mapper)
    neighbourhoods = [through_ties(one) for one in neighbourhoods]
    if rival := rival_cause(neighbourhoods[probabilities.argmax()].centre, alone, data):
        neighbourhoods, probabilities = [*neighbourhoods, rival], np.append(probabilities, 1) / 2
    return Comparison(neighbourhoods, probabilities, data, factor, temperature, inputs, converged)
