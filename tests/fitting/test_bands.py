"""`band=` and `sensor_noise=`."""

import warnings
from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy import signal
from systems import benchmark_network

import bayesfrac as bf
from bayesfrac.analysis.band_score import band_densities
from bayesfrac.data.recording import as_recording
from bayesfrac.inference.lags import choose_lags, lags_for_stability
from bayesfrac.inference.posterior.band_prior import concentration_for
from bayesfrac.inference.problem import make_problem
from bayesfrac.likelihood.periodogram import taper
from bayesfrac.results.model_checks import stability_check

RATE, BAND = 160.0, (1, 40)


@pytest.fixture(scope="module")
def network():
    truth, data = benchmark_network(0, n_latent=0, length=8000, n=4)
    return truth, data.x.values


@pytest.fixture(scope="module")
def filtered(network):
    info = mne.create_info(list("abcd"), RATE, "eeg")
    return mne.io.RawArray(1e-6 * network[1].T, info, verbose="error").filter(*BAND, verbose="error")


@pytest.fixture(scope="module")
def on_band(filtered):
    return bf.fit(filtered, band=BAND, method="laplace")


def test_a_filter_passes_for_memory_and_is_warned_of(network, filtered):
    with pytest.warns(bf.BayesfracWarning, match=r"filtered.*band=\(1"):
        fit = bf.fit(filtered)
    assert abs(fit.params.alpha - network[0].alpha).mean() > 0.5
    assert not fit.diagnose().table.passed["filter"]


def test_unfiltered_data_is_not_warned_of(network):
    with warnings.catch_warnings():
        warnings.simplefilter("error", bf.BayesfracWarning)
        assert bf.fit(network[1]).diagnose().ok


def test_the_band_gives_the_truth_within_its_error_bars(network, on_band):
    assert on_band.converged and on_band.diagnose().table.passed["filter"]
    for name in ("alpha", "A11"):
        drawn = on_band.posterior["posterior"][name].values[0]
        assert (abs(drawn.mean(0) - getattr(network[0], name)) < 3.5 * drawn.std(0)).all()
    assert np.median(on_band.posterior["posterior"]["A11"].values[0].std(0)) < 0.03


def test_the_same_band_gives_the_same_orders_before_filtering(network, on_band):
    with pytest.warns(bf.DataNotice, match="so MAP is used"):
        before = bf.fit(network[1], band=np.divide(BAND, RATE))
    assert before.method == "map"
    np.testing.assert_allclose(before.params.alpha, on_band.params.alpha, atol=0.1)


def test_a_butterworth_filters_roll_off_is_undone_and_a_fir_filter_has_none(network, on_band):
    x = mne.filter.filter_data(network[1].T, RATE, *BAND, method="iir", verbose="error").T
    with pytest.warns(bf.DataNotice, match="6 dB at its upper edge"):
        fit = bf.fit(x, band=np.divide(BAND, RATE), method="map")
    np.testing.assert_allclose(fit.params.alpha, on_band.params.alpha, atol=0.15)
    assert fit.diagnose().ok and not on_band.notices


@pytest.mark.parametrize(("shared", "shrunk"), [(0.0, True), (0.6, False)])
def test_noise_correlations_are_shrunk_only_where_all_are_small(shared, shrunk):
    estimates = np.r_[shared, np.zeros(5)] + np.random.default_rng(0).normal(0, 0.03, 6)
    assert (concentration_for(estimates, np.full(6, 0.03), 4) > 100) == shrunk


def test_a_second_peak_of_an_order_is_noted():
    x = benchmark_network(24, n_latent=0, length=8000, n=4)[1].x.values
    fit = bf.fit(mne.filter.filter_data(x.T, RATE, *BAND, verbose="error").T, band=np.divide(BAND, RATE), method="map")
    assert fit.converged and f"{fit.channels[2]} has a second peak" in fit.diagnose().table.finding["second peak"]


def test_auto_takes_the_filters_settings(filtered):
    [(low, high)] = bf.fit(filtered, band="auto", method="map").settings["band"]
    assert 1 <= low < 2 and 35 < high <= 40


def test_predictions_of_filtered_data_are_not_called_forecasts(on_band, tmp_path):
    on_band.save(tmp_path / "fit.nc")
    loaded = bf.load(tmp_path / "fit.nc")
    assert loaded.settings["band"] == [[1, 40]]
    with pytest.warns(bf.BayesfracWarning, match="future into every sample"):
        assert "not true forecasts" in loaded.forecast(3).caution


