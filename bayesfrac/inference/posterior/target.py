"""The NumPyro model as a `Density`, compiled once for each shape of model and data."""

from dataclasses import dataclass, field, replace
from typing import Self

import jax
import numpy as np
from numpyro import handlers
from numpyro.infer.util import log_density

from bayesfrac.dynamics.compiling import compiled
from bayesfrac.dynamics.coupling_prior import Shrinkage
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.priors import Priors, make_priors
from bayesfrac.dynamics.sites import Sites
from bayesfrac.dynamics.structure import Structure
from bayesfrac.inference.posterior.coordinates import Coordinates, bijection
from bayesfrac.inference.posterior.curvature import whiten
from bayesfrac.inference.posterior.density import Density, Preconditioner
from bayesfrac.likelihood.observed import Observed
from bayesfrac.models.choice import BOUNDS, LOCAL_SITES, Model, choose_model
from bayesfrac.models.trace import Trace

_BLOCK = 4
_MOST_DENSE, _MOST_DENSE_IN_FREQUENCY = 300, 1600
"""Parameters. The regression's blocks are a good guide to the curvature, except on a band."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Target(Density):
    """Its local values are the inputs, and then the missing values."""

    coordinates: Coordinates
    data: Observed
    priors: Priors
    model: Model = field(metadata={"static": True})

    @classmethod
    def of(
        cls,
        structure: Structure,
        data: Observed,
        replaced: Sites,
        shrinkage: Shrinkage | None,
        basis: Array,
        likelihood: str,
        bound: bool = False,
    ) -> Self:
        """The last two are as for `choose_model`."""
        priors = make_priors(structure, replaced, shrinkage)
        own = {site: priors.sites[site] for site in replaced if site != "u"}
        coordinates = Coordinates(basis, own, priors.input_variance, structure, data.batch.weight.shape[1])
        return cls(coordinates, jax.device_put(data), jax.device_put(priors), choose_model(likelihood, data, bound))

    @property
    def local_slots(self) -> dict[str, np.ndarray]:
        """Each local site's positions in the vector, in the site's shape."""
        slots, start = {}, self.n_parameters
        for site in LOCAL_SITES[self.model]:
            shape = self.data.gaps.shape if site == "x_missing" else (*self.data.batch.weight.shape, self.structure.p)
            if size := int(np.prod(shape)):
                slots[site] = start + np.arange(size).reshape(shape)
                start += size
        return slots

    @property
    def size(self) -> int:
        return self.n_parameters + sum(slot.size for slot in self.local_slots.values())

    def held_stable(self, below: float) -> Self:
        return replace(self, priors=self.priors._replace(stable_below=jax.device_put(below)))

    def evaluate(self, vector: Array) -> tuple[Array, Trace]:
        """Minus the log posterior density of the vector, and what the model made of it."""
        values, log_jacobian = self.coordinates.constrained(vector)
        for site, slot in self.local_slots.items():
            values[site] = vector[slot.min() : slot.max() + 1].reshape(slot.shape)
        if "u" in values:
            free, transform = values["u"], bijection(self.priors.sites["u"])
            values["u"] = transform(free)
            log_jacobian += transform.log_abs_det_jacobian(free, values["u"]).sum()
        made: list[Trace] = []

        def run() -> None:
            made.append(self.model(self.structure, self.priors, self.data))

        with handlers.block():  # hidden from any model that this one is evaluated inside
            density = log_density(run, (), {}, values)[0]
        return -density - log_jacobian, made[0]

    def energy(self, vector: Array) -> Array:
        return self.evaluate(vector)[0]

    def energy_and_gradient(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        energy, gradient, _ = _energy_and_gradient(self, vector)
        return float(energy), np.asarray(gradient)

    def preconditioner(self, vector: np.ndarray) -> Preconditioner:
        quick = replace(self, model=choose_model("spectral", self.data, self.model in BOUNDS))
        most_dense = _MOST_DENSE if self.data.periodogram is None else _MOST_DENSE_IN_FREQUENCY
        whitening, count = whiten(quick, self.priors.coupling, vector, most_dense), self.n_parameters
        return lambda slope: np.r_[whitening.apply(whitening.apply(slope[:count], transposed=True)), slope[count:]]

    def traces(self, vectors: np.ndarray) -> Trace:
        if self.data.gaps.size or (self.structure.p and self.model not in BOUNDS):
            return evaluate_all(self, vectors)[1]
        if not self.structure.p:
            return super().traces(vectors)
        u = [_energy_and_gradient(self, vector)[2] for vector in vectors]  # The optimiser has compiled this already.
        return super().traces(vectors)._replace(u=np.array(u))


@compiled()
def _energy_and_gradient(target: Target, vector: Array) -> tuple[Array, Array, Array]:
    (energy, trace), gradient = jax.value_and_grad(target.evaluate, has_aux=True)(vector)
    return energy, gradient, trace.u


@compiled()
def _evaluate_block(target: Target, vectors: Array) -> tuple[Array, Trace]:
    energies, traces = jax.lax.map(target.evaluate, vectors)
    return energies, traces if target.data.gaps.size else traces._replace(x=None)


def evaluate_all(target: Target, vectors: np.ndarray) -> tuple[np.ndarray, Trace]:
    """The energy and trace of each of (draw, size), by one compiled program however many there are."""
    padded = np.concatenate([vectors, np.repeat(vectors[:1], -len(vectors) % _BLOCK, axis=0)])
    blocks = [_evaluate_block(target, block) for block in padded.reshape(-1, _BLOCK, vectors.shape[1])]
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[: len(vectors)], *blocks)
