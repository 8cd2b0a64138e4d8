"""The model's equations on one data set, with all that stays the same from iteration to iteration."""

from functools import cached_property, reduce

import numpy as np

from bayesfrac.dynamics.fractional import delay, persistence
from bayesfrac.dynamics.system import Batch, System
from bayesfrac.inference.em.convolution import Convolution, weights_and_slopes
from bayesfrac.inference.em.error_spectrum import Frequencies

_ORDER_STEPS = np.array([[0], [1e-6], [-1e-6]])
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
        self._spectrum = self.convolution.forward(batch.x.mT)
        # A trial without a warm-up starts at rest.
        self._first_level = (batch.x[:, :1] * (1 - self.weight[:, :1])).mT
        self._last: tuple[bytes, np.ndarray] | None = None

    @cached_property
    def past_gram(self) -> np.ndarray:
        counted = self.past[self.batch.weight > 0]
        return counted.T @ counted

    @cached_property
    def latent_weight(self) -> np.ndarray:
        """z[t] exists where the equation for x[t+1] sees it. A trial's first has a broad prior, not an equation."""
        seen = np.roll(self.weight, -1, axis=1)
        return seen * np.where(self.weight > 0, 1.0, _FIRST_STATE_WEIGHT)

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

    def differences(self, alpha: np.ndarray) -> np.ndarray:
        """(2, trial, time, n): D x, and its slope by the order. See `persistence` for the time before a trial."""
        if self._last is None or self._last[0] != alpha.tobytes():
            self._last = alpha.tobytes(), self._differences(alpha).mT
        return self._last[1]

    def _differences(self, alpha: np.ndarray) -> np.ndarray:
        convolution, reach = self.convolution, self.convolution.reach
        kernels = weights_and_slopes(alpha, reach if convolution.memory is None else convolution.memory + 1)
        from_rest = convolution.back(self._spectrum * convolution.forward(kernels[..., :reach])[:, None])
        held, above, below = persistence(alpha + _ORDER_STEPS)[..., None]
        if not held.any():
            return from_rest
        # What a level of 1, held for ever before the trial, adds to each difference.
        earlier = -kernels[..., :reach].cumsum(-1)
        if convolution.memory is not None:
            earlier += kernels.sum(-1, keepdims=True)
        added = held * earlier
        added[1] += (above - below) / (2 * _ORDER_STEPS[1]) * earlier[0]
        from_rest[..., :reach] += added[:, None] * self._first_level
        return from_rest


def inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The sum over trials and time of the outer products of two series."""
    return reduce(np.add, map(np.matmul, left.mT, right))
