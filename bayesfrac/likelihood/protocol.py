"""What the three likelihoods have in common.

| back end | it is | it takes |
| --- | --- | --- |
| `Kalman` | exact, with a loop over time | everything |
| `Circulant` | approximate in z at each trial's ends | complete data with no sensor noise |
| `Whittle` | asymptotic, over a band of frequencies | complete data with no unknown inputs |
"""

from typing import Protocol

import numpy as np

from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.system import System
from bayesfrac.likelihood.information import Entries


class Likelihood(Protocol):
    """A JAX tree that holds the data. The latent states are integrated out."""

    def log_density(self, system: System) -> Array:
        """JAX can trace it."""

    def value_and_score(self, system: System) -> tuple[float, System]:
        """The log density, and its slope by every entry of the system, in NumPy."""

    def information(self, system: System, entries: Entries) -> np.ndarray:
        """Fisher's, (entry, entry), in closed form from the system's spectrum."""
