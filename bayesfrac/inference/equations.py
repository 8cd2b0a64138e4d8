"""The model's equations on one data set, with all that stays the same from iteration to iteration."""

from functools import cached_property, reduce

import numpy as np

from bayesfrac.dynamics.convolution import Convolution, filter_of, weights_and_slopes
from bayesfrac.dynamics.fractional import advance, delay, persistence
from bayesfrac.dynamics.system import Batch, System
from bayesfrac.inference.error_spectrum import Frequencies

_ORDER_STEP = 1e-6
_ORDER_STEPS = np.array([[0], [_ORDER_STEP], [-_ORDER_STEP]])
_VALUE_AND_SLOPE = np.array([[1, 0, 0], [0, 0.5 / _ORDER_STEP, -0.5 / _ORDER_STEP]])
_FIRST_STATE_WEIGHT = 0.01


class Equations:
    """Row t of every series belongs to the equation for step t.

    Series are (trial, time, column), but lie in memory with time last, so that `.mT` gives the smoother's layout.
    """

    def __init__(self, batch: Batch, lags: int, memory: int | None) -> None:
        self.batch = batch
        self.weight = batch.weight[..., None] * 1.0
        self.count = float(batch.weight.sum())
        past = np.concatenate([delay(batch.x, lag) for lag in range(1, max(lags, 1) + 1)], axis=-1)
        self.past = np.ascontiguousarray(past.mT).mT
        self.known = delay(batch.known)
        self.convolution = Convolution(batch.x.shape[1], memory)
        self._past_in: dict[np.dtype, np.ndarray] = {}
        self._prepared_x: dict[np.dtype, np.ndarray] = {}
        # A trial without a warm-up starts at rest.
        self._first_level = (batch.x[:, :1] * (1 - self.weight[:, :1])).mT
        self._node_weights: dict[tuple[int, type], np.ndarray] = {}
        self._has_state: dict[tuple[int, type], np.ndarray] = {}
        self._last: tuple[tuple[bytes, np.dtype], np.ndarray] | None = None

    def past_in(self, real: np.dtype) -> np.ndarray:
        if real not in self._past_in:
            self._past_in[real] = self.past.astype(real, copy=False)
        return self._past_in[real]

    @cached_property
    def squares(self) -> np.ndarray:
        """(n,) the sum of each channel's squares."""
        return np.square(self.batch.x).sum((0, 1))

    @cached_property
    def past_gram(self) -> np.ndarray:
        counted = self.past[self.batch.weight > 0]
        return counted.T @ counted

    @cached_property
    def latent_weight(self) -> np.ndarray:
        """z[t] exists where the equation for x[t+1] sees it. A trial's first has a broad prior, not an equation."""
        seen = advance(self.weight)
        return seen * np.where(self.weight > 0, 1.0, _FIRST_STATE_WEIGHT)

    def light_squares(self, weighed: np.ndarray) -> float:
        """What the squares of the latent equations' `weighed` errors lack, as they weigh a first state twice."""
        first = weighed.mT[self._first_states]
        return (1 / _FIRST_STATE_WEIGHT - 1) * float(np.vdot(first, first))

    @cached_property
    def _first_states(self) -> tuple[np.ndarray, ...]:
        return np.nonzero(self.latent_weight[..., 0] == _FIRST_STATE_WEIGHT)

    def node_weight(self, m: int, real: type[np.floating]) -> np.ndarray:
        """(trial, N, time): how much each equation counts."""
        if (m, real) not in self._node_weights:
            both = np.concatenate([self.weight.mT, self.latent_weight.mT], axis=1, dtype=real)
            self._node_weights[m, real] = both.repeat([self.batch.x.shape[-1], m], axis=1)
        return self._node_weights[m, real]

    def has_state(self, m: int, real: type[np.floating]) -> np.ndarray:
        """(trial, m, time): 1 where there is a latent state before the step."""
        if (m, real) not in self._has_state:
            self._has_state[m, real] = delay(self.latent_weight > 0).mT.astype(real).repeat(m, axis=1)
        return self._has_state[m, real]

    @cached_property
    def frequencies(self) -> Frequencies:
        return Frequencies(self.convolution.length, self.convolution.memory)

    def errors(self, system: System) -> np.ndarray:
        """(trial, time, N): the errors if z and u were zero."""
        n, past = system.n, self.past.mT
        observed = self.differences(system.alpha[:n])[0].mT - system.lagged_coupling() @ past
        errors = np.concatenate([observed, -system.A[n:, :n] @ past[:, :n]], axis=1)
        if system.C.size:
            errors -= system.C @ self.known.mT
        return errors.mT

    def differences(self, alpha: np.ndarray, kernels: np.ndarray | None = None) -> np.ndarray:
        """(2, trial, time, n): D x, and its slope by the order. See `persistence` for the time before a trial.

        `kernels` are the `weights_and_slopes` of these orders, if they are at hand, and set the precision.
        """
        asked = alpha.tobytes(), np.dtype(float) if kernels is None else kernels.dtype
        if self._last is None or self._last[0] != asked:
            kernels = weights_and_slopes(alpha, self.convolution.lags) if kernels is None else kernels
            self._last = asked, self._differences(alpha, kernels).mT
        return self._last[1]

    def _differences(self, alpha: np.ndarray, kernels: np.ndarray) -> np.ndarray:
        convolution, reach = self.convolution, self.convolution.reach
        from_rest = self._filtered(kernels[:, None, :, :reach])
        held, held_slope = _VALUE_AND_SLOPE.dot(persistence(alpha + _ORDER_STEPS))[..., None]
        if not np.count_nonzero(held):
            return from_rest
        # What a level of 1, held for ever before the trial, adds to each difference.
        so_far = kernels.cumsum(-1)
        earlier = (0 if convolution.memory is None else so_far[..., -1:]) - so_far[..., :reach]
        added = held * earlier
        added[1] += held_slope * earlier[0]
        from_rest[..., :reach] += added[:, None] * self._first_level
        return from_rest

    def _filtered(self, kernels: np.ndarray) -> np.ndarray:
        by_kernels = filter_of(kernels, self.convolution)
        if kernels.dtype not in self._prepared_x:
            self._prepared_x[kernels.dtype] = by_kernels.prepare(self.batch.x.mT.astype(kernels.dtype, copy=False))
        return by_kernels.of_prepared(self._prepared_x[kernels.dtype])


def inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The sum over trials and time of the outer products of two series."""
    return reduce(np.add, map(np.matmul, left.mT, right))
