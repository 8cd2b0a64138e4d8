"""A model's one-step errors, and how those in the reached directions of `hidden_noise` change with each parameter."""

from typing import NamedTuple

import numpy as np

from bayesfrac.dynamics.system import System
from bayesfrac.inference.equations import Equations
from bayesfrac.links.hidden_noise import Circle, HiddenNoise


class Places(NamedTuple):
    """Where each kind of parameter lies in a vector of them. There are k reached directions and f free ones."""

    coupling: slice  # (k, regressor) the reached directions' part of the channels' coefficients
    noise_tie: slice  # (k, f) the covariance of the noise between the two kinds of direction
    turn: slice  # (k, f) the loadings' move into the free directions
    orders: slice  # (n,)
    drive: slice  # (m, driver) the effect of the channels and known inputs on the latent nodes
    shape: slice  # as `HiddenNoise` lists them

    @classmethod
    def sized(cls, *widths: int) -> "Places":
        ends = np.cumsum(widths).tolist()
        return cls(*(slice(end - width, end) for width, end in zip(widths, ends, strict=True)))


class ErrorSlopes:
    """Series are (counted sample, column). Row t of the inputs `u` drives step t, and they are taken as given."""

    def __init__(self, equations: Equations, system: System, u: np.ndarray, counted: np.ndarray) -> None:
        n = system.n
        self._circle = circle = Circle(counted)
        self.hidden = hidden = HiddenNoise(system, equations.convolution.memory, circle)
        k = hidden.k

        errors = equations.errors(system) - u @ system.B.T
        rotated = errors[..., :n] @ hidden.unmix.T
        regressors = np.concatenate([equations.past, equations.known, np.ones_like(equations.weight)], axis=-1)
        by_order = -equations.differences(system.alpha[:n])[1]
        drivers = np.concatenate([equations.past[..., :n], equations.known], axis=-1)
        self.regressors = regressors[counted]
        self.by_order = by_order[counted]
        self.free = rotated[counted][:, k:]
        """The one-step errors in the free directions."""

        forcing = circle.forward(-errors[..., n:])
        innovation = _apply(hidden.whitening, circle.forward(rotated[..., :k])) - _apply(hidden.from_latent, forcing)
        self.reached = circle.back(innovation)
        """Those in the reached directions, with unit variance."""
        instant = circle.split(hidden.whitening)[0]
        self.expected = rotated[counted][:, :k] @ instant.T - self.reached
        """What the latent nodes were expected to add to them."""
        to_channels = np.hstack([hidden.mix[:, :k] @ np.linalg.inv(instant), hidden.mix[:, k:]])
        self.errors = np.hstack([self.reached, self.free]) @ to_channels.T
        """The channels' own one-step errors."""
        self.modelled_variance = (to_channels**2).sum(1)

        self._spectra = [circle.forward(series) for series in (regressors, rotated[..., k:], by_order, drivers) if k]
        self._by_shape, self.variance_by_shape = self._shape_slopes(innovation, forcing)
        ties = k * (n - k)
        widths = k * regressors.shape[-1], ties, ties, n, system.m * drivers.shape[-1], self._by_shape.shape[-1]
        self.places = Places.sized(*widths)

    def slopes(self, direction: int) -> np.ndarray:
        """(sample, parameter): how much of one reached direction's error a unit of each parameter would explain."""
        hidden, back = self.hidden, self._circle.back
        regressors, free, by_order, drivers = self._spectra
        whitening = hidden.whitening[:, direction]
        blocks = [
            *(back(regressors * response[:, None]) for response in whitening.T),
            *(back(free * response[:, None]) for response in whitening.T),
            *(self.free * (other == direction) for other in range(hidden.k)),
            back(by_order * (whitening @ hidden.unmix[: hidden.k])),
            *(back(drivers * response[:, None]) for response in hidden.from_latent[:, direction].T),
            self._by_shape[:, direction],
        ]
        return np.hstack(blocks)

    def _shape_slopes(self, innovation: np.ndarray, forcing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For the parameters that shape the latent nodes' spectrum: (sample, k, parameter) and (k * k, parameter).

        Of a change to the whitened spectrum, the later lags change the errors, and lag 0 changes their covariance.
        """
        hidden, circle = self.hidden, self._circle
        changes = [
            (column, _apply(hidden.from_latent, row.conj()), column * (forcing * row).sum(-1, keepdims=True))
            for column, row in hidden.changes()
        ]
        changes += [(column, other, np.zeros(1)) for column, other in hidden.noise_changes()]
        slopes = np.zeros((*self.reached.shape, len(changes)))
        variances = np.zeros((hidden.k**2, len(changes)))
        for index, (column, other, driven) in enumerate(changes):
            half = column[:, :, None] * other.conj()[:, None]
            instant, later = circle.split(half + half.conj().mT)
            slopes[..., index] = circle.back(_apply(later, innovation) + driven)
            variances[:, index] = instant.ravel()
        return slopes, variances


def _apply(response: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    return np.einsum("fij,...fj->...fi", response, spectrum)
