"""The posterior as a function of one unconstrained vector, compiled once for each shape of model and data."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions import biject_to, constraints
from numpyro.infer.util import log_density

from bayesfrac.data import packing
from bayesfrac.dynamics.compiling import compiled
from bayesfrac.dynamics.fractional import gain
from bayesfrac.dynamics.precision import Array, to_numpy
from bayesfrac.dynamics.priors import Priors, assemble, disassemble
from bayesfrac.dynamics.structure import Structure
from bayesfrac.dynamics.system import System
from bayesfrac.inference.posterior.noise_coordinates import NOISE_SITES, noise_coordinates, noise_sites
from bayesfrac.inference.problem import Problem
from bayesfrac.likelihood.observed import Observed
from bayesfrac.models.network import Trace, network
from bayesfrac.models.spectral import LOCAL_SITES, exact_averaged_network, quick_network

_BLOCK = 4
_SIZE_BINS = 24
_FEW_VALUES, _FEW_PARAMETERS = 2048, 150


def observe(problem: Problem, filled: list[np.ndarray] | None = None, as_complete: bool = False) -> Observed:
    """The problem's data for the model. With `as_complete`, the values in the gaps count as seen."""
    gaps = packing.stack([np.isnan(trial) & (not as_complete) for trial in problem.trials])
    periodogram = problem.periodogram(filled) if problem.in_frequency else None
    return Observed(problem.batch(filled), np.flatnonzero(gaps), np.flatnonzero(gaps.any((0, 1))), periodogram)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Target:
    """A vector holds the parameters first, then the local values: the inputs, then the missing values."""

    priors: Priors
    data: Observed
    noise_basis: Array
    structure: Structure = field(metadata={"static": True})
    likelihood: str = field(metadata={"static": True})
    averaged: bool = field(default=False, metadata={"static": True})
    """Whether the inputs are integrated out by a variational bound, for finding a mode."""

    @property
    def samples_inputs(self) -> bool:
        """Whether the local values are u itself, and not the white noise that the spectral form shapes into u."""
        return self.likelihood == "exact" and not self.averaged

    @property
    def is_small(self) -> bool:
        """With so little data the posterior is far from Gaussian, and with so few parameters that is cheap to mend."""
        return self.data.batch.x.size <= _FEW_VALUES and self.n_parameters <= _FEW_PARAMETERS

    @property
    def supports(self) -> dict[str, tuple[Any, tuple[int, ...]]]:
        """Each site's support and constrained shape, in the order of the vector."""
        sites = {
            site: (prior.support, prior.shape()) for site, prior in sorted(self.priors.sites.items()) if site != "u"
        }
        shape = (*self.data.batch.weight.shape, self.structure.p)
        if self.structure.p:
            sites |= (
                {"u": (self.priors.sites["u"].support, shape)}
                if self.samples_inputs
                else {"u_white": (constraints.real, shape)}
            )
        if self.data.gaps.size and not self.samples_inputs and self.data.periodogram is None:
            sites["x_missing"] = constraints.real, self.data.gaps.shape
        return sites

    @property
    def slots(self) -> dict[str, np.ndarray]:
        """Each site's positions in the vector, in the site's unconstrained shape."""
        slots = {}
        start = 0
        for site, (support, shape) in self.supports.items():
            shape = biject_to(support).inverse_shape(shape)
            slots[site] = start + np.arange(np.prod(shape, dtype=int)).reshape(shape)
            start += slots[site].size
        return slots

    @property
    def n_parameters(self) -> int:
        return sum(slot.size for site, slot in self.slots.items() if site not in LOCAL_SITES)

    @property
    def _factors_noise(self) -> bool:
        """Whether the noise is full, and its priors rule out no covariance."""
        sites = self.priors.sites
        if "noise_correlation" not in sites:
            return False
        is_correlation = isinstance(sites["noise_correlation"].support, type(constraints.corr_cholesky))
        return is_correlation and _is_kind(sites["noise_sd"].support, constraints.positive)

    @property
    def size(self) -> int:
        return sum(slot.size for slot in self.slots.values())

    def model(self) -> Trace:
        if self.samples_inputs:
            return network(self.structure, self.priors, self.data)
        if self.likelihood == "spectral":
            return quick_network(self.structure, self.priors, self.data, self.averaged)
        return exact_averaged_network(self.structure, self.priors, self.data)

    def split(self, vector: Array) -> tuple[dict[str, Array], Array]:
        """Each site's unconstrained value, and the log Jacobian of getting there.

        The data fix a latent node's loadings times its size. The vector holds that product. That straightens a curved
        ridge, and keeps the mode out of the narrow end, where a huge node has tiny loadings.
        """
        values = {site: vector[slot.min() : slot.max() + 1].reshape(slot.shape) for site, slot in self.slots.items()}
        stretch = self._stretch(values)
        if stretch is None:
            return values, 0.0
        return {**values, "loading": values["loading"] / stretch}, -jnp.log(stretch).sum()

    def _stretch(self, values: dict[str, Array]) -> Array | None:
        structure = self.structure
        sites = [site for site in ("loading", "latent_input_effect") if site in values]
        if "loading" not in sites or not all(is_real(self.priors.sites[site].support) for site in sites):
            return None
        size = jnp.ones(structure.m)
        if structure.p:
            effect = values["latent_input_effect"].reshape(structure.m, structure.p)
            size *= (1 + self.priors.input_variance * (effect**2).sum(1)) ** 0.5
        if structure.m == 1:  # Several nodes turn into each other, and none has a size of its own.
            size *= self._lone_latent_size(values)
        return size[np.nonzero(structure.free[: structure.n, structure.n :])[1]]

    def _lone_latent_size(self, values: dict[str, Array]) -> Array:
        """The node's standard deviation for unit shocks, over the frequencies that a trial can show."""
        order = self._value_or(values, "latent_order", self.structure.alpha[-1:])
        own_coupling = self._value_or(values, "latent_self_coupling", np.zeros(1))
        edges = np.geomspace(np.pi / self.data.batch.weight.shape[1], np.pi, _SIZE_BINS + 1)
        omega = np.sqrt(edges[1:] * edges[:-1])
        whitening = gain(order, jnp.asarray(omega), self.structure.memory)[:, 0] - own_coupling * np.exp(-1j * omega)
        return (np.diff(edges) / np.pi @ (1 / (whitening.real**2 + whitening.imag**2))) ** 0.5

    def constrained(self, vector: Array) -> tuple[dict[str, Array], Array]:
        """Each site's value, and the log Jacobian of getting there."""
        free, log_jacobian = self.split(vector)
        values: dict[str, Array] = {}
        if self._factors_noise:
            values, of_noise = noise_sites(self.noise_basis, *(free[site] for site in NOISE_SITES))
            log_jacobian += of_noise
        for site, (support, _) in self.supports.items():
            if site not in values:
                values[site] = biject_to(support)(free[site])
                log_jacobian += biject_to(support).log_abs_det_jacobian(free[site], values[site]).sum()
        return values, log_jacobian

    def evaluate(self, vector: Array) -> tuple[Array, Trace]:
        """Minus the log posterior density of the vector, and what the model made of it."""
        values, log_jacobian = self.constrained(vector)
        made: list[Trace] = []
        with handlers.block():  # hidden from any model that this one is evaluated inside
            density = log_density(lambda: made.append(self.model()), (), {}, values)[0]
        return -density - log_jacobian, made[0]

    def system(self, parameters: Array) -> System:
        """The system that the first part of a vector stands for."""
        return assemble(self.structure, self.constrained(jnp.pad(parameters, (0, self.size - len(parameters))))[0])

    def latent_orders(self, vector: Array) -> Array:
        values = {site: vector[slot] for site, slot in self.slots.items() if site == "latent_order"}
        return self._value_or(values, "latent_order", self.structure.alpha[self.structure.n :])

    def _value_or(self, unconstrained: dict[str, Array], site: str, fixed: np.ndarray) -> Array:
        if site not in unconstrained:
            return jnp.asarray(fixed)
        return biject_to(self.supports[site][0])(unconstrained[site])

    def energy(self, vector: Array) -> Array:
        return self.evaluate(vector)[0]

    def vector_of(self, system: System) -> np.ndarray:
        """The vector of `system`, with the local values at 0. What a prior rules out moves to its support's middle."""
        vector = np.zeros(self.size)
        for site, value in _unconstrain(self.priors, disassemble(self.structure, system)).items():
            real = is_real(self.priors.sites[site].support)
            vector[self.slots[site]] = np.where(np.isfinite(value) & (real | (abs(value) < 10)), value, 0.0)
        if self._factors_noise:
            for site, value in noise_coordinates(self.noise_basis, system.sigma1).items():
                vector[self.slots[site]] = value
        stretch = self._stretch({site: vector[slot] for site, slot in self.slots.items()})
        if stretch is not None:
            vector[self.slots["loading"]] *= np.asarray(stretch)
        return vector


