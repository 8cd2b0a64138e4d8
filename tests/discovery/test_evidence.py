"""The numerics of `discover`, against slow and plain computations."""

from itertools import cycle, product

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import logsumexp, softmax

from bayesfrac.discovery import spectra, starts
from bayesfrac.discovery.averaging import average_near
from bayesfrac.discovery.dispersion import dispersion
from bayesfrac.discovery.exogeneity import likely_inputs, misreads, through_ties
from bayesfrac.discovery.explanation import Explanation, explain
from bayesfrac.discovery.forms import ADDED, AT_SENSORS, DRIVING, FORMS, ONE_STEP, Spectrum, runs_forwards
from bayesfrac.discovery.neighbours import Neighbours
from bayesfrac.discovery.search import each_alone, search_error
from bayesfrac.discovery.stepwise import stepwise
from bayesfrac.discovery.terms import LINKS, SENSORS, Terms
from bayesfrac.discovery.verdicts import bayesian_discoveries
from bayesfrac.likelihood.periodogram import ALL_FREQUENCIES

ALLOWED = ~np.eye(3, dtype=bool)


def three_channels(seed, links=(), length=1500, loudness=1.0):
    """Autoregressions, with links (target, source, weight) at the first lag."""
    A = np.diag([0.5, 0.3, 0.6])
    for target, source, weight in links:
        A[target, source] = weight
    x = np.random.default_rng(seed).standard_normal((length, 3)) * loudness
    for time in range(1, length):
        x[time] += A @ x[time - 1]
    return x


def searched(x):
    data = spectra.whole([x], ALL_FREQUENCIES)
    return stepwise(starts.unlinked(Terms(ALLOWED, 0), data)._replace(form=DRIVING), data), data


def plain_spectrum(form, terms, values, omega):
    """The equations of `forms`, one frequency at a time."""
    n, w = terms.n, np.exp(-1j * omega)
    own = np.array([(1 - w) ** row[0] - np.polyval([*row[:0:-1], 0], w) for row in values[terms.own]])
    edges = terms.coefficients(values) @ w ** np.arange(terms.edges.shape[2])
    causes = np.linalg.inv(np.diag(own[n:]) - values[terms.between_causes] @ w ** np.arange(terms.edges.shape[2]))
    A, L, noise = edges[:, :n], edges[:, n:] @ causes, np.diag(np.exp(values[terms.log_sd]))
    if form == DRIVING:
        response = np.linalg.solve(np.diag(own[:n]) - A, np.hstack([noise, L]))
    elif form == ONE_STEP:
        response = np.hstack([(np.eye(n) + A) @ noise / own[:n], L])
    else:
        own_part = np.linalg.solve(np.eye(n) - A, noise / own[:n])
        response = np.hstack([own_part, L if form == AT_SENSORS else np.linalg.solve(np.eye(n) - A, L)])
    if len(terms.latency):
        response = w ** values[terms.latency][:, None] * response
    white = np.diag(np.exp(2 * values[terms.log_sensor_sd])) if len(terms.log_sensor_sd) else 0
    return response @ response.conj().T + white


