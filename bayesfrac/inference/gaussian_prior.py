"""EM's Gaussian priors on the coefficients and orders, which are those of the NumPyro model."""

from typing import NamedTuple

import numpy as np

from bayesfrac.dynamics.coupling_prior import CouplingPrior, Shrinkage
from bayesfrac.dynamics.rows import free_coefficients, lay_out
from bayesfrac.dynamics.structure import KNOWN_SD, LATENT_ORDER_PRIOR, LATENT_SELF_PRIOR, ORDER_PRIOR, Structure


class GaussianPrior(NamedTuple):
    """Each node has a row of coefficients with its order at the end: (N, column + 1)."""

    coupling: CouplingPrior
    centre: np.ndarray
    precision: np.ndarray
    """Of each entry on its own. It is 0 where `coupling` applies."""
    free: np.ndarray
    latent_columns: np.ndarray
    """Those that a latent row uses: all but the older samples of x."""
    noise_samples: float = 0.1
    """Unit noise counts as this many samples, which keeps sigma1 positive definite."""

    @classmethod
    def of(cls, structure: Structure, shrinkage: Shrinkage, strength: float) -> "GaussianPrior":
        """With `strength` 0, only the orders have a prior. B never has, because its scale trades with that of u."""
        n = structure.n
        latent = np.arange(structure.nodes) >= n
        centre = np.diag(latent * LATENT_SELF_PRIOR.mean)
        precision = structure.coupling_sd() ** -2
        precision[:n, :n] = 0
        precision[latent, latent] = LATENT_SELF_PRIOR.sd**-2
        precision = lay_out(structure, precision, 0, 0, KNOWN_SD**-2)
        order_mean, order_sd = np.where(latent[:, None], LATENT_ORDER_PRIOR, ORDER_PRIOR).T
        return cls(
            shrinkage.prior(structure.lags, strength),
            centre=np.column_stack([lay_out(structure, centre, 0, 0, 0), order_mean]),
            precision=np.column_stack([precision if strength else np.zeros_like(precision), order_sd**-2]),
            free=np.column_stack([free_coefficients(structure), np.isnan(structure.alpha)]),
            latent_columns=np.r_[:n, n * max(structure.lags, 1) : precision.shape[1] + 1],
        )

    def holding(self, orders: np.ndarray) -> "GaussianPrior":
        """With the orders of these nodes fixed."""
        free = self.free.copy()
        free[orders, -1] = False
        return self._replace(free=free)

    def pull(self, table: np.ndarray) -> np.ndarray:
        """Minus the gradient of the log density."""
        return self.curvature(table - self.centre)

    def curvature(self, change: np.ndarray) -> np.ndarray:
        """The precision matrix times the first rows of a table, or all of it."""
        coupled = slice(len(self.coupling.rows)), slice(len(self.coupling.columns))
        result = self.precision[: len(change)] * change
        result[coupled] += self.coupling.pull(change[coupled])
        return result
