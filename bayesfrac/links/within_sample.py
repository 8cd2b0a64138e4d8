"""Which way a link within one sample runs, where skewed errors can tell.

If x drives y, what a regression on x leaves of y is independent of x. Unless the errors are Gaussian, that fails the
other way round, and it fails both ways if a third thing drives the two (Dodge and Rousson; Hyvarinen and Smith).
"""

import numpy as np
from scipy.special import expit, softmax

_TYPICAL_SKEW = 0.2


def lead(errors: np.ndarray) -> np.ndarray:
    """(target, source): how much more probable it is that the source drives the target than the reverse, or 0.

    The third explanation has two moments more to fit, and pays for them as in BIC.
    """
    standard = (errors - errors.mean(0)) / errors.std(0)
    misfit = np.array([_dependence(source[:, None], standard) for source in standard.T]).T
    neither = np.full_like(misfit, 2 * np.log(len(errors)))
    forward, backward, _ = softmax(-np.array([misfit, misfit.T, neither]) / 2, axis=0)
    return _chance_of_skew(standard) * np.maximum(forward - backward, 0)


def _chance_of_skew(standard: np.ndarray) -> float:
    """That the channels' errors are skewed at all, from even odds. If they are not, any direction is noise."""
    cubes = standard**3 - 3 * standard
    variance = cubes.var(0) / len(cubes)
    if_skewed = variance + _TYPICAL_SKEW**2
    log_odds = cubes.mean(0) ** 2 * (1 / variance - 1 / if_skewed) - np.log(if_skewed / variance)
    return float(expit(log_odds.sum() / 2))


def _dependence(source: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """For each target, a chi-square on 2 degrees of freedom from the mixed third moments of source and remainder."""
    rest = _beyond(targets, source)
    spread = rest**2 - (rest**2).mean(0)
    moments = np.array([_beyond(source**2, source) * rest, spread * source]).transpose(2, 0, 1)
    total = moments.sum(-1, keepdims=True)
    scatter = moments @ moments.mT - total @ total.mT / len(source)
    return (total.mT @ np.linalg.pinv(scatter, hermitian=True) @ total).ravel()


def _beyond(series: np.ndarray, standard: np.ndarray) -> np.ndarray:
    """What a straight line in the standardised column leaves of each column of `series`."""
    return series - series.mean(0) - (series * standard).mean(0) * standard
