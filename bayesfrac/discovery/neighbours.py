"""The evidence for the graphs near a fitted one, from the likelihood's quadratic expansion about that fit.

A change of state is a change of a few prior variances in a Gaussian linear model. Its effect on the evidence is then
known in closed form, as in sparse Bayesian learning (Tipping and Faul): a score test to add, a Wald test to drop.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from bayesfrac.discovery.explanation import Explanation, Guess, explain
from bayesfrac.discovery.forms import Spectrum
from bayesfrac.discovery.terms import ABSENT, KINDS, LINKS, TIES, Graph, Kind
from bayesfrac.likelihood.periodogram import Periodogram

_JITTER = 1e-11


class Move(NamedTuple):
    kind: int
    term: int
    state: int


class Moves(NamedTuple):
    """All changes of one term's state from a graph."""

    graph: Graph
    gains: list[np.ndarray]
    """For each kind, (term, state): the change in log evidence, or minus infinity where it is not considered."""
    means: list[np.ndarray]
    """For each kind, (term, state, coefficient): the term's posterior mean in that state."""

    def flat(self) -> np.ndarray:
        """The gains in one vector, with minus infinity for the moves that change nothing."""
        parts = [gains.copy() for gains in self.gains]
        for part, states in zip(parts, self.graph, strict=True):
            part[np.arange(len(states)), states] = -np.inf
        return np.concatenate(parts, axis=None)

    def at(self, index: int) -> Move:
        """The move at this index of `flat`."""
        ends = np.cumsum([gains.size for gains in self.gains])
        kind = int(np.searchsorted(ends, index, side="right"))
        return Move(kind, *divmod(int(index - ends[kind] + self.gains[kind].size), self.gains[kind].shape[1]))