@pytest.mark.parametrize(("form", "sensors"), list(zip(FORMS * 2, cycle(SENSORS))))
def test_the_likelihood_its_score_and_its_information_are_whittles(form, sensors):
    data = spectra.whole([three_channels(0, length=14)], ALL_FREQUENCIES)
    terms = Terms(ALLOWED, 2, sensors)
    rng = np.random.default_rng(1)
    values = terms.prior_mean + 0.08 * rng.standard_normal(terms.size)
    always = np.r_[terms.own[:, 0], terms.log_sd, terms.log_sensor_sd, terms.latency, terms.mutual]
    always = np.r_[always, terms.between_causes[terms.cause_pairs][:, 1]]
    places = np.union1d(always, rng.choice(terms.size, 25))

    def matrices(at):
        return np.array([plain_spectrum(form, terms, at, omega) for omega in data.omega])

    def whittle(at):
        S = matrices(at)
        return -data.count @ (np.linalg.slogdet(S)[1] + np.einsum("fii->f", np.linalg.solve(S, data.power)).real)

    steps = 1e-6 * np.eye(terms.size)[places]
    score = [(whittle(values + step) - whittle(values - step)) / 2e-6 for step in steps]
    changes = np.linalg.solve(matrices(values), [(matrices(values + s) - matrices(values - s)) / 2e-6 for s in steps])
    information = np.einsum("f,pfij,qfji->pq", data.count, changes, changes).real

    spectrum = Spectrum(form, terms, values, data)
    slopes = spectrum.derivatives(places)
    assert spectrum.log_likelihood() - 3 * data.count.sum() == pytest.approx(whittle(values))
    np.testing.assert_allclose(slopes.score(spectrum.excess, data.count), score, rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(slopes.information(data.count), information, rtol=1e-4, atol=1e-4)
    single = ~np.isin(places, terms.mutual)
    np.testing.assert_allclose(slopes.information_diagonal(data.count)[single], np.diag(information)[single], rtol=1e-4)


def test_the_prior_odds_of_a_move_are_the_change_in_the_prior_which_adds_up_to_one():
    kind = Terms(ALLOWED, 0).kinds[1]
    every = [np.array(states) for states in product(range(len(kind.variances)), repeat=3)]
    assert logsumexp([kind.log_prior(states) for states in every]) == pytest.approx(0, abs=1e-12)
    changes = [kind.log_prior(np.array([0, state, 4])) - kind.log_prior(np.array([0, 4, 4])) for state in range(5)]
    np.testing.assert_allclose(kind.log_prior_odds(np.array([0, 4, 4]))[1], changes)


def test_the_expansion_predicts_the_evidence_of_each_neighbour():
    best, data = searched(three_channels(2, [(1, 0, 0.12)]))
    neighbours = Neighbours(best, data)
    predicted = neighbours.moves(best.graph).gains[LINKS]
    fitted = [
        [neighbours.fitted(best.graph.with_state(LINKS, term, state)).log_evidence for state in (0, 1, 2, 6)]
        for term in range(6)
    ]
    np.testing.assert_allclose(predicted[:, [0, 1, 2, 6]], np.array(fitted) - best.log_evidence, atol=0.6, rtol=0.1)


@pytest.mark.parametrize("seed", range(2))
def test_on_three_channels_the_probabilities_are_those_of_enumerating_every_graph(seed):
    """Each link is absent or at lag 1 in every combination. Its rarer states count beside each of those."""
    best, data = searched(three_channels(seed, [(1, 0, 0.075), (2, 1, 0.06), (0, 2, 0.15)]))
    graphs = [np.array(links) for links in product((0, 1), repeat=6)]

    def evidence(links):
        return explain(best.guess()._replace(graph=best.graph._replace(links=links)), data).log_evidence

    heights = np.array([evidence(links) for links in graphs])
    likely = [links for links, height in zip(graphs, heights, strict=True) if height > heights.max() - 4]
    others = {
        (*links[:term], state, *links[term + 1 :]) for links in likely for term in range(6) for state in range(2, 7)
    }
    graphs += map(np.array, others)
    weights = softmax([*heights, *map(evidence, graphs[len(heights) :])])
    enumerated = weights @ (np.array(graphs) > 0)
    np.testing.assert_allclose(average_near(best, data).beliefs.link[ALLOWED], enumerated, atol=0.08)


def test_noise_that_swells_in_all_channels_at_once_is_trusted_less():
    steady = three_channels(3, length=4000)
    loudness = np.where(np.arange(4000) % 500 < 50, 5.0, 1.0)[:, None]
    expected = (loudness**4).mean() / (loudness**2).mean() ** 2
    for x, wanted in ((steady, 1.0), (three_channels(3, length=4000, loudness=loudness), expected)):
        best, data = searched(x)
        assert dispersion(best, data, spectra.in_pieces([x], ALL_FREQUENCIES)) == pytest.approx(wanted, rel=0.35)


def test_an_input_predicts_others_and_is_not_predicted():
    data = spectra.whole([three_channels(5, [(1, 0, 0.3)])], ALL_FREQUENCIES)
    assert likely_inputs(each_alone(Terms(ALLOWED, 0), data).guess(), data).tolist() == [True, False, False]


@pytest.mark.parametrize(("ties", "error"), [(4, 0.0), (5, 50.0)])
def test_where_ties_outnumber_the_channels_the_search_error_is_the_lead_over_the_next_form(ties, error):
    terms = Terms(~np.eye(4, dtype=bool), 0)
    graph = terms.empty_graph()._replace(ties=1 * (np.arange(6) < ties))
    heights = [(DRIVING, 0.0), (DRIVING, -1.0), (ADDED, -50.0), (ONE_STEP, -np.inf)]
    assert (
        search_error([Explanation(form, terms, graph, terms.prior_mean, height) for form, height in heights]) == error
    )


def test_the_moment_prior_changes_the_evidence_as_integrating_over_it_does():
    kind, estimate, sd = Terms(ALLOWED, 0).kinds[LINKS], 0.07, 0.04
    variances, grid = kind.variances[1], np.linspace(-1, 1, 4001)
    posterior = softmax(-((grid - estimate) ** 2) / (2 * sd**2) - grid**2 / (2 * variances[0]))
    moment_over_gaussian = grid**2 / variances[0]
    squares = np.r_[posterior @ grid**2, np.zeros(4)]
    assert kind.log_moment(variances, squares) == pytest.approx(np.log(posterior @ moment_over_gaussian))
    assert kind.log_moment(kind.variances[0], 0 * squares) == 0


def test_a_longer_chain_gives_the_same_probabilities(monkeypatch):
    best, data = searched(three_channels(1, [(1, 0, 0.075), (2, 1, 0.06), (0, 2, 0.15)]))
    short = average_near(best, data).beliefs.link
    monkeypatch.setattr("bayesfrac.discovery.averaging._STEPS", 1000)
    np.testing.assert_allclose(average_near(best, data).beliefs.link, short, atol=0.05)


def test_a_cause_that_copies_an_input_misreads_it():
    data = spectra.whole([three_channels(5, [(1, 0, 0.3)])], ALL_FREQUENCIES)
    terms = Terms(ALLOWED, 1)

    def with_loading(size):
        values = terms.prior_mean.copy()
        values[terms.edges[0, 3, 0]] = size
        return Explanation(ADDED, terms, terms.empty_graph(), values, 0.0)

    inputs = np.array([True, False, False])
    assert misreads(with_loading(5.0), inputs, data) and not misreads(with_loading(0.5), inputs, data)


def test_an_input_drives_what_is_tied_to_its_target():
    x = three_channels(5, [(1, 0, 0.4)])
    x[:, 2] += 0.8 * x[:, 1]
    data = spectra.whole([x], ALL_FREQUENCIES)
    terms = Terms(ALLOWED, 0, inputs=np.array([True, False, False]))
    direct = average_near(stepwise(starts.unlinked(terms, data), data), data)
    beliefs = through_ties(direct).beliefs
    assert direct.beliefs.link[2, 0] < 0.5 and beliefs.link[2, 0] > 0.99 and not beliefs.link[0].any()
    assert beliefs.coefficients[2, 0, 1] == pytest.approx(0.8 * 0.4, abs=0.06)


def test_a_cause_that_drives_another_makes_no_link_between_their_channels():
    rng = np.random.default_rng(0)
    z = lfilter([1], [1, -0.3], rng.standard_normal((3000, 2)), axis=0)
    z[1:, 1] += 0.7 * z[:-1, 0]
    data = spectra.whole([z.repeat(3, axis=1) + rng.standard_normal((3000, 6))], ALL_FREQUENCIES)
    best = each_alone(Terms(~np.eye(6, dtype=bool), 0), data)
    for _ in range(2):
        best = explain(starts.with_another_cause(best.guess(), data), data)
    best = stepwise(best.guess(), data)
    assert best.graph.cause_links.any() and not best.graph.links.any()


def test_a_loop_whose_gain_is_above_one_does_not_run_forwards():
    terms = Terms(ALLOWED, 0)
    values = terms.prior_mean.copy()
    values[terms.edges[[0, 1], [1, 0], 1]] = 0.7
    assert runs_forwards(ADDED, terms, values)
    values[terms.edges[[0, 1], [1, 0], 1]] = 1.5, -1.5
    assert not runs_forwards(ADDED, terms, values)


def test_the_start_for_mixing_undoes_the_mixing():
    noise = np.random.default_rng(4).standard_normal((3, 6000))
    sources = np.column_stack([lfilter([1], [1, -a], e) for a, e in zip((0.9, 0.0, -0.6), noise, strict=True)])
    mixing = np.array([[1, 0.5, 0.2], [0.4, 1, 0.5], [0.1, 0.6, 1]])
    guess = starts.mixed(Terms(ALLOWED, 0), spectra.whole([sources @ mixing.T], ALL_FREQUENCIES))
    left = (np.eye(3) - guess.terms.coefficients(guess.values)[..., 0]) @ mixing
    np.testing.assert_allclose(left / np.diag(left), np.eye(3), atol=0.06)


def test_discoveries_are_the_most_that_hold_the_expected_share_of_false_ones():
    assert bayesian_discoveries(np.array([0.2, 0.99, 0.8, 0.92]), 0.05).tolist() == [False, True, False, True]
    assert bayesian_discoveries(np.array([*[1.0] * 30, 0.3]), 0.05).sum() == 30
