from dataclasses import replace

import numpy as np
import pytest
from oracles import dense_operator, random_params
from scipy import signal, stats
from statsmodels.stats.diagnostic import acorr_ljungbox

import bayesfrac as bf
from bayesfrac.data.recording import as_recording


def test_the_known_edge_comes_first_and_points_the_right_way(fit):
    table = bf.edges(fit)
    assert list(table.columns) == ["source", "target", "lag", "estimate", "strength"]
    assert len(table) == 6
    assert table.loc[0, ["source", "target", "lag"]].tolist() == ["a", "c", 1]
    assert table.estimate[0] == pytest.approx(0.6, abs=0.1)
    assert table.strength[0] > 4 * table.strength[1]


def test_edge_intervals_are_quantiles_of_the_draws(posterior):
    table = bf.edges(posterior, level=0.8)
    draws = posterior.posterior["posterior"]["A11"].sel(target="c", source="a")
    np.testing.assert_allclose([table.lower[0], table.upper[0]], np.quantile(draws, [0.1, 0.9]))
    assert table.excludes_zero[0] and not table.excludes_zero.all()


def test_edges_cover_lags_and_latent_nodes_but_not_fixed_entries(fit):
    params, free = random_params(0, n=3, m=1, lags=2), np.ones((4, 4), bool)
    free[3, :3] = free[0, 1] = False
    table = bf.edges(replace(fit, params=params, free=free)).set_index(["source", "target", "lag"])
    assert len(table) == 5 + 3 + 5
    assert table.estimate["a", "c", 2] == params.A_lags[0, 2, 0]
    assert table.estimate["z0", "b", 1] == params.A[1, 3]
    assert ("b", "a", 1) not in table.index


def test_strength_does_not_depend_on_units(fit):
    scale, params = np.array([1e3, 1.0, 1e-2]), fit.params
    scaled = params.replace(A=params.A * scale[:, None] / scale, sigma1=params.sigma1 * np.outer(scale, scale))
    np.testing.assert_allclose(bf.edges(replace(fit, params=scaled)).strength, bf.edges(fit).strength)


def test_impulse_response_is_the_inverse_of_the_dense_operator():
    params = random_params(1, n=2, m=1, p=1, lags=2, k=1)
    response = bf.impulse_response(params, steps=30)["mean"]
    expected = np.linalg.inv(dense_operator(params, 30))[:, :3].reshape(30, 3, 3)
    assert response.source.values.tolist() == ["0", "1", "z0", "u0", "v0"]
    np.testing.assert_allclose(response, expected @ np.hstack([np.eye(3), params.B, params.C]), atol=1e-6)


def test_impulse_response_equals_a_simulated_impulse(fit):
    u = np.zeros((2000, 1))
    u[9] = 1
    change = bf.simulate(fit.params, 2000, u).x.values - bf.simulate(fit.params, 2000).x.values
    response = bf.impulse_response(fit)["mean"]
    np.testing.assert_allclose(response.sel(source="u0"), change[10:60], atol=1e-9)
    assert response.sel(source="a", target="c", step=1) > 0.5 > 5 * abs(response.sel(source="c", target="a")).max()


def test_impulse_response_has_a_band_only_for_a_posterior(fit, posterior):
    assert list(bf.impulse_response(fit)) == ["mean"]
    first = bf.impulse_response(posterior).sel(source="a", target="c", step=1)
    draws = posterior.posterior["posterior"]["A11"].sel(target="c", source="a")
    np.testing.assert_allclose([first.lower, first.upper], np.quantile(draws, [0.05, 0.95]))


def test_data_spectra_are_welchs(fit):
    result, x = bf.spectra(fit, segment=128), fit.data.values
    frequency, power = signal.welch(x, 100.0, nperseg=128, axis=0)
    coherence = signal.coherence(x[:, 0], x[:, 2], nperseg=128)[1]
    np.testing.assert_allclose(result.frequency, frequency[1:])
    np.testing.assert_allclose(result["data"], power[1:])
    odd = signal.welch(x, 100.0, nperseg=127, axis=0)[1]
    np.testing.assert_allclose(bf.spectra(fit, segment=127)["data"], odd[1:])
    np.testing.assert_allclose(result.data_coherence.sel(channel="a", other_channel="c"), coherence[1:])


