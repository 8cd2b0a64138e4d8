"""Bayesian model averaging: over the graphs near each explanation, and then over the explanations."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from bayesfrac.discovery.explanation import Explanation
from bayesfrac.discovery.neighbours import Moves, Neighbours
from bayesfrac.discovery.search import WINDOW, best_of
from bayesfrac.discovery.terms import ABSENT, DEPTHS, LINKS, LOADINGS, TIES, Graph
from bayesfrac.discovery.workers import Mapper
from bayesfrac.likelihood.periodogram import Periodogram

_STEPS = 200
_MOST_CHECKS = 20
_MARGIN = 1.0
"""In nats: how far above the best fitted graph the expansion is believed without a fit."""
_MOST_EXPLANATIONS = 8
_MOST_ABSENT = 150
"""Links that the chain may add. With more than 12 channels, those with the least scores stay absent."""


class Beliefs(NamedTuple):
    """Posterior means. Each is (target, source) over the channels."""

    link: np.ndarray
    """The probability of a lagged term."""
    tie: np.ndarray
    """That of a term within one sample, in either direction."""
    common_cause: np.ndarray
    """That a hidden cause reaches both."""
    coefficients: np.ndarray
    """(target, source, lag), for the causes too."""


class Neighbourhood(NamedTuple):
    centre: Explanation
    log_evidence: float
    """Summed over its graphs."""
    beliefs: Beliefs
    skeletons: set[bytes]
    """Of the graphs that were visited."""


def weigh(
    found: list[Explanation], data: Periodogram, temperature: float, mapper: Mapper
) -> tuple[list[Neighbourhood], np.ndarray]:
    """The distinct explanations within Occam's window, and their posterior probabilities."""
    lowest = best_of(found).log_evidence - WINDOW * temperature
    ranked = sorted((one for one in found if one.log_evidence > lowest), key=lambda one: one.log_evidence)
    distinct = {(one.family, one.graph.skeleton()): one for one in ranked}.values()
    centres = sorted(distinct, key=lambda one: -one.log_evidence)[:_MOST_EXPLANATIONS]
    kept: list[Neighbourhood] = []
    for one in mapper(partial(average_near, data=data), centres):
        related = (other for other in kept if other.centre.family == one.centre.family)
        if not any(one.centre.graph.skeleton() in other.skeletons for other in related):
            kept.append(one)
    return kept, softmax([one.log_evidence / temperature for one in kept])


def average_near(centre: Explanation, data: Periodogram) -> Neighbourhood:
    """By a locally balanced Markov chain over graphs (Zanella 2020), which moves at every step and weights its visits.

    Each visit contributes every term's distribution given the rest, so that even a rare state is measured well.
    """
    walk = _Walk(Neighbours(centre, data, _MOST_ABSENT))
    rng = np.random.default_rng(0)
    weights, heights, graphs, beliefs, marginals = [], [], [], [], []
    for _ in range(_STEPS):
        moves = walk.checked_moves()
        gains = moves.flat()
        rates = np.exp(np.clip(gains, -np.inf, 50) / 2)
        conditionals = [softmax(by_state, axis=1) if len(by_state) else by_state for by_state in moves.gains]
        weights.append(1 / max(rates.sum(), 1e-100))
        heights.append(walk.height)
        graphs.append(walk.graph)
        beliefs.append(_beliefs(centre, moves, conditionals))
        marginals.append(conditionals)
        if not rates.any():
            break
        chosen = rng.choice(len(rates), p=rates / rates.sum())
        walk.graph = walk.graph.with_state(*moves.at(chosen))

    def mean(values: tuple[np.ndarray, ...]) -> np.ndarray:
        return np.tensordot(np.divide(weights, np.sum(weights)), values, 1)

    # Chib's identity, with the terms taken as independent: the total is one graph's evidence over its probability.
    top = int(np.argmax(heights))
    by_kind = zip(map(mean, zip(*marginals, strict=True)), graphs[top], strict=True)
    log_probability = sum(np.log(marginal[np.arange(len(states)), states]).sum() for marginal, states in by_kind)
    averaged = Beliefs(*map(mean, zip(*beliefs, strict=True)))
    return Neighbourhood(centre, heights[top] - log_probability, averaged, set(map(Graph.skeleton, graphs)))


class _Walk:
    """The expansion can promise far more than a fit gives, so a graph that would be the best yet is fitted first."""

    def __init__(self, neighbours: Neighbours) -> None:
        self.neighbours = neighbours
        self.graph = neighbours.centre.graph
        self.height = self.ceiling = neighbours.centre.log_evidence
        self.checks = 0

    def checked_moves(self) -> Moves:
        while True:
            moves = self.neighbours.moves(self.graph, kinds=DEPTHS)
            gains, self.height = moves.flat(), self.neighbours.log_evidence(self.graph)
            promised = self.height + gains.max(initial=-np.inf)
            if promised <= self.ceiling + _MARGIN:
                return moves
            move = moves.at(int(gains.argmax()))
            self.checks += 1
            reached = self.ceiling
            if self.checks <= _MOST_CHECKS:
                reached = max(self.neighbours.fitted(self.graph.with_state(*move)).log_evidence, reached - 10 * WINDOW)
            self.neighbours.correct(move, reached - promised, self.graph[move.kind][move.term])
            self.ceiling = max(self.ceiling, reached)


def _beliefs(centre: Explanation, moves: Moves, conditionals: list[np.ndarray]) -> Beliefs:
    terms, n = centre.terms, centre.terms.n
    link, tie = np.zeros((2, n, n))
    link[terms.link_pairs] = 1 - conditionals[LINKS][:, ABSENT]
    tie[terms.tie_pairs] = 1 - conditionals[TIES][:, ABSENT]
    reached = 1 - conditionals[LOADINGS][:, ABSENT].reshape(n, terms.m)
    values = np.zeros(terms.size)
    for kind in (LINKS, TIES, LOADINGS):
        values[terms.kinds[kind].places] = (conditionals[kind][..., None] * moves.means[kind]).sum(1)
    common_cause = 1 - (1 - reached[:, None] * reached).prod(2)
    return Beliefs(link, tie + tie.T, common_cause, terms.coefficients(values))
