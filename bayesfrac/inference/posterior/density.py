"""A posterior density over one unconstrained vector: the parameters first, then any local values."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self

import numpy as np

from bayesfrac.dynamics.structure import Structure
from bayesfrac.inference.posterior.coordinates import Coordinates
from bayesfrac.likelihood.observed import Observed
from bayesfrac.models.trace import Trace

Preconditioner = Callable[[np.ndarray], np.ndarray]
"""Multiplies a gradient by an approximate inverse of the energy's Hessian."""


class Density(ABC):
    """`ClosedForm` is Whittle's likelihood under the default priors, in NumPy. `Target` is any NumPyro model."""

    coordinates: Coordinates
    data: Observed

    @property
    def structure(self) -> Structure:
        return self.coordinates.structure

    @property
    def n_parameters(self) -> int:
        return self.coordinates.size

    @property
    def size(self) -> int:
        return self.n_parameters

    @abstractmethod
    def energy_and_gradient(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the log density, up to a constant. It is not finite where the vector is out of reach."""

    @abstractmethod
    def preconditioner(self, vector: np.ndarray) -> Preconditioner: ...

    @abstractmethod
    def held_stable(self, below: float) -> Self:
        """With the prior of `dynamics.slow_modes` on the modes below this angular frequency."""

    def traces(self, vectors: np.ndarray) -> Trace:
        """A stack, from (draw, size)."""
        systems = self.coordinates.system(vectors[:, : self.n_parameters])
        return Trace(systems, np.zeros((len(vectors), *self.data.batch.weight.shape, 0)), None)