def test_model_spectra_match_a_long_simulation(fit):
    params, rng = random_params(2, n=3, m=1, p=1, lags=2, k=1), np.random.default_rng(0)
    known = signal.lfilter([1], [1, -0.7], rng.standard_normal((100_000, 1)), axis=0)
    x = bf.simulate(params, len(known), "laplace", known_inputs=known).x.values
    recording = replace(as_recording(x, known), channels=tuple("abc"))
    model = replace(fit, params=params, input_cov=2 * np.eye(1), recording=recording)
    result = bf.spectra(model, segment=128).isel(frequency=slice(3, None))
    assert result.frequency.units == "cycles per sample"
    np.testing.assert_allclose(result["model"], result["data"], rtol=0.15)
    np.testing.assert_allclose(result.model_coherence, result.data_coherence, atol=0.08)


def test_spectra_cope_with_trials_and_gaps(fit, series):
    gappy = series.values.copy()
    gappy[300:400, 0] = gappy[::97, 1] = np.nan
    result = bf.spectra(fit, [gappy[:1200], gappy[1200:] + 1000], segment=64)["data"]
    np.testing.assert_allclose(result, bf.spectra(fit, series, segment=64)["data"], rtol=0.35)
    gappy[::3, 2] = np.nan
    with pytest.warns(bf.DataNotice, match="straight lines"):
        bf.spectra(fit, gappy)


def test_posterior_spectra_have_a_band(posterior):
    result = bf.spectra(posterior)
    assert ((result.model_lower < result["model"]) & (result["model"] < result.model_upper)).all()


def test_events_are_at_the_samples_that_were_struck(fit, posterior, spikes):
    struck = np.flatnonzero(spikes[:1000]) + 1
    for model in (fit, posterior):
        table = bf.input_events(model, threshold=3)
        assert table["sample"].tolist() == struck.tolist()
        np.testing.assert_allclose(table.time, struck / 100)
        np.testing.assert_array_equal(table["size"], model.inputs[struck - 1, 0])
        assert set(table.channel) == {"b"}
    assert bf.input_events(posterior).equals(table)
    assert ((table.lower < table["size"]) & (table["size"] < table.upper)).all()
    assert len(bf.input_events(fit)) == np.count_nonzero(fit.u)
    assert bf.input_events(posterior, threshold=1e3).empty
    restless = np.random.default_rng(0).normal(0, 5, fit.u.shape)
    restless[70] = 40
    assert bf.input_events(replace(fit, method="map", u=restless))["sample"].tolist() == [71]


def test_events_count_samples_within_trials_and_convert_them_to_seconds(fit):
    x = fit.data.values
    table = bf.input_events(replace(fit, recording=replace(as_recording([x[:500], x[500:]]), sfreq=50.0)), threshold=3)
    assert table.trial.tolist() == ["0"] * 5 + ["1"] * 5
    np.testing.assert_allclose(table.time, np.tile(np.arange(51, 500, 100), 2) / 50)


def test_residual_checks_agree_with_statsmodels_and_scipy(fit, series):
    for data, spent in ((None, 2), (series[1000:], 0)):
        table, residuals = bf.check_residuals(fit, data), fit.residuals(data).dropna("time").values
        for row, values in zip(table.itertuples(), residuals.T, strict=True):
            expected = acorr_ljungbox(values, [20], model_df=spent).iloc[0]
            np.testing.assert_allclose([row.ljung_box, row.p_value], expected)
            assert row.excess_kurtosis == pytest.approx(stats.kurtosis(values))
        assert table.heavy_tails.tolist() == [False, True, False]


def test_residual_checks_find_a_rhythm_that_the_model_lacks(fit, series):
    x = series.values[1000:].copy()
    x[:, 1] += 2 * np.sin(np.arange(1000))
    table = bf.check_residuals(fit, [x[:400], x[400:]])
    assert not table.white["b"] and table.p_value["b"] < 1e-10 < 1e-3 < table.p_value[["a", "c"]].min()
    assert table["count"].tolist() == [1000 - 2 * fit.warmup] * 3


@pytest.mark.parametrize("analysis", ["edges", "impulse_response", "spectra", "input_events", "check_residuals"])
def test_analyses_refuse_what_is_not_a_fit(analysis):
    with pytest.raises(bf.OptionError, match="Expected a fit"):
        getattr(bf, analysis)(np.zeros((10, 2)))
