"""The joint Gaussian of a forecast's steps, and what conditioning and intervening do to it.

The future is linear in the filter's state and in the shocks to come. An intervention adds to a channel's equation
whatever brings it to its value, which is the same as cutting what drives it. Conditioning is the Gaussian's own. Each
adds a gain times the distance of the fixed values from their targets, to the mean and to every path alike.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from bayesfrac.base import limits
from bayesfrac.dynamics.params import Params, system_of
from bayesfrac.dynamics.precision import float64
from bayesfrac.dynamics.system import impulse_response
from bayesfrac.errors import OptionError
from bayesfrac.likelihood import prediction
from bayesfrac.likelihood.kalman import State
from bayesfrac.results.members import Member
from bayesfrac.results.record import Record
from bayesfrac.results.scenario import Scenario

_LARGEST_GROWTH = 1e10
"""Of a variance over the steps. Beyond it, rounding errors swamp the early ones."""


@float64
def unit_responses(params: Params, pushes: np.ndarray, steps: int) -> np.ndarray:
    """(step, N, column): the response of every node to each column of `pushes` (N, column), striking at step 0."""
    responses = np.array(impulse_response(system_of(params), pushes, steps, params.memory))
    if not np.isfinite(responses).all():
        raise OptionError("The response overflows, because the model is unstable. Ask for fewer steps.")
    return responses


def superpose(responses: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """(..., time, output, series) from responses (..., time, output, source) to shocks (..., time, source, series)."""
    length = shocks.shape[-3]
    size = next_fast_len(2 * length, real=True)
    product = np.fft.rfft(responses[..., :length, :, :], size, axis=-3) @ np.fft.rfft(shocks, size, axis=-3)
    return np.fft.irfft(product, size, axis=-3)[..., :length, :, :]


class Outlook(NamedTuple):
    """The centred channels after a state, for one set of parameters."""

    mean: np.ndarray  # (step, channel)
    variance: np.ndarray  # (step, channel)
    from_state: np.ndarray  # (step, channel, d) per standard normal error of the state
    from_shocks: np.ndarray  # (lag, channel, N) per standard normal shock
    from_sensors: np.ndarray  # (channel, n) per standard normal error of a sensor
    from_pushes: np.ndarray  # (lag, channel, channel) per unit added to a modelled channel's equation

    def covariance(self, step: np.ndarray, channel: np.ndarray) -> np.ndarray:
        """(step, channel, value): of everything with the listed values, sensor noise apart."""
        lag = step - np.arange(len(self.mean))[:, None]
        weights = np.where(lag[..., None] >= 0, self.from_shocks[lag, channel], 0.0)
        return self.from_state @ self.from_state[step, channel].T + superpose(self.from_shocks, weights.mT)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Paths (step, channel, count), and the noise that the sensors add to them."""
        steps, _, nodes = self.from_shocks.shape
        state = self.from_state @ rng.standard_normal((self.from_state.shape[2], count))
        shocks = superpose(self.from_shocks, rng.standard_normal((steps, nodes, count)))
        noise = self.from_sensors @ rng.standard_normal((steps, self.from_sensors.shape[1], count))
        return self.mean[..., None] + state + shocks, noise


def make_outlook(fit: Record, member: Member, state: State, known: np.ndarray) -> Outlook:
    """Row j of `known` drives step j + 1."""
    params, readout, steps = member.params, fit.basis.readout, len(known)
    parts = prediction.spread(member.model, member.layout, steps, readout)
    mean, variance = np.array(prediction.forecast(member.model, member.layout, parts, state, member.drive(known)))
    if not (variance <= _LARGEST_GROWTH * variance[0]).all():
        raise OptionError(
            f"Over {steps} steps the forecast's spread grows more than {_LARGEST_GROWTH**0.5:,.0f}-fold, because the "
            "model is unstable or of high order. given, do and paths would be lost in rounding. Ask for fewer steps."
        )
    responses = readout @ unit_responses(params, np.eye(len(params.alpha)), steps)[:, : fit.rank]
    from_pushes = np.zeros((steps, len(readout), len(readout)))
    from_pushes[..., fit.basis.kept] = responses[..., : fit.rank]
    return Outlook(
        mean,
        variance,
        np.asarray(parts.response) @ _root(np.asarray(state.cov)),
        responses @ np.linalg.cholesky(np.asarray(member.model.noise)),
        readout * np.sqrt(params.sensor_variance),
        from_pushes,
    )


def under_scenario(
    outlook: Outlook, scenario: Scenario, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Mean and variance (2, step, channel), and paths (count, step, channel), under a centred scenario.

    `do` sets a channel itself, and `given` holds what its sensor shows.
    """
    is_given, step, channel = np.nonzero(~np.isnan([scenario.do, scenario.given]))
    is_given = is_given.astype(bool)
    targets = np.fmax(*scenario)[step, channel]
    if outlook.mean.size * len(targets) > limits.MAX_VALUES // 4:
        raise OptionError(f"given and do fix {len(targets):,} values, too many for so long a forecast. Fix fewer.")

    sensors = outlook.from_sensors @ outlook.from_sensors[channel].T
    noise_cov = (np.arange(len(outlook.mean))[:, None] == step)[:, None] * sensors * is_given
    signal_cov = outlook.covariance(step, channel)
    cross = signal_cov + noise_cov
    among = signal_cov[step, channel] + is_given[:, None] * noise_cov[step, channel]
    gain = _gain(outlook, step, channel, is_given, cross, among)

    mean = outlook.mean + gain @ (targets - outlook.mean[step, channel])
    variance = np.maximum(outlook.variance + ((gain @ among - 2 * cross) * gain).sum(2), 0)
    mean[step, channel] = targets
    variance[step, channel] = np.where(is_given, 0.0, (outlook.from_sensors[channel] ** 2).sum(1))

    signal, noise = outlook.draw(count, rng)
    fixed = signal[step, channel] + is_given[:, None] * noise[step, channel]
    paths = signal + noise + gain @ (targets[:, None] - fixed)
    return np.array([mean, variance]), np.moveaxis(paths, 2, 0)


def _gain(
    outlook: Outlook, step: np.ndarray, channel: np.ndarray, is_given: np.ndarray, cross: np.ndarray, among: np.ndarray
) -> np.ndarray:
    """(step, channel, value): first the intervention, and then the conditioning of the system so cut.

    `cross` is the free forecast's covariance with the fixed values, and `among` is theirs with each other.
    """
    is_set = ~is_given
    lag = np.arange(len(outlook.mean))[:, None] - step[is_set]
    pushed = np.where(lag[..., None] >= 0, outlook.from_pushes[lag, :, channel[is_set]], 0.0).mT
    setting = np.zeros_like(cross)
    setting[..., is_set] = pushed @ np.linalg.inv(pushed[step[is_set], channel[is_set]])

    # The given values of the cut system, as combinations of the free system's fixed values.
    cut = (np.eye(len(step)) - setting[step, channel])[is_given]
    regression = np.linalg.solve(cut @ among @ cut.T, cut)
    return setting + (cross - setting @ among) @ cut.T @ regression


def _root(covariance: np.ndarray) -> np.ndarray:
    """A square root of a covariance that may be singular, and whose entries may differ widely in scale."""
    sd = np.sqrt(np.maximum(np.diag(covariance), 0))
    unit = np.where(sd > 0, sd, np.inf)
    values, axes = np.linalg.eigh(covariance / unit / unit[:, None])
    return sd[:, None] * axes * np.sqrt(np.maximum(values, 0))
