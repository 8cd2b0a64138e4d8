"""One explanation of the data: a form, some hidden causes and a graph, with its mode and Laplace's evidence."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from bayesfrac.discovery.forms import ADDED, AT_SENSORS, Spectrum, runs_forwards
from bayesfrac.discovery.terms import Graph, Terms
from bayesfrac.inference.positive_definite import inverse_root
from bayesfrac.inference.scoring import Iterate, fisher_scoring
from bayesfrac.likelihood.periodogram import Periodogram

_TOLERANCE = 0.1
"""In nats."""
_MOST_STEPS = 25
_PATIENCE = 3


class Guess(NamedTuple):
    """Where a fit starts."""

    form: str
    terms: Terms
    graph: Graph
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Explanation:
    form: str
    terms: Terms
    graph: Graph
    values: np.ndarray
    """The posterior mode, which is zero for absent coefficients."""
    log_evidence: float
    """Of the data and the graph together, up to a constant that all explanations share."""

    @property
    def family(self) -> tuple[str, int, str]:
        """Explanations of one family differ only in their graphs. Without causes, two of the forms are the same."""
        form = ADDED if self.form == AT_SENSORS and not self.terms.m else self.form
        return form, self.terms.m, self.terms.sensors

    def guess(self) -> Guess:
        return Guess(self.form, self.terms, self.graph, self.values)

    def spectrum(self, data: Periodogram) -> Spectrum:
        return Spectrum(self.form, self.terms, self.values, data)


def explain(guess: Guess, data: Periodogram, to_beat: float = -np.inf) -> Explanation:
    """Fit a graph's coefficients by Fisher scoring, and integrate them out by Laplace's method.

    The fit stops early once it rises too slowly to reach the evidence `to_beat`.
    """
    form, terms, graph, start = guess
    graph = terms.restricted(graph)
    variance = terms.prior_variance(graph)
    places = np.flatnonzero(variance)
    log_prior = terms.log_prior(graph)
    mean, precision = terms.prior_mean[places], 1 / variance[places]

    def expanded(vector: np.ndarray) -> np.ndarray:
        values = np.zeros(terms.size)
        values[places] = vector
        return values

    @lru_cache(maxsize=1)
    def spectrum_at(vector: bytes) -> Spectrum:
        return Spectrum(form, terms, expanded(np.frombuffer(vector)), data)

    def log_density(vector: np.ndarray) -> float:
        try:
            return spectrum_at(vector.tobytes()).log_likelihood() - precision @ (vector - mean) ** 2 / 2
        except np.linalg.LinAlgError:
            return -np.inf

    def derivatives(vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        spectrum = spectrum_at(vector.tobytes())
        slopes = spectrum.derivatives(places)
        score = slopes.score(spectrum.excess, data.count) - precision * (vector - mean)
        return score, slopes.information(data.count) + np.diag(precision)

    def log_evidence(mode: Iterate) -> float:
        try:
            root, log_det = inverse_root(mode.information)
        except np.linalg.LinAlgError:
            return -np.inf
        occam = (np.log(precision).sum() - log_det) / 2
        squares = expanded(mode.vector**2 + (root**2).sum(0))
        return mode.log_density + occam + terms.log_moment(graph, squares) + log_prior

    with np.errstate(all="ignore"):
        if not np.isfinite(log_density(start[places])):
            return Explanation(form, terms, graph, expanded(start[places]), -np.inf)
        heights = []
        for mode in islice(fisher_scoring(log_density, derivatives, start[places], _TOLERANCE), _MOST_STEPS):
            evidence = log_evidence(mode)
            heights.append(mode.log_density)
            pace = heights[-1] - heights[-3] if len(heights) > 2 else np.inf
            if pace < _TOLERANCE or evidence + _PATIENCE * pace < to_beat:
                break
    values = expanded(mode.vector)
    is_valid = np.isfinite(evidence) and runs_forwards(form, terms, values)
    return Explanation(form, terms, graph, values, evidence if is_valid else -np.inf)
