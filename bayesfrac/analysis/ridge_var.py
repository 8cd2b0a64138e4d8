"""A vector autoregression on plain arrays: ridge regression, forecasts, and the tuning of order and penalty.

A *series* is (time, n + k): n standardised channels, then k known inputs. Coefficients are (order * (n + k), n), with
the rows of lag 1 first.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_BLOCK = 4096
_VALIDATION_SHARE = 0.25
_MOST_ORIGINS = 500


class Var(NamedTuple):
    coefficients: np.ndarray
    noise: np.ndarray  # (n, n) covariance of the one-step errors


def windows(series: np.ndarray, origins: np.ndarray, order: int) -> np.ndarray:
    """(origin, order * width): the samples before each origin, newest first, and zero before the series began."""
    rows = origins[:, None] - np.arange(1, order + 1)
    return np.where(rows[..., None] >= 0, series[np.maximum(rows, 0)], 0.0).reshape(len(origins), -1)


def roll(coefficients: np.ndarray, past: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Forecasts (origin, step, n) from `windows`, given the known inputs (origin, step, k) at the forecast's steps."""
    steps = []
    for inputs in np.swapaxes(known, 0, 1):
        steps.append(past @ coefficients)
        past = np.hstack([steps[-1], inputs, past])[:, : past.shape[1]]
    return np.stack(steps, axis=1)


def fill(model: Var, series: np.ndarray) -> np.ndarray:
    """Replace each missing value by its mean given the past and the channels seen beside it, never the future."""
    filled = series.copy()
    n = len(model.noise)
    order = len(model.coefficients) // series.shape[1]
    for row in np.flatnonzero(np.isnan(series).any(1)):
        mean = windows(filled, np.array([row]), order)[0] @ model.coefficients
        gap = np.isnan(series[row, :n])
        surprise = np.linalg.solve(model.noise[np.ix_(~gap, ~gap)], (series[row, :n] - mean)[~gap])
        filled[row, np.flatnonzero(gap)] = mean[gap] + model.noise[np.ix_(gap, ~gap)] @ surprise
    return filled


def estimate(filled: list[np.ndarray], seen: list[np.ndarray], order: int, penalty: float) -> Var:
    """Ridge regression. `seen` (time, n) marks the real values; the noise allows for the coefficients' own error."""
    rows = [order + np.flatnonzero(mask[order:].any(1)) for mask in seen]
    n = seen[0].shape[1]
    count = sum(map(len, rows))
    gram, cross, square = _moments(filled, rows, order, n)
    values, vectors = _spectrum(gram)
    coefficients = vectors @ (vectors.T @ cross / (values + penalty * count)[:, None])
    left = square - cross.T @ coefficients - penalty * count * coefficients.T @ coefficients
    real = np.maximum(sum(mask[order:].sum(0) for mask in seen), 1) ** 0.5
    spent = min((values / (values + penalty * count)).sum(), count - 1)
    noise = (left + left.T) / 2 / np.outer(real, real) * (count + spent) / (count - spent)
    return Var(coefficients, noise + 1e-12 * np.eye(n))


def tune(
    filled: list[np.ndarray], seen: list[np.ndarray], horizon: int, orders: Sequence[int], penalties: Sequence[float]
) -> tuple[int, float]:
    """The order and penalty that forecast the last quarter best over steps 1 to `horizon`, when fitted to the rest."""
    n = seen[0].shape[1]
    width = filled[0].shape[1]
    longest = max(orders)
    rows = [longest + np.flatnonzero(mask[longest:].any(1)) for mask in seen]
    starts = np.cumsum([0, *map(len, rows)])
    count = int(starts[-1] * (1 - _VALIDATION_SHARE))
    splits = np.maximum(count - starts[:-1], 0)
    gram, cross, _ = _moments(filled, [part[:split] for part, split in zip(rows, splits, strict=True)], longest, n)

    horizon = max(min(horizon, (starts[-1] - count) // 2), 1)
    stride = 1 + (starts[-1] - count) * horizon // (5 * _MOST_ORIGINS)
    origins = [part[split::stride] for part, split in zip(rows, splits, strict=True)]
    past, future, scored = _validation_set(filled, seen, origins, longest, horizon)
    total = np.maximum(((future[..., :n] * scored) ** 2).sum((0, 1)), np.finfo(float).tiny)

    errors = {}
    for order in orders:
        size = order * width
        values, vectors = _spectrum(gram[:size, :size])
        rotated = vectors.T @ cross[:size]
        for penalty in penalties:
            coefficients = vectors @ (rotated / (values + penalty * count)[:, None])
            with np.errstate(over="ignore", invalid="ignore"):
                missed = (roll(coefficients, past[:, :size], future[..., n:]) - future[..., :n]) * scored
                errors[order, penalty] = np.nan_to_num(np.sqrt((missed**2).sum((0, 1)) / total).mean(), nan=np.inf)
    return min(errors, key=errors.__getitem__)


def _validation_set(
    filled: list[np.ndarray], seen: list[np.ndarray], origins: list[np.ndarray], order: int, horizon: int
) -> tuple[np.ndarray, ...]:
    """For every origin: the window before it, the samples from it on, and which of their values are real."""
    parts = []
    for series, mask, starts in zip(filled, seen, origins, strict=True):
        if len(starts):
            ahead = starts[:, None] + np.arange(horizon)
            within = np.minimum(ahead, len(series) - 1)
            scored = mask[within] & (ahead == within)[..., None]
            parts.append((windows(series, starts, order), series[within], scored))
    return tuple(np.concatenate(side) for side in zip(*parts, strict=True))


def _moments(filled: list[np.ndarray], rows: list[np.ndarray], order: int, n: int) -> tuple[np.ndarray, ...]:
    """X'X, X'Y and Y'Y over the given rows of each series."""
    size = order * filled[0].shape[1]
    sums = np.zeros((size + n, size + n))
    for series, part in zip(filled, rows, strict=True):
        for start in range(0, len(part), _BLOCK):
            block = part[start : start + _BLOCK]
            both = np.hstack([windows(series, block, order), series[block, :n]])
            sums += both.T @ both
    return sums[:size, :size], sums[:size, size:], sums[size:, size:]


def _spectrum(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues and eigenvectors, less the directions that hold only rounding error."""
    values, vectors = np.linalg.eigh(gram)
    kept = values > 1e-14 * values[-1]
    return values[kept], vectors[:, kept]
