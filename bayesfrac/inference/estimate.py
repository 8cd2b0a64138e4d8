"""What every inference method hands back, in the scaled units of its `Problem`."""

from dataclasses import dataclass

import numpy as np

from bayesfrac.dynamics.coupling_prior import Shrinkage
from bayesfrac.dynamics.system import System


@dataclass(frozen=True, eq=False)
class Estimate:
    system: System
    u: np.ndarray
    """(trial, padded time, p)"""
    input_cov: np.ndarray
    """(p, p) covariance of the inputs still to come."""
    converged: bool
    message: str
    objective: np.ndarray
    """One value an iteration."""
    score: float = 0.0
    """The objective of the returned parameters, for choosing between starts."""
    interrupted: bool = False
    z: np.ndarray | None = None
    """(trial, padded time, m), where the method's own latent states are to be reported instead of the smoother's."""
    filled: list[np.ndarray] | None = None
    """The trials with the missing values that the method drew last."""
    shrinkage: Shrinkage | None = None
    """The prior of the coupling, as learned from the data."""
    start: System | None = None
    """Where the optimiser began."""
