"""A function of models, with its error by the jackknife over subjects or over blocks of time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from bayesfrac.dynamics.params import Params
from bayesfrac.links.order_curves import memory_share

_TINY = 1e-150


class Model(NamedTuple):
    """The channels' part of a model."""

    weights: np.ndarray  # (target, source, lag), as in `links.order_curves`
    orders: np.ndarray
    noise: np.ndarray

    def params(self, memory: int | None, has_own_lags: np.ndarray) -> Params:
        shares = memory_share(self.orders, self.weights.shape[-1], memory) * has_own_lags[:, None]
        coupling = (self.weights - np.eye(len(shares))[..., None] * shares[:, None]).transpose(2, 0, 1)
        return Params(self.orders, coupling[0], sigma1=self.noise, A_lags=coupling[1:], memory=memory)


class Sample(NamedTuple):
    """Models from one set of data, to be summed with these `factors`; and the same without each of its parts."""

    factors: list[float]
    models: list[Model]
    replicates: list[list[Model]]


class Jackknifed(NamedTuple):
    estimate: np.ndarray
    error: np.ndarray
    freedom: np.ndarray

    @classmethod
    def of(cls, samples: list[np.ndarray], debias: bool) -> "Jackknifed":
        """The sum over independent samples. Each holds its whole value in row 0, and then its replicates.

        `debias` takes out the bias that noise gives a square. It needs a smooth function, which a root is not at 0.
        """
        counts = np.array([len(values) - 1 for values in samples])
        biases = np.array([debias * (len(values) - 2) * (values[1:].mean(0) - values[0]) for values in samples])
        estimate = sum(values[0] for values in samples) - biases.sum(0)
        # Near zero a square has no slope, so the jackknife misses its variance. That is at most twice its squared bias.
        parts = np.array([(len(values) - 2) * values[1:].var(0) for values in samples]) + 2 * biases**2 + _TINY
        freedom = parts.sum(0) ** 2 / np.tensordot(1 / (counts - 1), parts**2, 1)  # Welch and Satterthwaite
        return cls(np.asarray(estimate), np.sqrt(parts.sum(0)), freedom)

    def ends(self, level: float) -> np.ndarray:
        half = stdtrit(self.freedom, (1 + level) / 2) * self.error
        return np.array([self.estimate - half, self.estimate + half])

    def p(self) -> np.ndarray:
        """Two-sided, against zero."""
        return 2 * stdtr(self.freedom, -abs(self.estimate) / self.error)


def evaluated(sample: Sample, function: Callable[[Model], np.ndarray]) -> np.ndarray:
    """(1 + replicate, ...), as `Jackknifed.of` takes it."""
    sets = [sample.models, *sample.replicates]
    return np.array([np.tensordot(sample.factors, [function(model) for model in models], 1) for models in sets])
