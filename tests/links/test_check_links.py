from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from systems import benchmark_network

import bayesfrac as bf
from bayesfrac.data.recording import as_recording
from bayesfrac.dynamics.coupling_prior import Spreads
from bayesfrac.errors import quietly
from bayesfrac.inference.gaussian import DenseGaussian
from bayesfrac.inference.problem import make_problem
from bayesfrac.likelihood.periodogram import taper
from bayesfrac.links import debiasing, fisher_scoring, significance
from bayesfrac.links.debiasing import debiased
from bayesfrac.links.lines import without_lines
from bayesfrac.links.shared_mean import shared_mean_warnings
from bayesfrac.results.reopening import estimate_of, model_keywords, problem_of

RELEASE = Path(__file__).parents[1] / "releases" / "0.1.0"
TIME = np.arange(1200)[:, None]


def unlinked(seed, n=4, loudness=1.0):
    shocks = loudness * np.random.default_rng(seed).standard_normal((len(TIME), n))
    return signal.lfilter([1], [1, -0.6], shocks, axis=0)


def chain(seed):
    """0 raises 1, which lowers 2. Channel 3 stands alone."""
    x = unlinked(seed)
    x[1:, 1] += signal.lfilter([0.3], [1, -0.6], x[:-1, 0])
    x[1:, 2] -= signal.lfilter([0.3], [1, -0.6], x[:-1, 1])
    return x


def found(table):
    return set((table.source + table.target)[table.found])


def quiet_links(data, **keywords):
    with quietly():
        return bf.check_links(bf.fit(data, **keywords), fdr=0.01)


@pytest.fixture(scope="module")
def hidden():
    truth, series = benchmark_network(1000)
    links = {f"{source}{target}" for target, source in np.argwhere(truth.A11) if source != target}
    return bf.fit(series.x.values, n_latent=2), links


def test_without_memory_or_latent_nodes_the_estimates_are_those_of_least_squares():
    fit = bf.fit(chain(0), alpha=0, lags=2)
    problem = problem_of(fit)
    links = debiased(problem, estimate_of(fit, problem), 0).links
    x = problem.trials[0]
    design = np.column_stack([x[2:-1], x[1:-2], np.ones(len(x) - 3)])
    coefficients, squares, *_ = np.linalg.lstsq(design, x[3:])
    of_source = np.ix_([1, 5], [1, 5])
    covariance = squares[2] / (len(design) - 9) * np.linalg.inv(design.T @ design)[of_source]
    np.testing.assert_allclose(links.estimate, coefficients[:8].reshape(2, 4, 4).T, atol=1e-7)
    np.testing.assert_allclose(links.covariance[2, 1], covariance, rtol=1e-5)


def test_with_latent_nodes_the_variances_are_those_of_fishers_information(hidden):
    problem = problem_of(hidden[0])
    estimate = estimate_of(hidden[0], problem)
    orders = np.r_[estimate.system.alpha[:6], np.nan, np.nan]
    problem = replace(problem, structure=replace(problem.structure, alpha=orders))
    flat = replace(estimate, shrinkage=estimate.shrinkage._replace(spreads=Spreads(level_size=8.0)))
    target, source = np.nonzero(~np.eye(6, dtype=bool))
    expected = DenseGaussian(problem, flat).covariance(target[:, None], source[:, None]) * np.mean(taper(2000) ** 4)
    np.testing.assert_allclose(debiased(problem, flat, 0).links.covariance[target, source], expected, rtol=0.1)


def test_the_weighted_statistic_has_uniform_p_values():
    count = 40_000
    covariance = np.broadcast_to(np.diag([1.0, 2.0, 0.5, 1.0]), (count, 4, 4))
    estimates = np.random.default_rng(0).standard_normal((count, 4)) * np.sqrt(np.diag(covariance[0]))
    p, _ = significance.weighted_test(estimates, covariance, np.diag([30.0, 2.0, 0.2, 0.01]))
    np.testing.assert_allclose([np.mean(p < 0.05), np.mean(p < 0.005)], [0.05, 0.005], rtol=0.2)


@pytest.mark.filterwarnings("ignore:The channels look mixed")
def test_latent_nodes_explain_false_links_away_and_their_lack_is_warned_of(hidden):
    fit, links = hidden
    assert found(bf.check_links(fit)) == links
    with pytest.warns(bf.BayesfracWarning, match=r"hidden cause.*bf.discover\(data\).*n_latent=1"):
        assert len(found(bf.check_links(bf.fit(fit.data))) - links) > 5


