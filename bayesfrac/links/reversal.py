"""The time-reversal test (Haufe et al. 2013; Winkler et al. 2016), which tells a link from mixing.

Mixtures of independent sources have symmetric cross-covariances, so they look the same backwards. A link does not: with
time reversed, it runs the other way. A pair's *net flow* is its root Granger causality one way less that the other way,
less the same with time reversed. Mixing leaves it at zero, whatever the model lacks.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import block_diag, toeplitz
from scipy.ndimage import uniform_filter1d
from scipy.special import stdtr

from bayesfrac.data.packing import interpolate
from bayesfrac.inference.problem import Problem
from bayesfrac.links.band_residuals import SHORTEST_TRIAL, in_time, step_waves
from bayesfrac.links.estimates import inverse_root

_BLOCKS = 30
_SMOOTHED_SHARE = 0.1
"""Of the band's frequencies, for a spectrum to flatten by."""


def net_flow(problem: Problem, noise: np.ndarray) -> np.ndarray:
    """(target, source), over the channels and then the known inputs. `noise` is the fit's covariance, for a band."""
    return _net_flow(*_gram(problem, _windows(problem), noise))


def reversal_p(problem: Problem, noise: np.ndarray) -> np.ndarray:
    """The one-sided p-value of each `net_flow`, by a jackknife over blocks of time."""
    return jackknife_p(*jackknifed_flow(problem, noise))


def jackknifed_flow(problem: Problem, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`net_flow`, and the same without each block of time."""
    windows = _windows(problem)
    gram, width = _gram(problem, windows, noise)
    blocks = np.array_split(windows, min(_BLOCKS, len(windows)))
    left_out = [_net_flow(gram - block.T @ block, width) for block in blocks]
    return _net_flow(gram, width), np.array(left_out)


def jackknife_p(estimate: np.ndarray, left_out: np.ndarray) -> np.ndarray:
    """The one-sided p-value that the estimate is above zero. `left_out` (part, ...) is NaN for a part with no say."""
    variance, count = jackknife_variance(left_out)
    return stdtr(count - 1, -estimate / np.sqrt(variance))


def jackknife_variance(left_out: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With the number of parts that have a say."""
    count = np.maximum((~np.isnan(left_out)).sum(0), 2)
    departures = left_out - np.nansum(left_out, axis=0) / count
    return (count - 1) / count * np.nansum(departures**2, axis=0) + np.finfo(float).eps ** 2, count


def _windows(problem: Problem) -> np.ndarray:
    """(window, time * series): every run of `lags` + 1 samples, centred."""
    span = max(problem.structure.lags, 1) + 1
    trials = [np.hstack([interpolate(x), known]) for x, known in zip(problem.trials, problem.known, strict=True)]
    if problem.bands:
        trials = [_flat_on_band(one, problem) for one in trials if len(one) >= SHORTEST_TRIAL]
    windows = np.concatenate([sliding_window_view(one, span, axis=0).mT for one in trials if len(one) >= span])
    return (windows - windows.mean(0)).reshape(len(windows), -1)


def _flat_on_band(trial: np.ndarray, problem: Problem) -> np.ndarray:
    """The band's part of each series, with a flat spectrum. No phase moves, so a mixture stays reversible."""
    inside, waves = step_waves(trial, problem)
    power = uniform_filter1d(abs(waves) ** 2, 2 * int(_SMOOTHED_SHARE * len(waves) / 2) + 3, axis=0)
    return in_time(inside, waves / np.sqrt(abs(power) + np.finfo(float).tiny), len(trial) - 1) * np.sqrt(len(trial))


def _gram(problem: Problem, windows: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, int]:
    """With the number of series.

    A series that fills only a band foretells its own future, which blurs the order of events. So the other frequencies
    are filled with flat noise, which has no direction, and is correlated as the fit's `noise` is.
    """
    width = problem.structure.n + problem.structure.k
    gram = windows.T @ windows
    if problem.bands:
        lag = np.arange(len(gram) // width)
        inside = sum(
            2 * high * np.sinc(2 * high * lag) - 2 * low * np.sinc(2 * low * lag) for low, high in problem.bands
        )
        outside = toeplitz((lag == 0) - inside)
        filling = block_diag(noise, np.eye(problem.structure.k))
        size = np.sqrt(np.diag(gram)[:width] / np.diag(filling))
        gram += np.kron(outside, filling * np.outer(size, size)) / (1 - outside[0, 0])
    return gram, width


def _net_flow(gram: np.ndarray, width: int) -> np.ndarray:
    """From the Gram matrix of windows (time, series). Forwards, a window's last sample is the one to explain."""
    reverse = np.arange(len(gram)).reshape(-1, width)[::-1].ravel()
    gain = _root_causality(gram[np.ix_(reverse, reverse)], width) - _root_causality(gram, width)
    return gain - gain.T


def _root_causality(gram: np.ndarray, width: int) -> np.ndarray:
    """(target, source): the root of Granger's causality, where a window's first sample is explained by the rest."""
    root = inverse_root(gram[width:, width:].copy())
    explained = root.T @ gram[width:, :width]
    total = np.diag(gram)[:width]
    unexplained = np.maximum(total - (explained**2).sum(0), np.finfo(float).eps * total + np.finfo(float).tiny)
    by_source = root.reshape(-1, width, len(root)).swapaxes(0, 1)
    coefficients = by_source @ explained
    lost = (coefficients * np.linalg.solve(by_source @ by_source.mT, coefficients)).sum(1)
    return np.sqrt(np.log1p(abs(lost) / unexplained)).T
