"""How far to trust the likelihood. Real noise is neither Gaussian nor steady, and no model of it is exact.

The log-likelihood is divided by a dispersion, as in quasi-likelihood. It is 1 for data that the model describes.
"""

import numpy as np

from bayesfrac.discovery.explanation import Explanation
from bayesfrac.discovery.neighbours import Neighbours
from bayesfrac.discovery.stepwise import MOST_ABSENT
from bayesfrac.likelihood.periodogram import Periodogram

_FEWEST_PIECES = 4


def dispersion(best: Explanation, data: Periodogram, pieces: list[Periodogram]) -> float:
    return max(1.0, lack_of_fit(best, data), sandwich_ratio(best, data, pieces))


def lack_of_fit(best: Explanation, data: Periodogram) -> float:
    """Pearson's chi-square over the bins, for each degree of freedom."""
    freedom = len(data.count) * best.terms.n**2 - np.count_nonzero(best.values)
    chi_square = data.count @ (abs(best.spectrum(data).excess) ** 2).sum((1, 2))
    return float(chi_square / freedom) if freedom > 0 else 1.0


def sandwich_ratio(best: Explanation, data: Periodogram, pieces: list[Periodogram]) -> float:
    """How much the absent links' efficient scores vary between `pieces`, over what the model expects."""
    neighbours = Neighbours(best, data, MOST_ABSENT)
    variance, _, covariance = neighbours.posterior(best.graph)
    present = variance > 0
    tested = ~present & np.isin(neighbours.places, best.terms.edges[:, : best.terms.n, 1:])
    if len(pieces) < _FEWEST_PIECES or not tested.any():
        return 1.0
    contrasts = np.eye(len(variance))[tested]
    contrasts[:, present] = -neighbours.information[np.ix_(tested, present)] @ covariance
    expected = (contrasts @ neighbours.information * contrasts).sum(1) / data.count.sum()

    sizes = np.array([piece.count.sum() for piece in pieces])
    scores = np.array([contrasts @ _score(best, piece, neighbours.places) for piece in pieces])
    departures = scores - np.outer(sizes, scores.sum(0) / sizes.sum())
    return float(np.mean((departures**2).sum(0) / (sizes.sum() - sizes @ sizes / sizes.sum()) / expected))


def _score(best: Explanation, data: Periodogram, places: np.ndarray) -> np.ndarray:
    spectrum = best.spectrum(data)
    return spectrum.derivatives(places).score(spectrum.excess, data.count)