def test_strength_is_signed_and_free_of_units():
    table = quiet_links(chain(1), lags=3).set_index(["source", "target"])
    rescaled = quiet_links(chain(1) * [1e-6, 1, 1e5, 3] + 40, lags=3).set_index(["source", "target"])
    assert table.strength["0", "1"] == pytest.approx(0.3 / np.sqrt(1 - 0.6**2), rel=0.2)
    assert table.strength["1", "2"] < -0.25
    pd.testing.assert_frame_equal(table, rescaled.loc[table.index], atol=1e-3)


def test_what_is_shared_within_a_sample_is_no_link():
    x = unlinked(2)
    x[:, 1] += x[:, 0]
    table = quiet_links(x)
    assert not found(table)
    shared = table[table.shared_p < 1e-3]
    assert set(shared.source + shared.target) == {"01", "10"}
    np.testing.assert_allclose(shared.shared, np.sqrt(0.5), atol=0.05)


def test_shared_bursts_and_hum_are_no_links():
    loudness = np.where(TIME % 400 < 25, 8.0, 1.0)
    hum = 20 * np.sin(2 * np.pi * (TIME / 2.6671 + np.arange(8) / 7.3))
    for x in (unlinked(3, 8, loudness), np.split(unlinked(4, 8) + hum, 4)):
        assert np.mean(quiet_links(x, lags=2).p < 0.05) < 0.11


def test_trials_gaps_known_inputs_and_a_mask_go_together():
    rng = np.random.default_rng(5)
    x, known = chain(5), rng.standard_normal((len(TIME), 1))
    x[1:, 2:] += signal.lfilter([1], [1, -0.6], known[:-1], axis=0)
    x[rng.random(x.shape) < 0.03] = np.nan
    x[500:520] = np.nan
    mask = np.ones((4, 4), bool)
    mask[0, 3] = mask[2, 0] = False
    table = quiet_links(np.split(x, [700]), known_inputs=np.split(known, [700]), mask=mask, n_latent=1)
    assert found(table) == {"01", "12", "input 02", "input 03"}
    assert len(table) == 10 + 4


def test_only_the_band_counts():
    x = chain(6)
    fit = bf.fit(x)
    fast = signal.sosfiltfilt(signal.butter(8, 0.4, "highpass", fs=1, output="sos"), unlinked(7, 1), axis=0)[:, 0]
    x = x + 8 * np.column_stack([0 * fast, 0 * fast, np.roll(fast, 1), fast])
    in_band = replace(fit, recording=as_recording(x), settings={**fit.settings, "band": [[0.005, 0.25]]})
    table = bf.check_links(in_band, 0.01)
    assert found(table) == {"01", "12"} and table.shared_p.min() > 0.005
    assert "32" in found(quiet_links(x))


@pytest.mark.parametrize("name", ["em_paper", "nuts_trials"])
def test_fits_of_the_first_release_are_tested_whatever_their_method(name):
    fit = bf.load(RELEASE / f"{name}.nc")
    with quietly():
        table = bf.check_links(fit)
    assert len(table) == fit.rank * (fit.rank - 1)
    assert table.p.between(0, 1).all()
    afresh = quiet_links(fit.recording, **model_keywords(fit))
    ours, theirs = (one.sort_values(["source", "target"]) for one in (table, afresh))
    np.testing.assert_allclose(stats.norm.isf(ours.p / 2), stats.norm.isf(theirs.p / 2), atol=0.2)
    np.testing.assert_allclose(ours.strength, theirs.strength, atol=0.02)


def test_the_kronecker_step_on_a_band_is_the_dense_one(monkeypatch):
    known = np.random.default_rng(9).standard_normal((len(TIME), 1))
    x = np.hstack([chain(0), chain(1)]) @ (np.eye(8) + 0.3 * np.eye(8, k=1)) + np.roll(known, 1)
    fit = bf.fit(x, known_inputs=known, alpha=0.2, lags=3, band=(0.01, 0.3), method=bf.MAP(restarts=0))
    problem = problem_of(fit)
    estimate = estimate_of(fit, problem)
    # Both get the same prior on the links. The dense step has a weak one on the noise too.
    estimate = replace(estimate, shrinkage=estimate.shrinkage._replace(noise=estimate.system.sigma1))
    monkeypatch.setattr(fisher_scoring, "_VAGUE", 0)
    dense = debiased(problem, estimate, 0, links_only=True)
    monkeypatch.setattr(debiasing, "_MOST_DENSE", 0)
    quick = debiased(problem, estimate, 0, links_only=True)
    between = ~np.eye(8, dtype=bool)
    for exact, rough, pairs in ((dense.links, quick.links, between), (dense.known, quick.known, ...)):
        sd, rough_sd = (np.sqrt(np.einsum("...ll->...l", one.covariance[pairs])) for one in (exact, rough))
        assert (abs(rough.estimate - exact.estimate)[pairs] < 0.15 * sd).all()
        np.testing.assert_allclose(rough_sd, sd, rtol=0.25)
    np.testing.assert_allclose(quick.shared[0][between], dense.shared[0][between], atol=0.03)


