"""The spectrum of a network under each form in which hidden causes can act, and its derivatives.

With w the lag operator, own(w) each node's fractional autoregression, and z the causes:

    "driving"  own(w) x = A(w) x + L(w) z + e             the paper's: all acts through the target's own dynamics
    "added"    x = A(w) x + L(w) z + e / own(w)           causes add to the target, and pass along its links
    "sensors"  x = s + L(w) z,  s = A(w) s + e / own(w)   causes add to what is seen, and go no further
    "one step" x = v + A(w) v + L(w) z,  v = e / own(w)   nor do links: each passes on its source's own part alone

In each, own(w) z = B(w) z + e, A(w) has a term at lag 0, and x is seen through one of the kinds of `SENSORS`.
"""

from functools import cached_property

import numpy as np

from bayesfrac.discovery.terms import EXACT, LAGS, LATE, OWN_DEPTHS, Terms
from bayesfrac.dynamics.fractional import delays, gain, gain_slope
from bayesfrac.likelihood.fisher import SparseDerivatives
from bayesfrac.likelihood.periodogram import Periodogram

FORMS = DRIVING, ADDED, AT_SENSORS, ONE_STEP = "driving", "added", "sensors", "one step"
_SLOWEST_GROWTH = 0.1
"""A sample. Slower modes lie below the links' lags, and cannot turn one round."""
_CONTOUR_POINTS = 128
_LAG_COUNT = 1 + max(LAGS, OWN_DEPTHS[-1])


