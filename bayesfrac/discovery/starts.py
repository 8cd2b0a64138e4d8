"""Where searches begin: no links at all, channels that are mixtures, and one cause more or fewer than before."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import linear_sum_assignment

from bayesfrac.discovery.explanation import Explanation, Guess
from bayesfrac.discovery.forms import ADDED, DRIVING, Spectrum
from bayesfrac.discovery.regression import least_squares, predictability
from bayesfrac.discovery.terms import ABSENT, EVERY_LAG, LAGS, OWN_DEPTHS, Terms
from bayesfrac.likelihood.periodogram import Periodogram

_FIRST_LAG = LAGS // 2
"""A cause's own clock is arbitrary. From here it can come to reach some channels earlier, and some later."""
_ONE_WAY, _OTHER_WAY, _BOTH_WAYS = 1, 2, 3
_CAUSE_ORDERS = (0.0, 0.5, 1.0)
_CAUSE_DAMPING = -0.1


def unlinked(terms: Terms, data: Periodogram) -> Guess:
    """Each channel on its own."""
    graph = terms.empty_graph()
    values = terms.prior_mean.copy()
    values[terms.own[:, 1]] = _CAUSE_DAMPING
    return _levelled(Guess(ADDED, terms, graph, values), data)


def with_sensors(known: Guess, sensors: str) -> Guess:
    return _resized(known, range(known.terms.m), sensors)


def with_links_allowed(known: Guess, allowed: np.ndarray) -> Guess:
    """None of them is present."""
    terms = Terms(allowed, known.terms.m, known.terms.sensors, known.terms.inputs)
    return Guess(known.form, terms, known.graph._replace(links=terms.empty_graph().links), known.values)


def in_form(known: Explanation, form: str, data: Periodogram) -> Guess:
    """The same graph. Where its coefficients mean something else in the new form, the links start again from zero."""
    values = known.values.copy()
    if (form == DRIVING) != (known.form == DRIVING):
        values[known.terms.edges[:, : known.terms.n, 1:]] = 0
    return _levelled(Guess(form, known.terms, known.graph, values), data)


def with_another_cause(known: Guess, data: Periodogram) -> Guess:
    """Along the direction, and with the order, in which the data has most power that the model lacks."""
    n, m = known.terms.n, known.terms.m
    guess = _resized(known, range(m), known.terms.sensors, spare=1)
    spectrum = Spectrum(known.form, known.terms, known.values, data)
    order, loading = max((_missing_cause(spectrum, order) for order in _CAUSE_ORDERS), key=lambda one: one[0])[1:]
    guess.values[guess.terms.own[-1, :2]] = order, _CAUSE_DAMPING
    guess.values[guess.terms.edges[:, -1, _FIRST_LAG]] = loading
    guess.graph.loadings.reshape(n, m + 1)[:, -1] = 1 + _FIRST_LAG
    guess.graph.depths[-1] = int(np.median(known.graph.depths))
    return guess


def without_cause(known: Guess, cause: int) -> Guess:
    return _resized(known, np.delete(np.arange(known.terms.m), cause), known.terms.sensors)


def without_idle_causes(known: Guess) -> Guess:
    """A cause that reaches one channel or none is no common cause."""
    reached = (known.graph.loadings != ABSENT).reshape(known.terms.n, known.terms.m).sum(0)
    return known if (reached > 1).all() else _resized(known, np.flatnonzero(reached > 1), known.terms.sensors)


def mixed(terms: Terms, data: Periodogram) -> Guess:
    """Channels that mix as many independent sources, found by their differing spectra as in SOBI."""
    guess = unlinked(terms, data)
    unmixing = _joint_diagonaliser(data)
    unmixing = unmixing[np.argsort(linear_sum_assignment(-np.log(abs(unmixing) + 1e-300))[1])]
    guess.values[terms.edges[..., 0]] = np.eye(terms.n) - unmixing / np.diag(unmixing)[:, None]
    guess.graph.ties[:] = _BOTH_WAYS
    guess.graph.depths[:] = len(OWN_DEPTHS) // 2
    return _levelled(guess, data)


def dense(alone: Guess, data: Periodogram) -> Guess:
    """A recursive vector autoregression with every link. The channels that the others predict least come first."""
    explained = predictability(alone, data)
    first, second = alone.terms.tie_pairs
    ties = np.where(explained[first] > explained[second], _ONE_WAY, _OTHER_WAY)
    graph = alone.graph._replace(links=np.full_like(alone.graph.links, EVERY_LAG), ties=ties)
    return least_squares(alone._replace(graph=graph), data)


