"""Stepwise selection of one explanation's graph, by the evidence."""

import numpy as np

from bayesfrac.discovery.explanation import Explanation, Guess, explain
from bayesfrac.discovery.neighbours import Move, Moves, Neighbours
from bayesfrac.discovery.starts import without_idle_causes
from bayesfrac.discovery.terms import Graph, Terms
from bayesfrac.likelihood.periodogram import Periodogram

MOST_ABSENT = 56
"""How many absent links a round considers: all of them, up to eight channels."""
_MOST_ROUNDS = 16
_MOST_REFUSALS = 4
_WORTHWHILE = 0.5
"""In nats."""
_PATIENCE = 2


def stepwise(guess: Guess, data: Periodogram, to_beat: float = -np.inf) -> Explanation:
    """It gives up once it rises too slowly to reach the evidence `to_beat`."""
    best = explain(guess, data)
    stride = longest = 3 * guess.terms.n
    heights = [best.log_evidence]
    while np.isfinite(best.log_evidence) and len(heights) <= _MOST_ROUNDS:
        better, moved = _round(Neighbours(best, data, MOST_ABSENT), stride)
        if not moved:
            break
        best, stride = better, min(3 * moved, longest)
        heights.append(best.log_evidence)
        if len(heights) > 2 and heights[-1] + _PATIENCE * (heights[-1] - heights[-3]) < to_beat:
            break
    active = without_idle_causes(best.guess())
    return best if active.terms is best.terms else stepwise(active, data, to_beat)


def _round(neighbours: Neighbours, stride: int) -> tuple[Explanation, int]:
    """The expansion proposes several moves at once, and a fit confirms them, or fewer of them. Gives how many."""
    centre = neighbours.centre
    for _ in range(_MOST_REFUSALS):
        path = _greedy_path(neighbours, stride)
        if not path:
            break
        count = len(path)
        while count:
            proposed = neighbours.fitted(path[count - 1][1], centre.log_evidence)
            if proposed.log_evidence > centre.log_evidence:
                return proposed, count
            count = count // 4 or int(count > 1)
        first = path[0][0]
        neighbours.correct(first, -1e9, centre.graph[first.kind][first.term])
        stride = 1
    return centre, 0


def _greedy_path(neighbours: Neighbours, length: int) -> list[tuple[Move, Graph]]:
    """Moves, each with the graph that it leads to."""
    graph = neighbours.centre.graph
    path: list[tuple[Move, Graph]] = []
    while len(path) < length and (chosen := _separate_moves(neighbours.moves(graph), neighbours.terms)):
        for move in chosen:
            graph = graph.with_state(*move)
            path.append((move, graph))
    return path[:length]


def _separate_moves(moves: Moves, terms: Terms) -> list[Move]:
    """The best move, and others that are nearly as good and touch other channels, so that their gains about add up."""
    gains = moves.flat()
    good = np.flatnonzero(gains > max(_WORTHWHILE, gains.max() / 2))
    chosen = []
    touched: set[int] = set()
    for index in good[np.argsort(-gains[good])]:
        move = moves.at(index)
        nodes = terms.kinds[move.kind].nodes[move.term].tolist()
        if touched.isdisjoint(nodes):
            chosen.append(move)
            touched.update(nodes)
    return chosen
