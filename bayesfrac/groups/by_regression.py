"""A recording's own evidence when all that drives the channels is known: each channel's equation is a regression."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import cho_factor, cho_solve

from bayesfrac.dynamics.fractional import persistence, psi
from bayesfrac.dynamics.structure import Structure
from bayesfrac.groups.own_evidence import ORDERS, VAGUE, OwnEvidence, memory_share, order_belief
from bayesfrac.inference.equations import Equations

_KNOTS = ORDERS[::5]
"""The fractional difference is taken at these orders, and interpolated between them."""
_JITTER = 1e-13


def by_regression(equations: Equations, structure: Structure, drivers: np.ndarray, noise: np.ndarray) -> OwnEvidence:
    """`drivers` (trial, time, column) are regressors beside the channels' past. `noise` is each channel's variance."""
    regressions = _Regressions(equations, structure, drivers)
    rows = [regressions.evidence(channel, noise[channel]) for channel in range(structure.n)]
    return OwnEvidence(*map(np.array, zip(*rows, strict=True)))


class _Differences:
    """A series' fractional differences at `knots`, and the matrix that takes those to `orders`."""

    def __init__(self, equations: Equations, fixed: float) -> None:
        estimated = np.isnan(fixed)
        self.knots = _KNOTS if estimated else np.array([fixed])
        self.orders = ORDERS if estimated else self.knots
        self.between = CubicSpline(_KNOTS, np.eye(len(_KNOTS)))(ORDERS) if estimated else np.eye(1)
        self._convolution = convolution = equations.convolution
        kernels = psi(self.knots, convolution.length, convolution.memory)
        self._spectra = convolution.forward(kernels[: convolution.reach].T)
        self.of_step = kernels.cumsum(0)
        of_constant = 0 if convolution.memory is None else psi(self.knots, convolution.memory + 1).sum(0)
        self._of_past = persistence(self.knots) * (of_constant - self.of_step)

    def of(self, series: np.ndarray) -> np.ndarray:
        """From (trial, time, 1) to (trial, time, knot)."""
        from_rest = self._convolution.apply(series.mT, self._spectra).mT
        return from_rest + series[:, :1] * self._of_past


class _Regressions:
    def __init__(self, equations: Equations, structure: Structure, drivers: np.ndarray) -> None:
        self._equations = equations
        self._structure = structure
        self._counted = equations.batch.weight > 0
        self._regressors = np.concatenate([equations.past, drivers], axis=-1)[self._counted]
        self._gram = self._regressors.T @ self._regressors
        self._any_order = _Differences(equations, np.nan) if np.isnan(structure.alpha[0]) else None

    def evidence(self, channel: int, noise: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The channel's row of each field of `OwnEvidence`."""
        structure = self._structure
        lags = max(structure.lags, 1)
        past = slice(structure.n * lags)
        free = np.ones(len(self._gram), bool)
        free[past] = np.tile(structure.free[channel, : structure.n], lags)
        inverse = _inverse(self._gram, free, VAGUE * noise)

        differences = self._any_order or _Differences(self._equations, structure.alpha[channel])
        targets = differences.of(self._equations.batch.x[..., [channel]])[self._counted]
        coefficients = targets.T @ self._regressors @ inverse
        errors = targets - self._regressors @ coefficients.T
        spare = self._equations.count - free.sum()
        variance = (differences.between @ (errors.T @ errors) * differences.between).sum(1) / spare

        weights = (differences.between @ coefficients[:, past]).reshape(-1, lags, structure.n).mT
        curve = -(spare * np.log(variance) + self._log_mean_information(differences, weights[:, channel].sum(1))) / 2
        belief = order_belief(curve) if len(curve) > 1 else np.ones(1)
        weights[:, channel] += memory_share(differences.orders, lags, structure.memory)

        mean = np.tensordot(belief, weights, 1)
        moved = (weights - mean).transpose(1, 2, 0)
        given_order = np.einsum("ksls->skl", inverse[past, past].reshape(lags, structure.n, lags, structure.n))
        covariance = belief @ variance * given_order + moved * belief @ moved.mT
        return mean, covariance, np.broadcast_to(curve - curve.max(), ORDERS.shape)

    def _log_mean_information(self, differences: _Differences, own_coupling: np.ndarray) -> np.ndarray:
        """The channel's mean was estimated too. Integrating it out, as REML does, takes a bias out of the order."""
        share = self._counted.sum(0) / self._equations.count
        level = share @ differences.of_step
        departures = differences.of_step - level
        scatter = (differences.between @ (departures.T * share @ departures) * differences.between).sum(1)
        return np.log1p(self._equations.count * (scatter + (differences.between @ level - own_coupling) ** 2))


def _inverse(gram: np.ndarray, free: np.ndarray, ridge: float) -> np.ndarray:
    """It is zero in the rows and columns that are not free."""
    inverse = np.zeros_like(gram)
    if free.any():
        part = gram[np.ix_(free, free)]
        root = cho_factor(part + np.diag(ridge + _JITTER * len(part) * np.diag(part)))
        inverse[np.ix_(free, free)] = cho_solve(root, np.eye(len(part)))
    return inverse