def _levelled(guess: Guess, data: Periodogram) -> Guess:
    """With each channel's noise scaled so that the model has about the data's power."""
    spectrum = Spectrum(guess.form, guess.terms, guess.values, data)
    unmix = np.linalg.inv(spectrum.transfer)
    seen, modelled = (np.einsum("fij,fjk,fik->fi", unmix, s, unmix.conj()).real for s in (data.power, spectrum.matrix))
    values = guess.values.copy()
    values[guess.terms.log_sd] += np.log(np.average(seen / modelled, axis=0, weights=data.count)) / 2
    return guess._replace(values=values)


def _resized(known: Guess, causes: Iterable[int], sensors: str, spare: int = 0) -> Guess:
    """With only these causes, and then `spare` ones that do nothing."""
    kept = list(causes)
    old, n = known.terms, known.terms.n
    terms = Terms(old.allowed, len(kept) + spare, sensors, old.inputs)
    nodes = np.r_[:n, n + np.array(kept, int)]
    values = terms.prior_mean.copy()
    for now, before in ((terms.log_sensor_sd, old.log_sensor_sd), (terms.latency, old.latency)):
        if len(now) and len(before):
            values[now] = known.values[before]
    values[terms.log_sd] = known.values[old.log_sd]
    values[terms.mutual] = known.values[old.mutual]
    values[terms.own[: len(nodes)]] = known.values[old.own[nodes]]
    values[terms.edges[:, : len(nodes)]] = known.values[old.edges[:, nodes]]
    loadings = np.pad(known.graph.loadings.reshape(n, old.m)[:, kept], ((0, 0), (0, spare))).ravel()
    values[terms.between_causes[: len(kept), : len(kept)]] = known.values[old.between_causes[kept][:, kept]]
    between = np.zeros((old.m, old.m), int)
    between[old.cause_pairs] = known.graph.cause_links
    cause_links = np.pad(between[kept][:, kept], (0, spare))[terms.cause_pairs]
    depths = np.pad(known.graph.depths[nodes], (0, spare))
    graph = known.graph._replace(loadings=loadings, depths=depths, cause_links=cause_links)
    return Guess(known.form, terms, graph, values)


def _missing_cause(spectrum: Spectrum, order: float) -> tuple[float, float, np.ndarray]:
    """The promise, order and loadings of a new cause: the leading generalised eigenvector of its score."""
    data, n = spectrum.data, spectrum.terms.n
    delay = np.exp(-1j * data.omega)
    response = spectrum.white @ spectrum.entry / abs((1 - delay) ** order - _CAUSE_DAMPING * delay)[:, None, None]
    if spectrum.form == DRIVING:
        response = response / spectrum.own[:, None, :n]
    gram = response.conj().mT @ response
    slope = np.tensordot(data.count, (response.conj().mT @ spectrum.excess @ response).real, 1)
    direction = eigh(slope, np.tensordot(data.count, gram.real, 1))[1][:, -1]
    reach = (gram @ direction @ direction).real
    score, information = abs(direction @ slope @ direction), data.count @ reach**2
    return score**2 / information, order, direction * np.sqrt(score / information)


def _joint_diagonaliser(data: Periodogram, sweeps: int = 60) -> np.ndarray:
    """Rows that make the cross-spectra as diagonal as can be: Pham's criterion, by Ablin's quasi-Newton steps."""
    spectra, share = data.power.real, data.count / data.count.sum()
    identity = np.eye(spectra.shape[-1])
    flattened = spectra / np.einsum("fii->f", spectra)[:, None, None]
    unmixing = np.linalg.inv(np.linalg.cholesky(np.tensordot(share, flattened, 1)))
    for _ in range(sweeps):
        rotated = unmixing @ spectra @ unmixing.T
        power = np.einsum("fii->fi", rotated)
        gradient = np.tensordot(share, rotated / power[..., None], 1) - identity
        curvature = np.tensordot(share, power[:, None] / power[..., None], 1)
        step = (gradient * curvature.T - gradient.T) / np.maximum(curvature * curvature.T - 1, 1e-3)
        unmixing = (identity - step / max(1, 2 * np.linalg.norm(step, 2))) @ unmixing
    return unmixing
