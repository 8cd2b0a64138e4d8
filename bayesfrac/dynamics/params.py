"""The model's parameters, in the data's own units."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesfrac.base import checks, limits
from bayesfrac.dynamics.stability import unstable_roots
from bayesfrac.dynamics.system import System
from bayesfrac.errors import OptionError


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Params:
    """Immutable float64 parameters of `D s[t] = A s[t-1] + B u[t-1] + e[t]`, where s = (x - mean, z).

    The number of observed nodes n is read from `sigma1`, `sigma2`, `mean`, `A_lags` or `n_latent`. If none of them
    says, every node is observed.

    Args:
        alpha: (n + m,) fractional orders in (-1, 3], observed nodes first.
        A: (n + m, n + m) coupling. `A[i, j]` is the effect of node j on node i.
        B: (n + m, p) effect of the unknown inputs.
        sigma1: Noise covariance of the observed nodes: a matrix, its diagonal, or one variance.
        sigma2: The same for the latent nodes.
        mean: (n,) level of each channel.
        A_lags: (lags - 1, n, n). `A_lags[k - 2]` is the effect of x[t-k] on x[t].
        memory: The last lag of the fractional difference, or None for full memory.
        C: (n + m, k) effect of known inputs v, which add `C (v[t-1] - known_mean)`.
        known_mean: (k,) level of each known input.
        sensor_variance: (n,) variance of the white noise, outside the dynamics, through which each channel is seen.
        n_latent: m, where no other argument shows it.
    """

    alpha: np.ndarray
    A: np.ndarray
    B: np.ndarray
    sigma1: np.ndarray
    sigma2: np.ndarray
    mean: np.ndarray
    A_lags: np.ndarray
    memory: int | None
    C: np.ndarray
    known_mean: np.ndarray
    sensor_variance: np.ndarray

    def __init__(
        self,
        alpha: ArrayLike,
        A: ArrayLike,
        B: ArrayLike | None = None,
        sigma1: ArrayLike | None = None,
        sigma2: ArrayLike | None = None,
        mean: ArrayLike | None = None,
        A_lags: ArrayLike | None = None,
        memory: int | None = None,
        C: ArrayLike | None = None,
        known_mean: ArrayLike | None = None,
        sensor_variance: ArrayLike | None = None,
        *,
        n_latent: int | None = None,
    ) -> None:
        orders = checked_orders("alpha", alpha)
        nodes = len(orders)
        n = _count_observed(nodes, sigma1, sigma2, mean, A_lags, n_latent)
        known = _matrix("C", C, nodes)
        no_lags = A_lags is None or np.size(A_lags) == 0
        no_sensors = sensor_variance is None or np.size(sensor_variance) == 0
        arrays = {
            "alpha": orders,
            "A": checks.finite_array("A", np.atleast_2d(checks.finite_array("A", A)), (nodes, nodes)),
            "B": _matrix("B", B, nodes),
            "sigma1": _covariance("sigma1", sigma1, n),
            "sigma2": _covariance("sigma2", sigma2, nodes - n),
            "mean": _vector("mean", mean, n),
            "A_lags": np.zeros((0, n, n)) if no_lags else checks.finite_array("A_lags", A_lags, (None, n, n)),
            "C": known,
            "known_mean": _vector("known_mean", known_mean, known.shape[1]),
            "sensor_variance": _vector("sensor_variance", None if no_sensors else sensor_variance, n),
        }
        if (arrays["sensor_variance"] < 0).any():
            raise OptionError("sensor_variance holds variances, so none may be negative.")
        for name, array in arrays.items():
            array.flags.writeable = False
            object.__setattr__(self, name, array)
        object.__setattr__(self, "memory", checked_memory(memory, nodes - n))

    @property
    def n_observed(self) -> int:
        return len(self.sigma1)

    @property
    def n_latent(self) -> int:
        return len(self.sigma2)

    @property
    def n_inputs(self) -> int:
        return self.B.shape[1]

    @property
    def A11(self) -> np.ndarray:
        """Observed nodes on observed nodes."""
        return self.A[: self.n_observed, : self.n_observed]

    @property
    def A12(self) -> np.ndarray:
        """Latent nodes on observed nodes."""
        return self.A[: self.n_observed, self.n_observed :]

    @property
    def A21(self) -> np.ndarray:
        """Observed nodes on latent nodes."""
        return self.A[self.n_observed :, : self.n_observed]

    @property
    def A22(self) -> np.ndarray:
        """Latent nodes on latent nodes."""
        return self.A[self.n_observed :, self.n_observed :]

    @cached_property
    def is_stable(self) -> bool:
        """False if the states grow exponentially. A random walk wanders, but counts as stable."""
        return unstable_roots(system_of(self), self.memory) == 0

    def replace(self, **changes: Any) -> "Params":
        """A copy with some fields changed."""
        return Params(**{**{field.name: getattr(self, field.name) for field in fields(self)}, **changes})

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Params, tuple(getattr(self, field.name) for field in fields(self))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Params) and all(
            np.array_equal(getattr(self, field.name), getattr(other, field.name)) for field in fields(self)
        )

    def __repr__(self) -> str:
        orders = np.array2string(self.alpha, precision=2, separator=", ", threshold=12)
        return (
            f"Params({self.n_observed} observed, {self.n_latent} latent, {self.n_inputs} inputs, "
            f"memory={self.memory}, alpha={orders})"
        )


def system_of(params: Params) -> System:
    """The arrays of `params` as a JAX tree."""
    system = System(*(getattr(params, name) for name in System._fields))
    return system if params.sensor_variance.any() else system._replace(sensor_variance=np.zeros(0))


def checked_memory(memory: Any, n_latent: int = 0) -> int | None:
    most = limits.MAX_MEMORY // max(n_latent, 1)
    return None if memory is None else checks.whole("memory (None means full memory)", memory, 1, most)


def checked_orders(name: str, value: Any, count: int | None = None) -> np.ndarray:
    """Orders as a vector. With `count`, one number stands for all."""
    orders = checks.finite_array(name, value)
    orders = checks.finite_array(
        name, np.full(1 if count is None else count, orders) if orders.ndim == 0 else orders, (count,)
    )
    if ((orders <= -1) | (orders > 3)).any():
        raise OptionError(f"{name} must lie above -1 and at most at 3, but runs from {orders.min()} to {orders.max()}.")
    return orders


def _count_observed(nodes: int, sigma1: Any, sigma2: Any, mean: Any, A_lags: Any, n_latent: int | None) -> int:
    if n_latent is not None:
        n = nodes - checks.whole("n_latent", n_latent)
    elif np.ndim(sigma1):
        n = len(sigma1)
    elif np.ndim(sigma2):
        n = nodes - len(sigma2)
    elif np.ndim(mean):
        n = len(mean)
    elif np.ndim(A_lags) == 3:
        n = np.shape(A_lags)[-1]
    else:
        n = nodes
    if not 1 <= n <= nodes:
        raise OptionError(
            f"alpha has {nodes} nodes, but the other arguments imply {n} observed ones. Check the shapes."
        )
    return n


def _vector(name: str, value: Any, size: int) -> np.ndarray:
    array = checks.finite_array(name, 0.0 if value is None else value)
    return np.full(size, array) if array.ndim == 0 else checks.finite_array(name, array, (size,))


def _matrix(name: str, value: Any, nodes: int) -> np.ndarray:
    array = np.zeros((nodes, 0)) if value is None else checks.finite_array(name, value)
    return checks.finite_array(name, array[:, None] if array.ndim == 1 else array, (nodes, None))


def _covariance(name: str, value: Any, size: int) -> np.ndarray:
    array = checks.finite_array(name, 1.0 if value is None else value)
    array = np.diag(_vector(name, array, size)) if array.ndim < 2 else checks.finite_array(name, array, (size, size))
    scale = np.sqrt(abs(np.diag(array)))
    if (abs(array - array.T) > 1e-8 * np.outer(scale, scale)).any():
        raise OptionError(f"{name} must be symmetric: it is a covariance matrix.")
    try:
        np.linalg.cholesky(array)
    except np.linalg.LinAlgError:
        raise OptionError(f"{name} must be positive definite. For next to no noise, give a tiny variance.") from None
    return (array + array.T) / 2
