"""Fractional orders of single channels, by likelihood or by the paper's wavelet slope."""

import jax
import jax.numpy as jnp
import numpy as np

from bayesfrac.dynamics.compiling import compiled
from bayesfrac.dynamics.fractional import ORDER_BOUNDS, delay
from bayesfrac.dynamics.precision import Array, float64
from bayesfrac.dynamics.system import Batch, observed_difference
from bayesfrac.errors import DataError

_GRID = np.linspace(*ORDER_BOUNDS, 13)
_TIE_BREAK_SD = 0.3
"""White noise is order 0, but also order 1 with self-coupling -1. This prior on self-coupling picks the plainer."""


@float64
def likelihood_orders(batch: Batch, lags: int, memory: int | None, own: np.ndarray, refinements: int = 0) -> np.ndarray:
    """Each channel's most likely order, given `lags` of its own past where `own`, (n,) or (lags, n), allows them.

    The likelihood can have several peaks, so the whole range is searched; each refinement searches round the best.
    """
    n = own.shape[-1]
    grid, own = np.tile(_GRID[:, None], (1, n)), np.broadcast_to(own, (max(lags, 1), n))
    for _ in range(refinements + 1):
        cost, spacing = np.asarray(_profile(batch, grid, own * 1.0, lags, memory)), grid[1] - grid[0]
        best, channel = np.clip(cost.argmin(0), 1, len(grid) - 2), np.arange(n)
        below, at, above = (cost[best + shift, channel] for shift in (-1, 0, 1))
        shift = np.clip((below - above) / np.maximum(2 * (below - 2 * at + above), 1e-12), -1, 1)
        orders = np.clip(grid[best, channel] + shift * spacing, *ORDER_BOUNDS)
        grid = orders + np.linspace(-1, 1, len(grid))[:, None] * spacing
    return orders


@compiled("lags", "memory")
def _profile(batch: Batch, grid: Array, own: Array, lags: int, memory: int | None) -> Array:
    """Minus the log-likelihood (grid, n) of each channel's own fractional autoregression."""
    weight, samples = batch.weight[..., None], batch.weight.sum()
    past = jnp.stack([delay(batch.x, lag) * weight * own[lag - 1] for lag in range(1, max(lags, 1) + 1)]) * (lags > 0)
    gram = jnp.einsum("irtn,jrtn->nij", past, past)
    ridge = jnp.ones(len(past)).at[0].set(_TIE_BREAK_SD**-2)
    inverse = jax.lax.map(lambda one: jnp.linalg.inv(one + jnp.diag(ridge + 1e-13 * jnp.diag(one))), gram)

    def cost(alpha: Array) -> Array:
        target = observed_difference(batch, alpha, memory) * weight
        coefficients = (inverse * (past * target).sum((1, 2)).T[:, None]).sum(2)
        square = ((target - (past * coefficients.T[:, None, None]).sum(0)) ** 2).sum((0, 1))
        return 0.5 * (samples * jnp.log(square + 1e-300) + (ridge * coefficients**2).sum(1))

    return jax.lax.map(cost, grid)


def haar_orders(trials: list[np.ndarray]) -> np.ndarray:
    """Half the slope of log2(variance of orthonormal Haar details) over levels 1 to floor(log2 T) - 1.

    Details are pooled over trials; those that touch a missing value are left out.
    """
    variances = []
    for _ in range(max(map(len, trials)).bit_length() - 2):
        pairs = [(trial[: len(trial) // 2 * 2 : 2], trial[1::2]) for trial in trials]
        details = np.ma.masked_invalid(np.concatenate([(first - second) / np.sqrt(2) for first, second in pairs]))
        variances.append(np.ma.filled(details.var(0, ddof=1), 0.0))
        trials = [(first + second) / np.sqrt(2) for first, second in pairs]
    orders = []
    for variance in np.transpose(variances):
        levels = np.flatnonzero(variance > 0)
        if len(levels) < 2:
            raise DataError("A channel has too few unbroken samples for Haar orders. Estimate them by likelihood.")
        orders.append(np.polyfit(levels, np.log2(variance[levels]), 1)[0] / 2)
    return np.array(orders)
