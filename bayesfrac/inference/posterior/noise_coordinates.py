"""Unconstrained coordinates for a full noise covariance: on a fixed basis it is U D^2 U', with U unit lower triangular.

They are log D and the entries of U. Latent nodes and inputs can stand in for noise, so the data fix it loosely along
their directions and tightly along the rest. With the loose directions last, the posterior is nearly Gaussian. In the
standard deviations and correlations that the priors are written for, it is a thin curved sheet.
"""

import jax.numpy as jnp
import numpy as np
from scipy.linalg import eigh

from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.system import System

NOISE_SITES = ("noise_sd", "noise_correlation")


def noise_basis(system: System) -> np.ndarray:
    """(n, n) columns on which the system's noise is white."""
    rivals = np.hstack([system.A[: system.n, system.n :], system.B[: system.n]])
    return system.sigma1 @ eigh(rivals @ rivals.T, system.sigma1)[1]


def noise_sites(basis: Array, log_diagonal: Array, below: Array) -> tuple[dict[str, Array], Array]:
    """The values of the `NOISE_SITES`, and the log Jacobian of getting there, up to a constant."""
    n = len(basis)
    is_below = np.tri(n, k=-1, dtype=bool)
    unit = jnp.where(is_below, below[np.maximum(np.cumsum(is_below).reshape(n, n) - 1, 0)], np.eye(n))
    half = basis @ (unit * jnp.exp(log_diagonal))
    root = jnp.linalg.cholesky(half @ half.T)
    sd = jnp.sqrt((half**2).sum(1))

    row = np.arange(n)
    to_covariance = 2 * (n - row) * log_diagonal
    from_sites = (n - 1 - row) * jnp.log(jnp.diag(root)) + (row + 1) * jnp.log(sd)
    return {"noise_sd": sd, "noise_correlation": root / sd[:, None]}, (to_covariance - from_sites).sum()


def noise_coordinates(basis: Array, sigma1: np.ndarray) -> dict[str, np.ndarray]:
    """The inverse of `noise_sites`, under the names of the sites whose places they take."""
    half = np.linalg.solve(np.asarray(basis), np.linalg.cholesky(sigma1))
    root = np.linalg.cholesky(half @ half.T)
    diagonal = np.diag(root)
    return {"noise_sd": np.log(diagonal), "noise_correlation": (root / diagonal)[np.tril_indices(len(root), -1)]}
