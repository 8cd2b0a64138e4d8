"""The degrees of freedom that a fit has used. They leave too little noise at the mode, and too narrow a Gaussian."""

import numpy as np

from bayesfrac.dynamics.priors import places
from bayesfrac.inference.posterior.climbing import Mode
from bayesfrac.inference.posterior.prior_draws import draw
from bayesfrac.inference.posterior.target import Target, is_real

_PRIOR_DRAWS = 100
_MOST_USED = 0.5


def widened(mode: Mode, vectors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draws (draw, size) whose orders and coefficients vary more, by values / (values - parameters fitted).

    Least squares has the same correction. A parameter counts by the share of its prior variance that the data removed.
    """
    target = mode.target
    slots = {site: target.slots[site] for site in places(target.structure)}
    fitted = sum(_fitted(target, site, vectors[:, slot], rng) for site, slot in slots.items())
    used = min(fitted / _values(target), _MOST_USED)
    wider = vectors.copy()
    for slot in slots.values():
        wider[:, slot] = mode.vector[slot] + (vectors[:, slot] - mode.vector[slot]) / np.sqrt(1 - used)
    return wider


def _fitted(target: Target, site: str, draws: np.ndarray, rng: np.random.Generator) -> float:
    prior = target.priors.sites[site]
    if not is_real(prior.support):
        return draws.shape[1]
    return float(np.maximum(1 - draws.var(0) / draw(prior, _PRIOR_DRAWS, rng).var(0), 0).sum())


def _values(target: Target) -> float:
    data = target.data
    samples = np.sum(np.asarray(data.batch.weight if data.periodogram is None else 2 * data.periodogram.count))
    return float(samples * target.structure.n)