def is_real(support: Any) -> bool:
    """Whether a support is the whole real line."""
    return _is_kind(support, constraints.real)


def _is_kind(support: Any, kind: Any) -> bool:
    return isinstance(getattr(support, "base_constraint", support), type(kind))


@jax.jit
def _unconstrain(priors: Priors, values: dict[str, Array]) -> dict[str, Array]:
    return {site: biject_to(priors.sites[site].support).inv(value) for site, value in values.items()}


@compiled()
def energy_and_gradient(target: Target, vector: Array) -> tuple[Array, Array, Trace]:
    (energy, trace), gradient = jax.value_and_grad(target.evaluate, has_aux=True)(vector)
    return energy, gradient, trace


@compiled()
def systems_of(target: Target, parameters: Array) -> System:
    """A stack of systems, from (draw, parameter)."""
    return jax.vmap(target.system)(parameters)


@compiled()
def _evaluate_block(target: Target, vectors: Array) -> tuple[Array, Trace]:
    energies, traces = jax.lax.map(target.evaluate, vectors)
    return energies, traces if target.data.gaps.size else traces._replace(x=None)


def evaluate_all(target: Target, vectors: np.ndarray) -> tuple[np.ndarray, Trace]:
    """The energy and trace of each of (draw, size), by one compiled program however many there are."""
    padded = np.concatenate([vectors, np.repeat(vectors[:1], -len(vectors) % _BLOCK, axis=0)])
    blocks = [_evaluate_block(target, block) for block in padded.reshape(-1, _BLOCK, vectors.shape[1])]
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[: len(vectors)], *blocks)


def traces_of(target: Target, vectors: np.ndarray) -> Trace:
    """As from `evaluate_all`, but with no likelihood where the parameters are all there is."""
    if target.structure.p or target.data.gaps.size:
        return evaluate_all(target, vectors)[1]
    return without_inputs(target, to_numpy(systems_of(target, vectors)))


def without_inputs(target: Target, systems: System) -> Trace:
    return Trace(systems, np.zeros((len(systems.A), *target.data.batch.weight.shape, 0)), None)


def slope_at(target: Target, vector: np.ndarray) -> tuple[float, np.ndarray]:
    """The energy and its gradient, in NumPy."""
    energy, gradient, _ = energy_and_gradient(target, vector)
    return float(energy), np.asarray(gradient)