class Spectrum:
    """Arrays have frequency first."""

    def __init__(self, form: str, terms: Terms, values: np.ndarray, data: Periodogram) -> None:
        self.form, self.terms, self.data = form, terms, data
        n, self._nodes = terms.n, terms.n + terms.m
        self._delays = delays(data.omega, _LAG_COUNT)
        self._orders = values[terms.own[:, 0]]
        self.own = _own(terms, values, data.omega, self._delays)
        self._through = 1 / self.own[:, :n] if form == DRIVING else np.ones_like(self.own[:, :n])
        self._noise = np.exp(values[terms.log_sd]) / self.own[:, :n]

        edges = np.tensordot(self._delays[:, : 1 + LAGS], terms.coefficients(values), (1, 2))
        links, loadings = np.split(self._through[..., None] * edges, [n], axis=2)
        self.transfer = np.eye(n) + links if form == ONE_STEP else np.linalg.inv(np.eye(n) - links)
        """The channels' response to each one's own part."""
        self._at_sensors = form in (AT_SENSORS, ONE_STEP)
        self.entry = np.broadcast_to(np.eye(n), self.transfer.shape) if self._at_sensors else self.transfer
        """Their response to what a cause adds to each."""
        between_causes = np.tensordot(self._delays[:, : 1 + LAGS], values[terms.between_causes], (1, 2))
        self._causes = np.linalg.inv(self.own[:, n:, None] * np.eye(terms.m) - between_causes)
        self._of_causes = self.entry @ loadings @ self._causes
        """The channels' response to each cause's innovations."""
        with_own_parts = self.transfer * abs(self._noise[:, None]) ** 2
        without_causes = with_own_parts @ self.transfer.conj().mT
        self.matrix = without_causes + self._of_causes @ self._of_causes.conj().mT
        self._passed_on = {AT_SENSORS: without_causes, ONE_STEP: with_own_parts}.get(form, self.matrix)
        """The channels' cross-spectrum with what the links from each source carry."""
        self._sensor_variance = np.exp(2 * values[terms.log_sensor_sd])
        if terms.sensors != EXACT:
            self.matrix = self.matrix + np.diag(self._sensor_variance)
        self._power = data.power
        if terms.sensors == LATE:  # The data is moved back by the latencies, and the model stays as it is.
            advance = np.exp(1j * np.outer(data.omega, values[terms.latency]))
            self._power = advance[..., None] * data.power * advance[:, None].conj()

    @cached_property
    def white(self) -> np.ndarray:
        """The inverse of the spectrum's Cholesky factor."""
        return np.linalg.inv(np.linalg.cholesky(self.matrix))

    @cached_property
    def excess(self) -> np.ndarray:
        """The whitened periodogram less the identity."""
        return self.white @ self._power @ self.white.conj().mT - np.eye(self.terms.n)

    def log_likelihood(self) -> float:
        """Whittle's, up to a constant."""
        by_channel = 2 * np.log(np.einsum("fii->fi", self.white).real) - np.einsum("fii->fi", self.excess).real
        return float(self.data.count @ by_channel.sum(1))

    def sizes(self, coefficients: np.ndarray) -> np.ndarray:
        """(target, source): the root mean square of what each source alone adds through these edges, in units of the
        target's own noise. Its sign is that of the largest coefficient.
        """
        of_channels = abs(self._noise) ** 2
        if self.form != ONE_STEP:
            of_channels = 1 / np.einsum("fii->fi", np.linalg.inv(self._passed_on)).real
        alone = np.hstack([of_channels, (abs(self._causes) ** 2).sum(2)])
        response = np.tensordot(self._delays[:, : 1 + LAGS], coefficients, (1, 2)) * self._through[..., None]
        power = abs(response / self._noise[..., None]) ** 2 * alone[:, None]
        largest = np.take_along_axis(coefficients, abs(coefficients).argmax(2)[..., None], 2)[..., 0]
        return np.sign(largest) * np.sqrt(np.average(power, axis=0, weights=self.data.count))

    def shares_of_causes(self) -> np.ndarray:
        """(channel, cause): the share of the channel's power that each accounts for, on average over frequency."""
        shares = abs(self._of_causes) ** 2 / np.einsum("fii->fi", self.matrix).real[..., None]
        return np.average(shares, axis=0, weights=self.data.count)

    def derivatives(self, places: np.ndarray) -> SparseDerivatives:
        """By the parameters at these rising places in the vector."""
        terms, n = self.terms, self.terms.n
        vectors = [self.transfer, self._of_causes, self._passed_on, self._of_causes @ self._causes.conj().mT]
        if self._at_sensors or terms.sensors != EXACT:
            vectors.append(np.broadcast_to(np.eye(n), self.transfer.shape))
        if terms.sensors == LATE:
            vectors.append(self.matrix)
        blocks = np.split(places, np.searchsorted(places, terms.starts))
        own, log_sd, sensors, latencies, edges, between_causes, mutual = blocks
        parts = (
            self._by_own(*np.unravel_index(own, terms.own.shape)),
            self._by_log_sd(log_sd - terms.starts[0]),
            self._by_sensor(sensors - terms.starts[1]),
            self._by_latency(latencies - terms.starts[2]),
            self._by_edge(*np.unravel_index(edges - terms.starts[3], terms.edges.shape)),
            self._by_cause_link(*np.unravel_index(between_causes - terms.starts[4], terms.between_causes.shape)),
            self._by_mutual(mutual - terms.starts[5]),
        )
        left, right, gains = (np.concatenate(part) for part in zip(*parts, strict=True))
        single = len(places) - len(mutual)
        firsts = np.r_[:single, single : len(left) : 2]
        whitened = self.white @ np.concatenate(vectors, axis=2)
        return SparseDerivatives(whitened, left, right, np.ascontiguousarray(gains), firsts)

    # Each of these gives `left`, `right` and `gain`. Of N nodes, vector i is the response to node i's innovations,
    # N + i is what node i passes on, and after those come the n sensors and the n columns of the spectrum.

    def _by_own(self, node: np.ndarray, lag: np.ndarray) -> tuple[np.ndarray, ...]:
        n = self.terms.n
        by_order = -gain_slope(self._orders, self.data.omega, None)
        gains = np.where(lag[:, None] > 0, self._delays.T[lag], by_order.T[node])
        is_channel = node < n
        gains[is_channel] /= self.own.T[node[is_channel]]
        if self.form == DRIVING:
            return node, self._nodes + node, gains
        gains[is_channel] *= abs(self._noise.T[node[is_channel]]) ** 2
        return node, np.where(is_channel, node, self._nodes + node), gains

    def _by_log_sd(self, channel: np.ndarray) -> tuple[np.ndarray, ...]:
        return channel, channel, abs(self._noise.T[channel]) ** 2 + 0j

    def _by_sensor(self, channel: np.ndarray) -> tuple[np.ndarray, ...]:
        sensor = 2 * self._nodes + channel
        return sensor, sensor, np.outer(self._sensor_variance[channel], self._delays[:, 0])

    def _by_latency(self, channel: np.ndarray) -> tuple[np.ndarray, ...]:
        sensor = 2 * self._nodes + channel
        return sensor, sensor + self.terms.n, np.tile(-1j * self.data.omega, (len(channel), 1))

    def _by_cause_link(self, target: np.ndarray, source: np.ndarray, lag: np.ndarray) -> tuple[np.ndarray, ...]:
        return self.terms.n + target, self._nodes + self.terms.n + source, self._delays.T[lag]

    def _by_mutual(self, tie: np.ndarray) -> tuple[np.ndarray, ...]:
        """Two entries for each."""
        pairs = np.column_stack(self.terms.tie_pairs)[tie]
        return self._by_edge(pairs.ravel(), pairs[:, ::-1].ravel(), np.zeros(pairs.size, int))

    def _by_edge(self, target: np.ndarray, source: np.ndarray, lag: np.ndarray) -> tuple[np.ndarray, ...]:
        gains = self._through.T[target] * self._delays.T[lag]
        at_sensor = np.where(source >= self.terms.n, self._at_sensors, self.form == ONE_STEP)
        return target + at_sensor * 2 * self._nodes, self._nodes + source, gains


def runs_forwards(form: str, terms: Terms, values: np.ndarray) -> bool:
    """Whether the network is causal: its determinant has no root well inside the unit disc.

    The spectrum is the same with a root mirrored in the circle, but then the links would act backwards in time.
    """
    n = terms.n
    coefficients = terms.coefficients(values)[:, :n]
    if form == ONE_STEP or not coefficients.any():
        return True
    omega = np.linspace(0, np.pi, _CONTOUR_POINTS) - 1j * _SLOWEST_GROWTH
    by_lag = delays(omega, _LAG_COUNT)
    diagonal = _own(terms, values, omega, by_lag)[:, :n, None] if form == DRIVING else 1
    operator = diagonal * np.eye(n) - np.tensordot(by_lag[:, : 1 + LAGS], coefficients, (1, 2))
    phase = np.unwrap(np.angle(np.linalg.det(operator)))
    return bool(abs(phase[-1] - phase[0]) < np.pi / 2)


def _own(terms: Terms, values: np.ndarray, omega: np.ndarray, by_lag: np.ndarray) -> np.ndarray:
    """(frequency, node)"""
    orders, lagged = values[terms.own[:, 0]], values[terms.own[:, 1:]]
    return gain(orders, omega, None) - by_lag[:, 1 : 1 + OWN_DEPTHS[-1]] @ lagged.T