def test_sensor_noise_is_measured_and_leaves_the_orders_alone(network, tmp_path):
    truth, x = network
    x = x + np.random.default_rng(1).standard_normal(x.shape) * 0.7
    fit = bf.fit(x, sensor_noise=True, method="map")
    errors = [abs(one.params.alpha - truth.alpha).mean() for one in (fit, bf.fit(x))]
    assert errors[0] < min(0.2, errors[1])
    assert np.sqrt(fit.params.sensor_variance).mean() == pytest.approx(0.7, abs=0.2)

    test = fit.backtest(x[:3000], horizon=1)
    assert ((test.lower < test.observed) & (test.observed < test.upper)).mean() == pytest.approx(0.9, abs=0.015)
    fit.save(tmp_path / "fit.nc")
    assert bf.load(tmp_path / "fit.nc").params == fit.params


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"band": (0.01, 0.2), "method": "em"}, "EM cannot fit with band"),
        ({"sensor_noise": True, "method": "em"}, "EM cannot fit with sensor_noise"),
        ({"band": (0.01, 0.2), "n_inputs": 1}, "n_inputs cannot go with band"),
        ({"band": (0.01, 0.2), "method": bf.MAP(likelihood="exact")}, "covers all frequencies"),
        ({"band": (1, 40)}, "no sampling rate"),
        ({"band": (0.2, 0.1)}, "low to high"),
        ({"band": "alpha"}, "band must be"),
        ({"band": (0.1, 0.1001)}, "wider band"),
    ],
)
def test_what_cannot_work_is_refused_by_name(network, keywords, cause):
    with pytest.raises(bf.BayesfracError, match=cause):
        bf.fit(network[1], **keywords)


def test_a_band_is_scored_on_that_band_alone(network, filtered, on_band):
    """The true model's expected score is minus the entropy of the band, whatever a filter did to the rest."""
    truth, x = network
    known = replace(on_band, params=truth, posterior=None)
    omega = 2 * np.pi * np.linspace(*BAND, 500)[:, None, None] / RATE
    equations = (1 - np.exp(-1j * omega)) ** truth.alpha * np.eye(4) - truth.A * np.exp(-1j * omega)
    each = 2 * np.linalg.slogdet(equations)[1].mean() - 4 * np.log(np.pi * np.e)
    expected = each * np.ptp(BAND) / RATE / np.mean(taper(len(x)) ** 4)
    for values in (x, filtered.get_data(units="uV").T):
        assert band_densities(known, as_recording(values).trials).mean() == pytest.approx(expected, rel=0.02)


def test_lags_are_chosen_for_the_band_and_not_for_the_filter(filtered):
    assert choose_lags(make_problem(as_recording(filtered), band=BAND)) == 1
    noise = np.random.default_rng(0).standard_normal((4000, 3))
    rhythm = signal.lfilter([1], [1, -1.9 * np.cos(2 * np.pi * 10 / RATE), 0.95**2], noise, axis=0)
    passed = mne.filter.filter_data(rhythm.T, RATE, *BAND, verbose="error").T
    assert choose_lags(make_problem(as_recording(passed), band=np.divide(BAND, RATE))) in (2, 3)


@pytest.mark.parametrize(("stable_from", "expected"), [(1, 3), (4, 6), (7, 12), (99, 24)])
def test_automatic_lags_double_while_the_fit_explodes(filtered, stable_from, expected):
    problem = make_problem(as_recording(filtered), band=BAND, lags=3)
    assert lags_for_stability(problem, lambda one: one.structure.lags < stable_from) == expected


def test_a_mode_below_the_band_is_held_stable(network):
    """A slow decay has the spectrum of a slow explosion, and the optimiser starts from that."""
    x = signal.lfilter([1], [1, -0.98], np.random.default_rng(0).standard_normal(network[1].shape), axis=0)
    mirrored = bf.Params(np.ones(4), np.eye(4) * (1 / 0.98 - 1))
    fit = bf.fit(x, band=(1 / RATE, 40 / RATE), init=mirrored)
    assert fit.converged and fit.params.is_stable
    np.testing.assert_allclose(np.diag(fit.params.A), -0.02, atol=0.02)


def test_an_unstable_fit_on_a_band_is_told_to_take_more_lags(on_band):
    params = on_band.params.replace(A=on_band.params.A + 2 * np.eye(4))
    check = stability_check(replace(on_band, params=params, posterior=None))
    assert not check.passed and "lags=4" in check.advice and "trend" not in check.advice
