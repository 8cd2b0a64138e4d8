"""A node's whole past in a few numbers, so that a step costs the same at any time.

For j > alpha, psi(alpha, j) = -sin(pi alpha) / pi * integral over s > 0 of (e^s - 1)^alpha e^(-s j) ds. The
trapezoid rule in log s turns this into a sum of decaying exponentials whose rates do not depend on alpha. The state
holds the newest `head` samples as they are, and one running sum for each exponential.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from bayesfrac.dynamics.fractional import namespace, psi
from bayesfrac.dynamics.precision import Array

Detail = Literal["fine", "standard", "coarse"]

# Samples kept as they are, spacing in log s, largest rate, number of exponentials.
_RULES = {"fine": (8, 0.36, 4.5, 56), "standard": (4, 0.78, 3.0, 16), "coarse": (3, 1.5, 1.5, 5)}
_COARSE_LAGS = 8


@dataclass(frozen=True)
class Memory:
    """The layout of a memory state of shape (size, node). Hashable, so compiled code can depend on it."""

    head: int
    cutoff: int | None
    spacing: float = 1.0
    rates: tuple[float, ...] = ()

    @classmethod
    def of(cls, memory: int | None, lags: int = 1, detail: Detail = "fine") -> "Memory":
        """The state for full (None) or truncated memory that also holds the newest `lags` samples."""
        if memory is not None:
            cutoff = min(memory, max(lags, _COARSE_LAGS)) if detail == "coarse" else memory
            return cls(max(cutoff, lags, 1), cutoff)
        head, spacing, fastest, count = _RULES[detail]
        rates = fastest * np.exp(-spacing * np.arange(count))
        return cls(max(head, lags), None, spacing, tuple(rates.tolist()))

    @property
    def size(self) -> int:
        return self.head + len(self.rates)

    def weights(self, alpha: Array) -> Array:
        """(size, node) weights: sum over j >= 1 of psi(alpha, j) s[t-j] is (weights * state).sum(0)."""
        head = psi(alpha, self.head + 1, self.cutoff)[1:]
        if not self.rates:
            return head
        xp, rate = namespace(alpha), np.array(self.rates)[:, None]
        exponent = alpha * np.log(np.expm1(rate)) - rate * (self.head + 1)
        tail = -xp.sin(xp.pi * alpha) / xp.pi * self.spacing * rate * xp.exp(exponent)
        # The slowest exponential stands in for all slower ones, whose weights fall geometrically.
        slowest = tail[-1:] / -xp.expm1(-self.spacing * (1 + alpha))
        return xp.concatenate([head, tail[:-1], slowest])

    def advance(self, stacked: Array, axis: int = 0) -> Array:
        """The next state, from the new sample stacked on top of the old state along `axis`."""
        stacked = stacked.swapaxes(axis, 0)
        state = stacked[: self.head]
        if self.rates:
            sums = (stacked[self.head + 1 :].T * self._decays).T + stacked[self.head]
            state = namespace(stacked).concatenate([state, sums])
        return state.swapaxes(0, axis)

    @cached_property
    def _decays(self) -> np.ndarray:
        return np.exp(-np.array(self.rates))

    def constant(self) -> np.ndarray:
        """The state (size,) of a node that has always been 1."""
        return np.r_[np.ones(self.head), -1 / np.expm1(-np.array(self.rates))]

    def push(self, state: Array, sample: Array) -> Array:
        """The state after one more sample."""
        return self.advance(namespace(state, sample).concatenate([sample[None], state]))