def test_without_the_dense_step_latent_nodes_still_explain_false_links_away(hidden, monkeypatch):
    monkeypatch.setattr(debiasing, "_MOST_DENSE", 0)
    fit, links = hidden
    with quietly():
        assert found(bf.check_links(replace(fit))) == links


def test_a_slow_source_is_not_taken_for_noise():
    heater = np.repeat([0.0, 1, 0.1, 0.7], 150)
    noise = np.random.default_rng(0).standard_normal(len(heater))
    temperature = signal.lfilter([0, 1], [1, -0.98], 3 * heater + noise)
    assert found(quiet_links(np.column_stack([heater, temperature]))) == {"01"}


def test_trials_of_six_samples_keep_their_links_and_can_be_tested_with_a_latent_node():
    trials = np.split(chain(0)[:600], 100)
    assert found(quiet_links(trials)) == {"01", "12"}
    assert quiet_links(trials, n_latent=1).p.between(0, 1).all()


def test_a_quarterly_series_keeps_its_link():
    x = chain(0)[:600]
    x[TIME[:600, 0] % 3 > 0, 1] = np.nan
    assert quiet_links(x).set_index(["source", "target"]).p["0", "1"] < 0.01


def test_a_known_input_is_a_source_even_for_one_channel():
    known = pd.DataFrame(unlinked(0, 2), columns=["valve", "idle"])
    fit = bf.fit(unlinked(1, 1) - 0.5 * np.roll(known[["valve"]], 1), known_inputs=known)
    table = bf.check_links(fit).set_index("source")
    assert table.directed.to_dict() == {"valve": True, "idle": False} and table.strength["valve"] < -0.3
    assert "valve" in [text.get_text() for text in fit.plot("network").texts]


def warnings_of(fit):
    with pytest.warns(bf.BayesfracWarning) as caught:
        bf.check_links(fit)
    return " ".join(str(one.message) for one in caught)


def test_what_the_test_leaves_out_is_said():
    x = chain(0)
    with quietly():
        referenced = bf.fit(x - x.mean(1, keepdims=True))
        noisy = bf.fit(x + np.random.default_rng(0).standard_normal(x.shape), sensor_noise=True)
    assert "3 can be computed from the other channels" in warnings_of(referenced)
    assert "little power" in warnings_of(noisy)
    fit = bf.fit(x)
    with_priors = replace(fit, settings={**fit.settings, "priors": {"A11": "Laplace"}})
    assert "ignores the priors that the fit was given (A11)" in warnings_of(with_priors)


def test_nearly_singular_data_gets_an_answer():
    smooth = signal.sosfiltfilt(signal.butter(10, 0.15, fs=1, output="sos"), chain(0), axis=0)
    with quietly():
        fit = bf.fit(chain(0), lags=12)
        table = bf.check_links(replace(fit, recording=as_recording(np.split(smooth, 4))))
    assert np.isfinite(table[["strength", "p", "shared_p", "reversal_p"]].to_numpy()).all()


WAVE = np.sin(2 * np.pi * (TIME / 17.3 + np.arange(4) / 5))
SEASON = np.where(TIME % 12 < 3, 3.0, 0.0)
RESPONSE = 3 * np.exp(-(((TIME % 100 - 30) / 4) ** 2))


@pytest.mark.parametrize(
    ("data", "cure"),
    [
        (unlinked(8) + WAVE, {"period": 17.3}),
        (unlinked(8) + SEASON, {"period": 12}),
        (unlinked(8) + TIME / 200, {"trend": 1}),
        (np.split(unlinked(8) + RESPONSE, 12), {"evoked": True}),
    ],
)
def test_a_shared_mean_is_named_with_its_cure_until_it_is_fitted(data, cure):
    recording = as_recording(data)
    ((keyword, value),) = cure.items()
    (warning,) = shared_mean_warnings(make_problem(recording), None)
    assert warning.endswith(f"Fit with {keyword}={value}.")
    assert not shared_mean_warnings(make_problem(recording, **cure), cure.get("period"))


def test_wandering_is_neither_a_trend_nor_a_line():
    for seed in range(10):
        problem = make_problem(as_recording(unlinked(seed).cumsum(0)))
        assert not shared_mean_warnings(problem, None)
        assert without_lines(problem) is problem


def test_a_fit_without_pairs_is_refused_by_name():
    with pytest.raises(bf.DataError, match="two independent channels"):
        bf.check_links(bf.fit(unlinked(0, 1)))
    with pytest.raises(bf.OptionError, match="lags=0"):
        bf.check_links(bf.fit(unlinked(0), lags=0))
