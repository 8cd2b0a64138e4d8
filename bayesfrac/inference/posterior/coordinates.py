"""The parameters as one unconstrained vector, in which the posterior is nearly Gaussian. For NumPy or JAX, and stacks.

A full noise covariance is U D^2 U' on a fixed basis, with U unit lower triangular, and the vector holds log D and U.
Latent nodes and inputs can stand in for noise, so the data fix it loosely along their directions, which the basis puts
last. In the standard deviations and correlations that the priors are written for, the posterior is a thin curved sheet.

The data fix a latent node's loadings times its size, and the vector holds that product. That straightens a curved
ridge, and keeps the mode out of the narrow end, where a huge node has tiny loadings.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import jax
import numpy as np
from scipy.linalg import eigh
from scipy.special import logit

from bayesfrac.dynamics.fractional import ORDER_BOUNDS, gain, namespace
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.rows import blank_system, table_of
from bayesfrac.dynamics.sites import Sites, assemble, disassemble, places, site_shapes
from bayesfrac.dynamics.structure import Structure
from bayesfrac.dynamics.system import System

ORDER_SITES = ("order", "latent_order")
SCALE_SITES = ("noise_sd", "sensor_sd")
_SIZE_BINS = 24
_FARTHEST_START = 10.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Coordinates:
    noise_basis: Array
    replaced: Sites
    """The user's priors, each of its site's full shape. Their supports take the place of the default ones."""
    input_variance: Array
    structure: Structure = field(metadata={"static": True})
    length: int = field(metadata={"static": True})
    """Of the padded trials."""

    @cached_property
    def slots(self) -> dict[str, np.ndarray]:
        """Each site's positions in the vector."""
        slots, start = {}, 0
        for site, shape in sorted(site_shapes(self.structure).items()):
            if site in self.replaced and site != "noise_correlation":
                shape = bijection(self.replaced[site]).inverse_shape(shape)
            size = shape[0] * (shape[0] - 1) // 2 if len(shape) == 2 else shape[0]
            slots[site] = start + np.arange(size)
            start += size
        return slots

    @cached_property
    def size(self) -> int:
        return sum(map(len, self.slots.values()))

    @cached_property
    def table_slots(self) -> np.ndarray:
        """The position of each entry of `rows.table_of`, or -1 if it has none of its own."""
        fields = {name: np.zeros_like(value) for name, value in blank_system(self.structure)._asdict().items()}
        for site, (name, where) in places(self.structure).items():
            if len(self.slots[site]) == where.sum():
                fields[name][where] = self.slots[site] + 1
        return table_of(System(**fields)).astype(int) - 1

    @property
    def factors_noise(self) -> bool:
        """Whether the noise is full, and its priors rule out no covariance."""
        allows_all = "noise_sd" not in self.replaced or has_support(self.replaced["noise_sd"], "positive")
        return "noise_correlation" in self.slots and allows_all

    def slots_of(self, *sites: str) -> np.ndarray:
        """Of those that the model has."""
        return np.concatenate([np.zeros(0, int), *(self.slots[site] for site in sites if site in self.slots)])

    def is_real(self, site: str) -> bool:
        """Whether a site of coefficients or orders can take any value."""
        return has_support(self.replaced[site], "real") if site in self.replaced else site not in ORDER_SITES

    def system(self, vector: Array) -> System:
        return assemble(self.structure, self.constrained(vector)[0])

    def constrained(self, vector: Array) -> tuple[dict[str, Array], Array]:
        """Each site's value, and the log Jacobian of getting there, up to a constant."""
        xp, free = namespace(vector), self.split(vector)
        values: dict[str, Array] = {}
        log_jacobian = 0.0
        if (stretch := self.stretch(vector)) is not None:
            free["loading"] = free["loading"] / stretch
            log_jacobian = -xp.log(stretch).sum(-1)
        if self.factors_noise:
            values, of_noise = noise_sites(self.noise_basis, free.pop("noise_sd"), free.pop("noise_correlation"))
            log_jacobian += of_noise
        for site, value in free.items():
            values[site], of_site = self._constrain(site, value)
            log_jacobian += of_site
        return values, log_jacobian

    def vector_of(self, system: System) -> np.ndarray:
        """What a prior rules out moves to the middle of its support."""
        vector = np.zeros(self.size)
        values = disassemble(self.structure, system)
        if self.factors_noise:
            for site, value in noise_coordinates(self.noise_basis, system.sigma1).items():
                vector[self.slots[site]] = value
                del values[site]
        for site, value in values.items():
            vector[self.slots[site]] = self._unconstrain(site, value)
        if (stretch := self.stretch(vector)) is not None:
            vector[self.slots["loading"]] *= stretch
        return vector

    def split(self, vector: Array) -> dict[str, Array]:
        return {site: vector[..., slot[0] : slot[-1] + 1] for site, slot in self.slots.items()}

    def latent_orders(self, vector: Array) -> Array:
        if "latent_order" not in self.slots:
            return namespace(vector).asarray(self.structure.alpha[self.structure.n :])
        return self._constrain("latent_order", vector[..., self.slots["latent_order"]])[0]

    def stretch(self, vector: Array) -> Array | None:
        """(..., loading): the size of the latent node that each loading belongs to."""
        xp, structure = namespace(vector), self.structure
        if "loading" not in self.slots or not (self.is_real("loading") and self.is_real("latent_input_effect")):
            return None
        size = xp.ones(structure.m)
        if structure.p:
            effect = vector[..., self.slots["latent_input_effect"].reshape(structure.m, structure.p)]
            size = (1 + xp.asarray(self.input_variance) * (effect**2).sum(-1)) ** 0.5
        if structure.m == 1:  # Several nodes rotate into each other, and none has a size of its own.
            size = size * self._lone_latent_size(vector)
        return size[..., np.nonzero(structure.free[: structure.n, structure.n :])[1]]

    def _lone_latent_size(self, vector: Array) -> Array:
        """The node's standard deviation for unit shocks, over the frequencies that a trial can show."""
        order, site = self.latent_orders(vector), "latent_self_coupling"
        own_coupling = self._constrain(site, vector[..., self.slots[site]])[0] if site in self.slots else np.zeros(1)
        edges = np.geomspace(np.pi / self.length, np.pi, _SIZE_BINS + 1)
        omega = np.sqrt(edges[1:] * edges[:-1])
        own = gain(order.ravel(), omega, self.structure.memory).T.reshape(*order.shape, -1)
        whitening = own - own_coupling[..., None] * np.exp(-1j * omega)
        return (1 / (whitening.real**2 + whitening.imag**2) @ np.diff(edges) / np.pi) ** 0.5

    def _constrain(self, site: str, free: Array) -> tuple[Array, Array]:
        xp = namespace(free)
        if site in self.replaced or site == "noise_correlation":
            transform = bijection(self.replaced.get(site))
            value = transform(free)
            log_jacobian = xp.asarray(transform.log_abs_det_jacobian(free, value))
            return xp.asarray(value), log_jacobian.reshape(*free.shape[:-1], -1).sum(-1)
        if site in ORDER_SITES:
            low, high = ORDER_BOUNDS
            log_slope = -xp.logaddexp(0, free) - xp.logaddexp(0, -free)
            return low + (high - low) * (1 + xp.tanh(free / 2)) / 2, log_slope.sum(-1)
        return (xp.exp(free), free.sum(-1)) if site in SCALE_SITES else (free, 0.0)

    def _unconstrain(self, site: str, value: np.ndarray) -> np.ndarray:
        if site not in SCALE_SITES and site != "noise_correlation" and self.is_real(site):
            return value
        with np.errstate(divide="ignore"):
            if site in self.replaced or site == "noise_correlation":
                free = np.asarray(bijection(self.replaced.get(site)).inv(value))
            else:
                free = np.log(value) if site in SCALE_SITES else order_coordinate(value)
        return np.where(abs(free) < _FARTHEST_START, free, 0.0)


