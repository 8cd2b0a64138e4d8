"""The E-step: the latent states and inputs under given parameters, and the likelihood."""

from math import sqrt

import numpy as np

from bayesfrac.dynamics.convolution import weights_and_slopes
from bayesfrac.inference.em.smoother import Smoother
from bayesfrac.inference.em.sparse_inputs import fire
from bayesfrac.inference.em.whitened import Whitened
from bayesfrac.inference.equations import Equations

EXACT = 1e-5
"""In nats of log-likelihood."""
_LOG_TWO_PI = float(np.log(2 * np.pi))
_MANY_LATENT = 8
"""With fewer, single precision saves little, and its rounding would let a change of units move the fit."""
_MOST_ROUNDING = 0.05
"""In nats. However rough a step may be, single precision must not pass for a gain."""
_SINGLE_ROUNDING = np.finfo(np.float32).eps.item() / 2
_ROUNDINGS_OF_AN_ERROR = 4


class Expectation:
    """`near` is that of parameters close by, and without it Lemma 1 gives the first estimate of z.

    The log-likelihood may be out by about `enough` nats. A large model's series have single precision if that allows.
    They are (trial, node, time), and column t of z and of u drives step t.
    """

    z: np.ndarray
    u: np.ndarray
    smoother: Smoother

    def __init__(
        self,
        equations: Equations,
        model: Whitened,
        penalty: float,
        near: "Expectation | None" = None,
        enough: float = EXACT,
    ) -> None:
        self.equations = equations
        self.model = model
        self.penalty = penalty
        single = model.m >= _MANY_LATENT and near and near.single_rounding() < min(enough, _MOST_ROUNDING)
        real = np.float32 if single else np.float64
        self._weight = equations.node_weight(model.m, real)
        kernels = weights_and_slopes(model.alpha, equations.convolution.lags).astype(real, copy=False)
        difference, self.slope = equations.differences(model.alpha[: model.n], kernels[:, : model.n]).mT

        trials, _, length = difference.shape
        self.u = near.u.astype(real, copy=False) if near else np.zeros((trials, model.of_u.shape[1], length))
        errors = self._errors_without_z(difference)
        self.z = errors[:, :0]
        if model.m:
            self.smoother = Smoother(equations, model, kernels[:, model.n :], near.smoother if near else None)
            self.z = near.z.astype(real) if near else self.smoother.lemma1(errors)
            errors += self.smoother.effect(self.z)
        self.weighed = errors * self._weight
        """The whitened errors, times how much each equation counts."""
        if model.m:
            self.smoother.learn_ends(self.smoother.correct(self.z, self.weighed, enough))
        self.inputs_settled = False
        """Whether the same inputs fired again. The next rough step then keeps them as they are."""
        if self.u.size and not (near and near.inputs_settled and enough > EXACT):
            self._renew_inputs(enough)

    def log_likelihood(self) -> float:
        """Of x given u, less `penalty ** 2 / 2` for each input that fired."""
        model, weighed = self.model, self.weighed.astype(float, copy=False)
        log_det = model.noise_log_det + (self.smoother.spectrum.log_volume if model.m else 0)
        constant = self.equations.count * (model.n * _LOG_TWO_PI + log_det)
        squares = float(np.vdot(weighed, weighed)) + self.equations.light_squares(weighed[:, model.n :])
        return -(constant + squares) / 2 - self._cost(self.u != 0)

    def single_rounding(self) -> float:
        """About the most that single precision puts the log-likelihood out by, in nats.

        An error is what is left of much larger terms. Each is rounded on its own, so these add up as a random walk.
        """
        of_states = self.equations.count * self.smoother.spectrum.cancelling() / 2
        of_channels = sqrt(self.model.noise_precision.diagonal().dot(self.equations.squares))
        return _SINGLE_ROUNDING * (of_states + _ROUNDINGS_OF_AN_ERROR * of_channels)

    def _errors_without_z(self, difference: np.ndarray) -> np.ndarray:
        model, real = self.model, difference.dtype
        errors = -model.of_past.astype(real) @ self.equations.past_in(real).mT
        errors[:, : model.n] += model.mixing.astype(real) @ difference
        for effect, series in (model.of_u, self.u), (model.of_known, self.equations.known.mT):
            if series.size:
                errors -= effect.astype(real) @ series
        return errors

    def _renew_inputs(self, enough: float) -> None:
        """The lasso takes the steps one by one, so neighbours that fire together can overshoot. Then u stays."""
        real, gram = self.weighed.dtype, self._input_gram()
        B = self.model.of_u.astype(real)
        evidence = B.T @ self.weighed + gram.astype(real) @ self.u
        evidence *= self._weight[:, :1]
        u = fire(gram, evidence.mT, self.penalty).mT
        fired, fired_before = u != 0, self.u != 0
        self.inputs_settled = not np.count_nonzero(fired != fired_before)
        effect = B @ (self.u - u)
        z, weighed = self.z.copy(), self.weighed + effect * self._weight
        gained = self._cost(fired_before) - self._cost(fired) - float(np.vdot(effect, weighed + self.weighed)) / 2
        if z.size:
            gained += sum(self.smoother.correct(z, weighed, enough))
        if gained >= 0:
            self.z, self.u, self.weighed = z, u, weighed

    def _cost(self, fired: np.ndarray) -> float:
        return self.penalty**2 / 2 * int(np.count_nonzero(fired))

    def _input_gram(self) -> np.ndarray:
        """z could explain part of a lone input too, and this allows for that."""
        B, n = self.model.of_u, self.model.n
        if not self.model.m:
            return B.T.dot(B)
        return B.T.dot(B) - self.smoother.spectrum.covariance_of(B[n:].T, B.T.dot(self.model.of_z))
