"""The model's equations as a NumPyro distribution."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from numpy.typing import ArrayLike
from numpyro.distributions import Distribution, constraints

from bayesfrac.base import checks, limits
from bayesfrac.dynamics.fractional import delay
from bayesfrac.dynamics.params import checked_memory
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.system import Batch, System, propagate, residual
from bayesfrac.errors import DataError, OptionError
from bayesfrac.likelihood.observed import Observed
from bayesfrac.likelihood.periodogram import ALL_FREQUENCIES, periodogram
from bayesfrac.likelihood.time_domain import Circulant, Kalman
from bayesfrac.likelihood.whittle import Whittle

_SPARE_ROWS = 2
"""The circulant likelihood needs this many outside a trial."""


class _Trial(NamedTuple):
    """The arguments that can differ within a batch."""

    alpha: Array
    A: Array
    A_lags: Array
    sigma1: Array
    sensor_variance: Array
    drive: Array
    warmup: Array
    end: Array

    @property
    def system(self) -> System:
        """The drive stands as known inputs, one for each node."""
        nodes, n = len(self.alpha), len(self.sigma1)
        B, C, sigma2 = jnp.zeros((nodes, 0)), jnp.eye(nodes), jnp.eye(nodes - n)
        return System(self.alpha, self.A, self.A_lags, B, C, self.sigma1, sigma2, self.sensor_variance)

    def batch(self, x: Array) -> Batch:
        time = jnp.arange(len(x))
        weight = (self.warmup <= time) & (time < self.end)
        return Batch(jnp.where(time[:, None] < self.end, x, 0.0)[None], self.drive[None], 1.0 * weight[None])


_RANKS = _Trial(alpha=1, A=2, A_lags=3, sigma1=2, sensor_variance=1, drive=2, warmup=0, end=0)


class FractionalSeries(Distribution):
    """x over (time, channel), where `D s[t] = A s[t-1] + drive[t-1] + e[t]` and s = (x - mean, z).

    D is the Grünwald-Letnikov difference. The latent nodes z have unit noise and are integrated out, and so is any NaN
    in x. The system is at rest before its start. Arrays may be traced, and their leading axes make a batch.

    Args:
        alpha: (node,) orders, the channels' first.
        A: (node, node). `A[i, j]` is the effect of node j on node i.
        length: The number of time steps.
        n_latent: How many of the nodes are latent.
        sigma1: (channel, channel) noise covariance, or its diagonal, or one variance. The default is 1.
        A_lags: (lags - 1, channel, channel). `A_lags[k - 2]` is the effect of x[t-k].
        memory: The last lag of the difference; None is full memory.
        drive: (time, node), such as `u @ B.T`. Row t drives step t + 1.
        mean: (channel,) or (time, channel).
        sensor_variance: (channel,) of white noise outside the dynamics.
        warmup: How many steps are history only, and not scored. With any, the system need not start at rest.
        end: The steps from this one on are padding, and not scored. It lets a batch hold trials of different lengths.
        gappy: The indices of the channels that may have missing values. By default they are read from x. Where x is
            traced every channel may, which is slow: pass `()` if none does.
        likelihood: "exact" is the Kalman filter. "spectral" is much quicker with latent nodes, approximate at a trial's
            ends, and takes no missing values. With `band` or `sensor_variance` it is Whittle's, up to a constant, which
            takes no traced x, `drive`, `warmup` or `end` either.
        band: (low, high) in cycles a sample, or a list of such pairs: the frequencies that "spectral" scores.
    """

    support = constraints.real_matrix
    pytree_data_fields = ("_trial", "_level", "_gappy")
    pytree_aux_fields = ("_memory", "_likelihood", "_bands")

    def __init__(
        self,
        alpha: ArrayLike,
        A: ArrayLike,
        length: int,
        *,
        n_latent: int = 0,
        sigma1: ArrayLike | None = None,
        A_lags: ArrayLike | None = None,
        memory: int | None = None,
        drive: ArrayLike | None = None,
        mean: ArrayLike = 0.0,
        sensor_variance: ArrayLike | None = None,
        warmup: ArrayLike = 0,
        end: ArrayLike | None = None,
        gappy: ArrayLike | None = None,
        likelihood: str = "exact",
        band: ArrayLike | None = None,
    ) -> None:
        orders = jnp.atleast_1d(jnp.asarray(alpha, float))
        nodes, length = orders.shape[-1], checks.whole("length", length, 1, limits.MAX_SAMPLES)
        n = nodes - checks.whole("n_latent", n_latent, 0, nodes - 1)
        noise = jnp.asarray(1.0 if sigma1 is None else sigma1, float)
        noise = jnp.diag(noise) if noise.ndim == 1 else noise if noise.ndim else noise * jnp.eye(n)
        self._trial = _Trial(
            orders,
            _shaped("A", A, (nodes, nodes)),
            _shaped("A_lags", A_lags, (None, n, n)),
            _shaped("sigma1", noise, (n, n)),
            jnp.zeros(0) if sensor_variance is None else _shaped("sensor_variance", sensor_variance, (n,)),
            _shaped("drive", drive, (length, nodes)),
            jnp.asarray(warmup),
            jnp.asarray(length if end is None else end),
        )
        # NumPy data is centred before JAX can round it to 32 bits.
        self._level = mean if isinstance(mean, np.ndarray) else jnp.asarray(mean)
        self._gappy = None if gappy is None else jnp.asarray(gappy, int)
        self._memory = checked_memory(memory, n_latent)
        self._likelihood = checks.choice("likelihood", likelihood, ("exact", "spectral"))
        self._bands = _whittle_bands(band, likelihood, sensor_variance is not None)
        if self._bands and (drive is not None or end is not None or not isinstance(warmup, int) or warmup):
            raise OptionError("Whittle's likelihood, for band or sensor_variance, takes no drive, warmup or end.")

        leading = [leaf.shape[: leaf.ndim - rank] for leaf, rank in zip(self._trial, _RANKS, strict=True)]
        try:
            batch_shape = np.broadcast_shapes(self._level.shape, *((*one, length, n) for one in leading))[:-2]
        except ValueError:
            raise OptionError(
                f"The arguments' batch shapes {sorted(set(leading))} do not go with each other, or with a mean of "
                f"shape {self._level.shape} for {length} steps of {n} channel(s)."
            ) from None
        super().__init__(batch_shape, (length, n))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        """From rest, whatever `warmup`, `end` and the likelihood are."""
        (length, n), nodes = self.event_shape, self._trial.alpha.shape[-1]

        def simulate(trial: _Trial, white: Array) -> Array:
            shocks = white[:, :nodes] @ jnp.linalg.cholesky(trial.system.noise()).T + delay(trial.drive)
            x = propagate(trial.system, shocks, self._memory)[:, :n]
            return x + white[:, nodes:] * jnp.sqrt(trial.sensor_variance) if trial.sensor_variance.size else x

        width = nodes + self._trial.sensor_variance.shape[-1]
        white = jax.random.normal(key, (*sample_shape, *self.batch_shape, length, width))
        return self._each(simulate, white) + self._level

    def log_prob(self, value: ArrayLike) -> Array:
        if self._likelihood == "exact":
            return self.terms(value).sum((-2, -1))
        x = self._centred(value)
        if not isinstance(x, jax.core.Tracer) and np.isnan(x).any():
            raise DataError('likelihood="spectral" takes no missing values. Use likelihood="exact".')
        return self._whittle(x) if self._bands else self._each(self._circulant, x)

    def terms(self, value: ArrayLike) -> Array:
        """(time, channel): the exact log density of each value, given the past and the channels before it.

        A value that is missing or not scored has 0.
        """
        x = self._centred(value)
        gappy: Array = self._gappy
        if gappy is None:
            missing = np.ones(x.shape, bool) if isinstance(value, jax.core.Tracer) else np.isnan(np.asarray(value))
            gappy = np.flatnonzero(missing.reshape(-1, x.shape[-1]).any(0))

        def one(trial: _Trial, x: Array) -> Array:
            system, batch = trial.system, trial.batch(x)
            if not (gappy.size or system.m or system.has_sensor_noise):
                return _fully_observed_terms(system, batch, self._memory)[0]
            return Kalman(*_without_inputs(batch, gappy), self._memory).terms(system)[0]

        return self._each(one, x)

    def _circulant(self, trial: _Trial, x: Array) -> Array:
        batch = Batch(*(jnp.concatenate([a, jnp.zeros((1, _SPARE_ROWS, *a.shape[2:]))], 1) for a in trial.batch(x)))
        return Circulant(*_without_inputs(batch, np.zeros(0, int)), self._memory).log_density(trial.system)

    def _whittle(self, x: Array) -> Array:
        if isinstance(x, jax.core.Tracer):
            raise OptionError('Whittle\'s likelihood takes no traced x or mean. Use likelihood="exact".')
        assert self._bands is not None
        lags = self._trial.A_lags.shape[-3] + 1
        found = [periodogram([one], self._bands, lags) for one in np.reshape(x, (-1, *self.event_shape))]
        if not found[0].count.any():
            raise OptionError("The band holds none of the frequencies of so short a series. Widen it.")

        def one(trial: _Trial, power: Array) -> Array:
            system = trial.system._replace(C=trial.system.B)
            return Whittle(found[0]._replace(power=power), self._memory).log_density(system)

        powers = np.reshape([one.power for one in found], (*x.shape[:-2], *found[0].power.shape))
        return self._each(one, powers, rank=3)

    def _centred(self, value: Any) -> Array:
        value = value if isinstance(value, jax.core.Tracer) else np.asarray(value, float)
        if value.shape[-2:] != self.event_shape:
            raise DataError(f"x must be (time, channel) = {self.event_shape}, but has shape {value.shape}.")
        return value - (self._level if isinstance(self._level, jax.core.Tracer) else np.asarray(self._level))

    def _each(self, function: Callable[[_Trial, Array], Array], values: Array, rank: int = 2) -> Array:
        """`function` of each trial of the batch, one after another: batched LAPACK calls can deadlock."""
        shape = np.broadcast_shapes(self.batch_shape, values.shape[:-rank])

        def flat(leaf: Array, rank: int) -> Array:
            core = leaf.shape[leaf.ndim - rank :]
            return jnp.broadcast_to(leaf, shape + core).reshape(int(np.prod(shape)), *core)

        results = jax.lax.map(
            lambda pair: function(*pair), (_Trial(*map(flat, self._trial, _RANKS)), flat(values, rank))
        )
        return results.reshape(shape + results.shape[1:])


def _shaped(name: str, value: Any, core: tuple[int | None, ...]) -> Array:
    """None in `core` is any size, and a `value` of None is zeros."""
    if value is None:
        return jnp.zeros([size or 0 for size in core])
    array = jnp.asarray(value, float)
    found = array.shape[-len(core) :]
    if len(found) < len(core) or any(size not in (None, got) for size, got in zip(core, found, strict=True)):
        wanted = ", ".join("any" if size is None else str(size) for size in core)
        raise OptionError(f"{name} must have shape ({wanted}), after any batch axes, but has {array.shape}.")
    return array


def _whittle_bands(band: Any, likelihood: str, sensor_noise: bool) -> tuple[tuple[float, float], ...] | None:
    if band is None:
        return tuple(ALL_FREQUENCIES) if sensor_noise and likelihood == "spectral" else None
    if likelihood == "exact":
        raise OptionError('The exact likelihood covers all frequencies. With band, use likelihood="spectral".')
    pairs = checks.finite_array("band", np.atleast_2d(checks.finite_array("band", band)), (None, 2))
    if not all(0 <= low < high <= 0.5 for low, high in pairs):
        raise OptionError(f"band must be (low, high) in cycles a sample, from 0 to 0.5, not {pairs.tolist()}.")
    return tuple((low, high) for low, high in pairs.tolist())


def _without_inputs(batch: Batch, gappy: Array) -> tuple[Observed, Array, Array]:
    """The first fields of a `TimeDomain`. The gaps stay in x, as NaN."""
    return Observed(batch, np.zeros(0, int), gappy), batch.x[..., :0], jnp.zeros((0, 0))


def _fully_observed_terms(system: System, batch: Batch, memory: int | None) -> Array:
    """With nothing to integrate out, the innovations are the equations' errors, and no filter is needed."""
    root = jnp.linalg.cholesky(system.sigma1)
    white = residual(system, batch, memory) @ solve_triangular(root, jnp.eye(system.n), lower=True).T
    return -(white**2 / 2 + jnp.log(jnp.diag(root)) + np.log(2 * np.pi) / 2) * batch.weight[..., None]