class Neighbours:
    def __init__(self, centre: Explanation, data: Periodogram, most_absent: int | None = None) -> None:
        """Only the `most_absent` absent links with the largest scores are considered, and as many absent ties."""
        self.centre, self.data = centre, data
        self.terms = terms = centre.terms
        spectrum = centre.spectrum(data)
        self._considered = [np.arange(len(kind.places)) for kind in terms.kinds]
        if most_absent is not None and len(centre.graph.links) > most_absent:
            slopes = spectrum.derivatives(np.arange(terms.size))
            promise = slopes.score(spectrum.excess, data.count) ** 2 / (slopes.information_diagonal(data.count) + 1)
            for kind in (LINKS, TIES):
                self._considered[kind] = _screened(promise[terms.kinds[kind].places], centre.graph[kind], most_absent)
        self._corrections = [np.zeros((len(kind.places), len(kind.variances))) for kind in terms.kinds]

        in_terms = [kind.places[kept] for kind, kept in zip(terms.kinds, self._considered, strict=True)]
        always = np.flatnonzero(terms.prior_variance(centre.graph))
        self.places = np.unique(np.concatenate([always, *map(np.ravel, in_terms)]))
        self._blocks = [np.searchsorted(self.places, places) for places in in_terms]
        slopes = spectrum.derivatives(self.places)
        self.information = slopes.information(data.count)
        self.information[np.diag_indices(len(self.places))] *= 1 + _JITTER
        offset = (centre.values - terms.prior_mean)[self.places]
        self._shift = slopes.score(spectrum.excess, data.count) + self.information @ offset

    @cached_property
    def _level(self) -> float:
        return self.centre.log_evidence - self._height(self.centre.graph)

    def moves(self, graph: Graph, kinds: int = len(KINDS)) -> Moves:
        """Of the first few `kinds` of term."""
        variance, mean, covariance = self.posterior(graph)
        is_present = variance > 0
        across = self.information[:, is_present]
        regression = across @ covariance
        quality = self._shift - across @ mean
        # For present coefficients the usual differences lose all their digits, so they are written another way.
        quality[is_present] = mean / variance[is_present]
        regression[is_present] = np.eye(len(mean)) - covariance / variance[is_present, None]
        column, divisor = np.cumsum(is_present) - 1, np.where(is_present, variance, 1)

        found = Moves(Graph(*graph), [], [])
        for index, block in enumerate(self._blocks):
            kind, states, kept = self.terms.kinds[index], graph[index], self._considered[index]
            gains = np.where(np.arange(len(kind.variances)) == states[:, None], 0, -np.inf)
            means = np.zeros((*gains.shape, block.shape[1]))
            if index < kinds:
                usual = self.information[block[..., None], block[:, None]] - regression[block] @ across[block].mT
                exact = regression[block[..., None], column[block][:, None]] / divisor[block][:, None]
                sparsity = np.where(is_present[block][..., None], exact.mT, usual)
                sparsity = np.where(is_present[block][:, None], exact, sparsity)
                gains[kept], means[kept] = _by_state(sparsity, quality[block], kind, states[kept])
            corrections = self._corrections[index]
            gains += kind.log_prior_odds(states) + corrections - corrections[np.arange(len(states)), states, None]
            found.gains.append(gains)
            found.means.append(means)
        return found

    def log_evidence(self, graph: Graph) -> float:
        """As the expansion and its corrections give it."""
        return self._height(graph) + self._level

    def fitted(self, graph: Graph, to_beat: float = -np.inf) -> Explanation:
        """A fit of the graph itself, from where the expansion puts its mode, or from the centre if that is better."""
        variance, mean, _ = self.posterior(graph)
        predicted = self.terms.prior_mean.copy()
        predicted[self.places[variance > 0]] += mean
        held = self.centre.values * (self.terms.prior_variance(graph) > 0)
        start = max(predicted, held, key=self._log_likelihood)
        return explain(Guess(self.centre.form, self.terms, graph, start), self.data, to_beat)

    def correct(self, move: Move, error: float, from_state: int) -> None:
        """Add to a move's gain from now on. From an absent term, the term's other present states share the error."""
        states = slice(1, None) if from_state == ABSENT else move.state
        self._corrections[move.kind][move.term, states] += error

    def posterior(self, graph: Graph) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The prior variances; and of the present coefficients, their offset from the prior's mean and covariance."""
        variance = self.terms.prior_variance(graph)[self.places]
        present = np.flatnonzero(variance)
        precision = self.information[np.ix_(present, present)] + np.diag(1 / variance[present])
        covariance = cho_solve(cho_factor(precision, check_finite=False), np.eye(len(present)), check_finite=False)
        return variance, covariance @ self._shift[present], covariance

    def _height(self, graph: Graph) -> float:
        """The log evidence of the Gaussian linear model, up to a constant."""
        variance, mean, covariance = self.posterior(graph)
        present = variance > 0
        fit = self._shift[present] @ mean + np.linalg.slogdet(covariance)[1] - np.log(variance[present]).sum()
        squares = np.zeros(self.terms.size)
        squares[self.places[present]] = mean**2 + covariance.diagonal()
        corrections = (
            one[np.arange(len(states)), states].sum() for one, states in zip(self._corrections, graph, strict=True)
        )
        return fit / 2 + self.terms.log_moment(graph, squares) + self.terms.log_prior(graph) + sum(corrections)

    def _log_likelihood(self, values: np.ndarray) -> float:
        try:
            with np.errstate(all="ignore"):
                height = Spectrum(self.centre.form, self.terms, values, self.data).log_likelihood()
        except np.linalg.LinAlgError:
            return -np.inf
        return height if np.isfinite(height) else -np.inf


def _screened(promise: np.ndarray, states: np.ndarray, most_absent: int) -> np.ndarray:
    absent = np.flatnonzero(states == ABSENT)
    best = absent[np.argsort(-promise[absent].max(1))[:most_absent]]
    return np.union1d(np.flatnonzero(states != ABSENT), best)


def _by_state(
    sparsity: np.ndarray, quality: np.ndarray, kind: Kind, states: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each state's log Bayes factor (term, state) against the present `states`, and its coefficients' means."""
    variances = kind.variances
    change = variances - variances[states, None]
    identity = np.eye(change.shape[-1])
    matrix = identity + sparsity[:, None] * change[:, :, None]
    sign, log_det = np.linalg.slogdet(matrix)
    matrix[sign <= 0] = identity
    solved = np.linalg.solve(matrix, np.concatenate([quality[..., None], sparsity], axis=2)[:, None])
    new_quality, new_sparsity = solved[..., 0], solved[..., 1:].diagonal(0, 2, 3)
    means = variances * new_quality
    moments = kind.log_moment(variances, means**2 + variances - variances**2 * new_sparsity)
    log_bayes_factors = ((quality[:, None] * change * new_quality).sum(-1) - log_det) / 2
    log_bayes_factors += moments - moments[np.arange(len(states)), states, None]
    return np.where(sign > 0, log_bayes_factors, -np.inf), means
