"""The parameters of every model that `discover` compares, and the spike-and-slab prior that says which are present.

Nodes are the n channels and then the m hidden causes. A *term* is a few coefficients that come and go together, such
as one link's lags. Each *state* of a term gives those coefficients their prior variances, of which zero means absent.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

LAGS = 5
"""The latest lag at which a link or a hidden cause acts."""
OWN_DEPTHS = (1, 2, 4, 8, 12)
"""How many lags a node's own autoregression may have."""
ABSENT = 0
"""The state of a link, a tie or a loading that has no coefficient."""
EVERY_LAG = LAGS + 1
"""That of a link with all its coefficients. The states between have one lag each. A loading has one more, lag 0."""

SENSORS = EXACT, NOISY, LATE = "exact", "noisy", "late"
"""A sensor shows its channel as it is; or with white noise; or with that and a latency of its own, as in fMRI."""

# The slabs, for channels in units of their innovations' standard deviation.
_ORDER_MEAN, _ORDER_SD = 0.5, 0.6
_LOG_SD_MEAN, _LOG_SENSOR_SD_MEAN, _LOG_SD_SD = -0.5, -1.0, 0.8
_OWN_SD, _LINK_SD, _TIE_SD, _LOADING_SD = 0.7, 0.3, 0.7, 0.6
_LATENCY_SD = 0.5
_TINY = 1e-12


class Kind(NamedTuple):
    """Terms of one kind. Their states are Dirichlet-multinomial, so that the data says how common each state is."""

    places: np.ndarray  # (term, coefficient) in the parameter vector
    nodes: np.ndarray  # (term, ...) those whose spectra it changes most
    variances: np.ndarray  # (state, coefficient)
    concentration: np.ndarray  # (state,)
    possible: np.ndarray | bool = True  # (term, state)
    is_nonlocal: bool = False
    """Whether the slab is a moment prior (Johnson and Rossell 2010): a Gaussian times the coefficients' mean square.

    It vanishes at zero, so a term that is too small to matter counts as absent.
    """

    def log_moment(self, variances: np.ndarray, squares: np.ndarray) -> np.ndarray:
        """What that adds to a term's log evidence, from its coefficients' posterior mean `squares`, the last axis."""
        if not self.is_nonlocal:
            return np.zeros(squares.shape[:-1])
        count = np.count_nonzero(variances, axis=-1)
        total = (squares / np.where(variances > 0, variances, np.inf)).sum(-1)
        return np.log(np.where(count > 0, total / np.maximum(count, 1), 1).clip(_TINY))

    def log_prior(self, states: np.ndarray) -> float:
        counts, total = self._counts(states), self.concentration.sum()
        by_state = gammaln(self.concentration + counts) - gammaln(self.concentration)
        return float(by_state.sum() + gammaln(total) - gammaln(total + len(states)))

    def log_prior_odds(self, states: np.ndarray) -> np.ndarray:
        """(term, state): of each state against the term's present one, given all the other terms."""
        present = np.eye(len(self.variances))[states]
        weights = np.log(self.concentration + self._counts(states) - present)
        return np.where(self.possible, weights - (weights * present).sum(1, keepdims=True), -np.inf)

    def restricted(self, states: np.ndarray) -> np.ndarray:
        """With the last possible state in place of each one that is not."""
        possible = np.broadcast_to(self.possible, (len(states), len(self.variances)))
        last = possible.cumsum(1).argmax(1)
        return np.where(possible[np.arange(len(states)), states], states, last)

    def _counts(self, states: np.ndarray) -> np.ndarray:
        return np.bincount(states, minlength=len(self.variances))


KINDS = LINKS, TIES, LOADINGS, DEPTHS, CAUSE_LINKS = range(5)


class Graph(NamedTuple):
    """The state of each term, by kind."""

    links: np.ndarray
    ties: np.ndarray
    """Terms within one sample. The states are absent, one direction, the other, both, and both alike."""
    loadings: np.ndarray
    """(channel, cause), flattened."""
    depths: np.ndarray
    cause_links: np.ndarray
    """Links from one hidden cause to another."""

    def skeleton(self) -> bytes:
        """Equal for graphs that join the same channels, at whatever lags."""
        return (np.r_[self.links, self.ties] != ABSENT).tobytes()

    def with_state(self, kind: int, term: int, state: int) -> "Graph":
        states = [one.copy() for one in self]
        states[kind][term] = state
        return Graph(*states)


