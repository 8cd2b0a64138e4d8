"""Breaks in one regression, each in one block of its coefficients.

A block's scores are its influence on the least-squares estimate times the errors, weighted by the local noise. Their
running sum gives a robust score statistic for each date. The surest break joins the regression, and the search goes on
(binary segmentation). In the end each break is tested and dated again with all the others in place.
"""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bayesfrac.changes.statistics import PROMISING, Date, bandwidth, date_of, lag_window, precision, supremum_p

_CELLS = 60
"""Dates are tried at this many places, and the best is then refined to the sample."""
_TRIMMED = 0.05
_FEWEST_ROWS, _ROWS_A_COEFFICIENT = 20, 4
_MOST_BREAKS = 12
_WORTH_WATCHING = 0.1
_RIDGE = 1e-10


def shortest_state(rows: int, width: int) -> int:
    """In rows, for a block of `width` coefficients."""
    return max(int(_TRIMMED * rows), _FEWEST_ROWS, _ROWS_A_COEFFICIENT * width)


class Design:
    """Regressors (row, column) that several equations share."""

    def __init__(self, regressors: np.ndarray) -> None:
        self.regressors = regressors
        self.inverse = _inverse(regressors.T @ regressors)

    def solve(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients of `values` (row, ...), and what they leave."""
        coefficients = self.inverse @ (self.regressors.T @ values)
        return coefficients, values - self.regressors @ coefficients

    def influence(self, columns: np.ndarray) -> np.ndarray:
        return self.regressors @ self.inverse[:, columns]


class Block:
    """Coefficients that change together. `columns` count through the design's, and then the equation's own."""

    def __init__(self, columns: np.ndarray, influence: np.ndarray) -> None:
        self.columns = columns
        self.width = len(columns)
        self.directions = np.linalg.qr(influence)[0]
        self.precision_of_lag = 1 / np.linalg.norm(influence, axis=0)

    @cached_property
    def autocovariance(self) -> np.ndarray:
        """(width, width, lag), made symmetric."""
        u = self.directions
        one_way = np.array([u[lag:].T @ u[: len(u) - lag] for lag in range(bandwidth(len(u)))])
        return (one_way + one_way.mT).T / 2


class Break(NamedTuple):
    block: Block
    row: int
    p: float


class Dated(NamedTuple):
    block: Block
    date: Date
    before: np.ndarray
    after: np.ndarray
    p: float


class _Solution(NamedTuple):
    coefficients: np.ndarray
    steps: dict[Break, np.ndarray]
    errors: np.ndarray
    weights: np.ndarray
    lag_window: np.ndarray


class Regression:
    """`values` on the design and on the equation's `own` regressors. Only rows that were `seen` give evidence."""

    def __init__(self, design: Design, own: np.ndarray, values: np.ndarray, seen: np.ndarray, weighted: bool) -> None:
        self._design = design
        self._own = own
        self._seen = seen
        self._weighted = weighted
        self._rows = len(values)
        self._cell = -(-self._rows // _CELLS)
        self._solved = design.solve(np.column_stack([values, own]))
        self._steps: dict[tuple[Block, int], tuple[np.ndarray, np.ndarray]] = {}

    def search(self, blocks: list[Block]) -> tuple[list[Dated], np.ndarray]:
        """Every break, and the likeliest date of each block that has none; and the errors that are left."""
        unbroken = self._solve([])
        first = {block: self._scan(block, [], unbroken) for block in blocks}
        breaks = self._confirmed(self._forwards(list(first.values())))
        solution = self._solve(breaks) if breaks else unbroken
        found = [self._dated(one, breaks, solution) for one in breaks]
        for block in blocks:
            if not any(one.block is block for one in breaks):
                found.append(self._hinted(self._scan(block, [], solution) if breaks else first[block], solution))
        return found, solution.errors

    def _forwards(self, candidates: list[Break]) -> list[Break]:
        breaks: list[Break] = []
        while len(breaks) < _MOST_BREAKS and (best := min(candidates, key=lambda one: one.p)).p < PROMISING:
            breaks.append(best)
            breaks[-1] = best._replace(row=self._dated(best, breaks, self._solve(breaks)).date.best)
            solution = self._solve(breaks)
            candidates = [self._scan(one.block, breaks, solution) for one in candidates if one.p < _WORTH_WATCHING]
        return breaks

    def _confirmed(self, breaks: list[Break]) -> list[Break]:
        """An early break may have stood in for later ones. Those of the widest blocks are doubted first."""
        for one in sorted(breaks, key=lambda one: -one.block.width) if len(breaks) > 1 else []:
            breaks = [other for other in breaks if other is not one]
            again = self._scan(one.block, breaks, self._solve(breaks), one.row)
            if again.p < PROMISING:
                breaks.append(again._replace(row=one.row) if abs(again.row - one.row) <= self._cell else again)
        return breaks

    def _solve(self, breaks: list[Break]) -> _Solution:
        """By Frisch and Waugh, so that a break costs no new inverse of the design."""
        parts = [self._solved, *map(self._step, breaks)]
        on_design, left = (np.hstack(side) for side in zip(*parts, strict=True))
        added, errors = Design(left[:, 1:]).solve(left[:, 0])
        own, *steps = np.split(added, np.cumsum([self._own.shape[1], *(one.block.width for one in breaks)])[:-1])
        coefficients = np.r_[on_design[:, 0] - on_design[:, 1:] @ added, own]
        weights = precision(errors, self._seen) if self._weighted else self._seen / (errors.var() + 1e-300)
        window = lag_window(errors * np.sqrt(weights))
        return _Solution(coefficients, dict(zip(breaks, steps, strict=True)), errors, weights, window)

    def _step(self, one: Break) -> tuple[np.ndarray, np.ndarray]:
        if (key := (one.block, one.row)) not in self._steps:
            self._steps[key] = self._design.solve(
                self._columns(one.block) * (np.arange(self._rows) >= one.row)[:, None]
            )
        return self._steps[key]

    def _columns(self, block: Block) -> np.ndarray:
        shared = self._design.regressors
        is_own = block.columns >= shared.shape[1]
        return np.hstack([shared[:, block.columns[~is_own]], self._own[:, block.columns[is_own] - shared.shape[1]]])

    def _scan(self, block: Block, breaks: list[Break], solution: _Solution, around: int | None = None) -> Break:
        """The block's surest further break, in any of its states or in that which holds the row `around`."""
        u = self._in_cells(block.directions)
        weighted = u * self._in_cells(solution.weights[:, None])
        scores = weighted * self._in_cells(solution.errors[:, None])
        sums = scores.sum(1), weighted.mT @ u, scores.mT @ scores
        narrowing = _inverse_root_above_one(block.autocovariance @ solution.lag_window)
        margin = -(-shortest_state(self._rows, block.width) // self._cell)

        best = Break(block, self._rows // 2, 1.0)
        for start, stop in pairwise(self._edges(block, breaks)):
            first, last = round(start / self._cell), round(stop / self._cell)
            if last - first < 2 * margin or not (around is None or start <= around < stop):
                continue
            scores, grams, squares = (one[first:last] for one in sums)
            statistics = _score_statistics(scores, grams, squares, narrowing, margin)
            p = supremum_p(statistics.max(), block.width, margin / (last - first + 1)) * self._rows / (stop - start)
            if p <= best.p:
                best = Break(block, (first + margin + int(statistics.argmax())) * self._cell, p)
        return best

    def _in_cells(self, values: np.ndarray) -> np.ndarray:
        spare = np.zeros((-self._rows % self._cell, values.shape[1]))
        return np.concatenate([values, spare]).reshape(-1, self._cell, values.shape[1])

    def _edges(self, block: Block, breaks: list[Break]) -> list[int]:
        return [0, *sorted(one.row for one in breaks if one.block is block), self._rows]

    def _dated(self, one: Break, breaks: list[Break], solution: _Solution) -> Dated:
        block, step = one.block, solution.steps[one]
        effect = self._columns(block) @ step
        unchanged = solution.errors + effect * (np.arange(self._rows) >= one.row)
        edges = self._edges(block, breaks)
        place = edges.index(one.row)
        date = self._date(block, unchanged, effect, solution, edges[place - 1], edges[place + 1])
        earlier = [solution.steps[other] for other in breaks if other.block is block and other.row < one.row]
        before = solution.coefficients[block.columns] + sum(earlier)
        return Dated(block, date, before, before + step, one.p)

    def _hinted(self, one: Break, solution: _Solution) -> Dated:
        """A break that is not in the regression, sized by one step along its block's directions."""
        u, later = one.block.directions, np.arange(self._rows) >= one.row
        sides = [_inverse(u[rows].T @ u[rows]) @ (solution.errors[rows] @ u[rows]) for rows in (~later, later)]
        unchanged, effect = solution.errors - u @ sides[0], u @ (sides[1] - sides[0])
        date = self._date(one.block, unchanged, effect, solution, 0, self._rows)
        moves = np.linalg.lstsq(u.T @ self._columns(one.block), np.transpose(sides))[0].T
        before, after = solution.coefficients[one.block.columns] + moves
        return Dated(one.block, date, before, after, one.p)

    def _date(
        self, block: Block, unchanged: np.ndarray, effect: np.ndarray, solution: _Solution, start: int, stop: int
    ) -> Date:
        """`unchanged` are the errors of the earlier state, and `effect` is what the later one takes from them."""
        gain = solution.weights * effect * (2 * unchanged - effect)
        inflation = max(np.trace(block.autocovariance @ solution.lag_window) / block.width, 1)
        margin = min(shortest_state(self._rows, block.width) // 2, (stop - start) // 2)
        profile = -gain[start:stop].cumsum()[margin - 1 : -margin]
        return date_of(profile / inflation, start + margin)


def _score_statistics(
    scores: np.ndarray, grams: np.ndarray, squares: np.ndarray, narrowing: np.ndarray, margin: int
) -> np.ndarray:
    """For a break after each cell but those within the `margin`, from each cell's sums."""
    score, gram, square = (one.cumsum(0)[margin - 1 : -margin] for one in (scores, grams, squares))
    share = gram @ _inverse(grams.sum(0))
    rest = np.eye(len(narrowing)) - share
    bridge = (score - share @ scores.sum(0)) @ narrowing
    variance = rest @ square @ rest.mT + share @ (squares.sum(0) - square) @ share.mT
    variance += (_RIDGE * np.trace(squares.sum(0)) + 1e-300) * np.eye(len(narrowing))
    return (bridge * np.linalg.solve(variance, bridge[..., None])[..., 0]).sum(1)


def _inverse(gram: np.ndarray) -> np.ndarray:
    return np.linalg.inv(gram + np.diag(_RIDGE * np.diag(gram) + _RIDGE**2))


def _inverse_root_above_one(matrix: np.ndarray) -> np.ndarray:
    """Correlated errors may widen an error bar, and never narrow it."""
    values, axes = np.linalg.eigh(matrix)
    return axes / np.sqrt(np.maximum(values, 1)) @ axes.T