def order_coordinate(order: np.ndarray) -> np.ndarray:
    """Under the default prior."""
    low, high = ORDER_BOUNDS
    return logit((order - low) / (high - low))


def order_slope(order: np.ndarray) -> np.ndarray:
    """Of an order by its `order_coordinate`."""
    low, high = ORDER_BOUNDS
    return (order - low) * (high - order) / (high - low)


def bijection(prior: Any) -> Any:
    """From real numbers onto the prior's support. None stands for the default prior of a correlation's factor."""
    from numpyro.distributions import biject_to, constraints  # Only a prior of the user's leads here.

    return biject_to(constraints.corr_cholesky if prior is None else prior.support)


def has_support(prior: Any, name: str) -> bool:
    """Whether each entry's support is of the kind of `numpyro.distributions.constraints.<name>`."""
    from numpyro.distributions import constraints

    return isinstance(getattr(prior.support, "base_constraint", prior.support), type(getattr(constraints, name)))


def noise_basis(system: System) -> np.ndarray:
    """(n, n) columns on which the system's noise is white."""
    rivals = np.hstack([system.A[: system.n, system.n :], system.B[: system.n]])
    return system.sigma1 @ eigh(rivals @ rivals.T, system.sigma1)[1]


def noise_factor(log_diagonal: Array, below: Array) -> Array:
    """U D."""
    xp, n = namespace(log_diagonal), log_diagonal.shape[-1]
    is_below = np.tri(n, k=-1, dtype=bool)
    unit = xp.where(is_below, below[..., np.maximum(np.cumsum(is_below).reshape(n, n) - 1, 0)], np.eye(n))
    return unit * xp.exp(log_diagonal)[..., None, :]


def noise_sites(basis: Array, log_diagonal: Array, below: Array) -> tuple[dict[str, Array], Array]:
    """The values of the noise's two sites, and the log Jacobian of getting there, up to a constant."""
    xp, n = namespace(log_diagonal), len(basis)
    half = xp.asarray(basis) @ noise_factor(log_diagonal, below)
    root = xp.linalg.cholesky(half @ half.mT)
    sd = xp.sqrt((half**2).sum(-1))

    row = np.arange(n)
    to_covariance = 2 * (n - row) * log_diagonal
    from_sites = (n - 1 - row) * xp.log(xp.linalg.diagonal(root)) + (row + 1) * xp.log(sd)
    return {"noise_sd": sd, "noise_correlation": root / sd[..., None]}, (to_covariance - from_sites).sum(-1)


def noise_coordinates(basis: Array, sigma1: np.ndarray) -> dict[str, np.ndarray]:
    """The inverse of `noise_sites`, under the names of the sites whose places they take."""
    half = np.linalg.solve(np.asarray(basis), np.linalg.cholesky(sigma1))
    root = np.linalg.cholesky(half @ half.T)
    diagonal = np.diag(root)
    return {"noise_sd": np.log(diagonal), "noise_correlation": (root / diagonal)[np.tril_indices(len(root), -1)]}