class Terms:
    """Where each parameter lies in the vector of a model with m causes, and its prior."""

    def __init__(self, allowed: np.ndarray, m: int, sensors: str = EXACT, inputs: np.ndarray | bool = False) -> None:
        """`allowed` (target, source) is True where a link may be. Nothing acts on the channels marked as `inputs`."""
        self.n = n = len(allowed)
        self.inputs = np.broadcast_to(inputs, n)
        self.allowed = allowed & ~self.inputs[:, None]
        self.m = m
        self.sensors = sensors
        sizes = {
            "own": (n + m) * (1 + OWN_DEPTHS[-1]),
            "log_sd": n,
            "log_sensor_sd": 0 if sensors == EXACT else n,
            "latency": n if sensors == LATE else 0,
            "edges": n * (n + m) * (1 + LAGS),
            "between_causes": m * m * (1 + LAGS),
            "mutual": n * (n - 1) // 2,
        }
        self.size = sum(sizes.values())
        self.starts = np.cumsum(list(sizes.values()))[:-1]
        parts = np.split(np.arange(self.size), self.starts)
        own, self.log_sd, self.log_sensor_sd, self.latency, edges, between_causes, self.mutual = parts
        self.own = own.reshape(n + m, -1)
        """(node, 1 + lag): the order, and then the autoregression."""
        self.edges = edges.reshape(n, n + m, 1 + LAGS)
        """(target, source, lag), from lag 0."""
        self.between_causes = between_causes.reshape(m, m, 1 + LAGS)
        self.link_pairs = np.nonzero(self.allowed)
        self.cause_pairs = np.nonzero(~np.eye(m, dtype=bool))
        self.tie_pairs = np.nonzero(np.tril(~np.eye(n, dtype=bool)))

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        """(target, source, lag), in which a pair's mutual term counts in both directions."""
        coefficients = values[self.edges]
        first, second = self.tie_pairs
        coefficients[first, second, 0] += values[self.mutual]
        coefficients[second, first, 0] += values[self.mutual]
        return coefficients

    @cached_property
    def kinds(self) -> tuple[Kind, ...]:
        """In the order of `Graph`'s fields."""
        return self._links(), self._ties(), self._loadings(), self._depths(), self._cause_links()

    @cached_property
    def prior_mean(self) -> np.ndarray:
        mean = np.zeros(self.size)
        mean[self.own[:, 0]] = _ORDER_MEAN
        mean[self.log_sd] = _LOG_SD_MEAN
        mean[self.log_sensor_sd] = _LOG_SENSOR_SD_MEAN
        return mean

    def prior_variance(self, graph: Graph) -> np.ndarray:
        variance = np.zeros(self.size)
        variance[self.own[:, 0]] = _ORDER_SD**2
        variance[self.log_sd] = variance[self.log_sensor_sd] = _LOG_SD_SD**2
        variance[self.latency] = _LATENCY_SD**2
        for kind, states in zip(self.kinds, graph, strict=True):
            variance[kind.places] = kind.variances[states]
        return variance

    def log_prior(self, graph: Graph) -> float:
        """The number of causes is Poisson with mean 1, and their signs and order make 2^m m! equal modes."""
        return sum(kind.log_prior(states) for kind, states in zip(self.kinds, graph, strict=True)) + self.m * np.log(2)

    def log_moment(self, graph: Graph, squares: np.ndarray) -> float:
        """That of all terms, from each parameter's posterior mean square."""
        by_kind = zip(self.kinds, graph, strict=True)
        return sum(kind.log_moment(kind.variances[states], squares[kind.places]).sum() for kind, states in by_kind)

    def restricted(self, graph: Graph) -> Graph:
        return Graph(*(kind.restricted(states) for kind, states in zip(self.kinds, graph, strict=True)))

    def empty_graph(self) -> Graph:
        return Graph(*(np.zeros(len(kind.places), int) for kind in self.kinds))

    def _links(self) -> Kind:
        return _lagged(self.edges[self.link_pairs], np.column_stack(self.link_pairs), self.n)

    def _cause_links(self) -> Kind:
        return _lagged(self.between_causes[self.cause_pairs], self.n + np.column_stack(self.cause_pairs), self.m)

    def _ties(self) -> Kind:
        first, second = self.tie_pairs
        places = np.column_stack([self.edges[first, second, 0], self.edges[second, first, 0], self.mutual])
        variances = _TIE_SD**2 * np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0], [0, 0, 1 / 2]])
        into_first, into_second = ~self.inputs[first], ~self.inputs[second]
        both_ways, both_alike = into_first & into_second, into_first == into_second
        possible = np.column_stack([np.ones_like(into_first), into_first, into_second, both_ways, both_alike])
        return Kind(places, np.column_stack(self.tie_pairs), variances, np.r_[2, [1 / 4] * 4], possible)

    def _loadings(self) -> Kind:
        width = 1 + LAGS
        variances = _LOADING_SD**2 * np.vstack([np.zeros(width), np.eye(width), np.full(width, 1 / 2)])
        concentration = np.r_[1 / 2, np.full(width + 1, 1 / (width + 1))]
        channels = np.arange(self.n).repeat(self.m)[:, None]
        possible = ~self.inputs[channels] | (np.arange(len(variances)) == ABSENT)
        return Kind(self.edges[:, self.n :].reshape(-1, width), channels, variances, concentration, possible)

    def _depths(self) -> Kind:
        lag = np.arange(1, OWN_DEPTHS[-1] + 1)
        variances = _OWN_SD**2 / lag**2 * (lag <= np.array(OWN_DEPTHS)[:, None])
        return Kind(self.own[:, 1:], np.arange(len(self.own))[:, None], variances, np.full(len(OWN_DEPTHS), 1 / 2))


def _lagged(places: np.ndarray, pairs: np.ndarray, nodes: int) -> Kind:
    """Links: absent, at one lag, or at all. A node is expected to have about one parent, most likely a quick one."""
    lag = np.arange(1, LAGS + 1)
    # The moment prior triples the variance of a lone coefficient.
    variances = _LINK_SD**2 * np.vstack([np.zeros(LAGS), np.eye(LAGS) / 3, 1 / lag])
    present = np.r_[1 / lag, 1 / 2]
    concentration = np.r_[max(nodes - 2, 2), present / present.sum()]
    return Kind(places[:, 1:], pairs, variances, concentration, is_nonlocal=True)
