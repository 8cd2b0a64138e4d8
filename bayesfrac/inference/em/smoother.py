"""The latent states given the channels: Lemma 1's filter, corrected to the exact smoother.

Lemma 1's means see one later sample, and EM stalls on them. The exact means solve H z = b, where H is the precision of
all latent states together. H is the same at every step but for a trial's ends, so its inverse is nearly one small
matrix a frequency, and conjugate gradients correct the filter in a few steps. As in Lemma 1, the covariances are the
settled ones.
"""

from math import sqrt

import numpy as np

from bayesfrac.dynamics.convolution import filter_of
from bayesfrac.dynamics.fractional import psi
from bayesfrac.inference.em.whitened import Whitened
from bayesfrac.inference.equations import Equations
from bayesfrac.inference.error_spectrum import ErrorSpectrum

_MOST_STEPS = 200
_USUAL_SHARE_OF_THE_ENDS = 1 / 300
_LEAST_SHARE_OF_THE_ENDS = 1e-4
"""With less, a second step might never come to show that the share has grown."""
_SETTLING_STEPS = _SETTLED_LAGS = 32


class Smoother:
    """Series are (trial, node, time), in the precision of `kernels`, which are the latent nodes' `weights_and_slopes`.

    Column t of z is the state before step t. Errors are those of all N equations, whitened. They are *weighed* once
    each is multiplied by how much its equation counts.
    """

    def __init__(self, equations: Equations, model: Whitened, kernels: np.ndarray, near: "Smoother | None") -> None:
        real = kernels.dtype.type
        self.convolution = equations.convolution
        self.n = n = model.n
        self.alpha = model.alpha[n:]
        loadings, coupling = model.of_z[:n], model.of_z[n:]
        gains = equations.frequencies.gains(self.alpha, kernels)
        self.spectrum = ErrorSpectrum(equations.frequencies, gains, coupling, loadings.T.dot(loadings))
        self._kernels = kernels[..., : self.convolution.reach]
        self._difference = filter_of(self._kernels[0], self.convolution, lead=1)
        self._of_earlier = -model.of_z.astype(real)
        self._weight = equations.node_weight(model.m, real)
        self._exists = equations.has_state(model.m, real)
        self.share_of_the_ends: float = near.share_of_the_ends if near else _USUAL_SHARE_OF_THE_ENDS
        """A first step of `correct` is exact but for a trial's ends. A second gains about this share as much."""

    def lemma1(self, errors: np.ndarray) -> np.ndarray:
        """Lemma 1 with its settled gain, which makes it a fixed linear filter. `errors` are those with z = 0.

        z~[k] = A22 z^[k-1] + forcing[k] - sum_{j>=1} Psi_j z^[k-j]
        z^[k] = z~[k] + P^ A12' sigma1^-1 (y[k] - A12 z~[k])
        """
        n, identity, spectrum = self.n, np.eye(len(self.alpha)), self.spectrum
        filtered, weighed = self._settled_covariance(), errors * self._weight
        kept = identity - filtered @ spectrum.seen
        drive = -kept @ weighed[:, n:]
        drive[..., :-1] -= filtered @ self._of_earlier[:n].T @ weighed[:, :n, 1:]
        lead = spectrum.frequencies.lead[:, None, None]
        recursion = (identity - kept) * lead + kept @ spectrum.operator()
        return np.fft.irfft(np.linalg.solve(recursion, np.fft.rfft(drive).T).T, drive.shape[-1]) * self._exists

    def correct(self, z: np.ndarray, weighed: np.ndarray, enough: float) -> list[float]:
        """Move z to the exact means, and its weighed errors with it. Returns the nats that each step gained.

        These are conjugate gradients for least squares. They stop at a step that gains fewer nats than `enough`, or
        after the first if the ends hold less than that.
        """
        gains: list[float] = []
        direction, before = z, np.inf
        for step in range(_MOST_STEPS):
            slope = self._pull(weighed)
            slope *= self._exists
            rough = self.spectrum.times(slope)
            rough *= self._exists
            left = float(np.vdot(slope, rough))
            direction = rough + left / before * direction if step else rough
            effect = self.effect(direction)
            weighed_effect = effect * self._weight
            bend = float(np.vdot(effect, weighed_effect))
            if not bend > 0:
                break
            length, before = left / bend, left
            z -= length * direction
            weighed -= length * weighed_effect
            gains.append(length * left / 2)
            if gains[-1] * (1 if step else self.share_of_the_ends) < enough:
                break
        return gains

    def learn_ends(self, gains: list[float]) -> None:
        """Their share differs a thousandfold between recordings. It moves halfway to what these steps showed."""
        if len(gains) > 1:
            shown = max(gains[1] / gains[0], _LEAST_SHARE_OF_THE_ENDS)
            self.share_of_the_ends = sqrt(self.share_of_the_ends * shown)

    def effect(self, z: np.ndarray) -> np.ndarray:
        """What z adds to the errors."""
        effect = self._of_earlier @ z
        effect[:, self.n :] += self._difference(z)
        return effect

    def order_slope(self, z: np.ndarray) -> np.ndarray:
        """The slope of D z by the orders."""
        return filter_of(self._kernels[1], self.convolution, lead=1)(z)

    def _pull(self, weighed: np.ndarray) -> np.ndarray:
        """The transpose of `effect`, which gives minus the slope of the log density by z."""
        return self._difference.transposed(weighed[:, self.n :]) + self._of_earlier.T @ weighed

    def _settled_covariance(self) -> np.ndarray:
        """P^ = (P~^-1 + A12' sigma1^-1 A12)^-1, with P~ = F P^ F' + sum_{j>=2} Psi_j P^ Psi_j + I."""
        identity = np.eye(len(self.alpha))
        weights = psi(self.alpha, _SETTLED_LAGS, self.convolution.memory)
        F = self.spectrum.coupling - np.diag(weights[1])
        remembered = weights[2:].T @ weights[2:]
        filtered = identity
        for _ in range(_SETTLING_STEPS):
            predicted = F @ filtered @ F.T + remembered * filtered + identity
            filtered = np.linalg.inv(np.linalg.inv(predicted) + self.spectrum.seen)
        return filtered
