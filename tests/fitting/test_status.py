"""Each check of the model fails when it should, and gives a cure that is not in use already."""

import numpy as np
import pytest
from scipy.signal import lfilter
from systems import benchmark_network

import bayesfrac as bf

pytestmark = pytest.mark.filterwarnings("ignore::bayesfrac.BayesfracWarning")
NOISE = np.random.default_rng(0).standard_normal((2000, 2))


def failed(fit):
    table = fit.diagnose().table
    return table.advice[~table.passed].to_dict()


@pytest.mark.parametrize("seed", range(3))
def test_the_right_model_fails_nothing(seed):
    assert failed(bf.fit(benchmark_network(seed)[1].x, n_latent=2)) == {}


def test_growth_is_called_unstable():
    growing = lfilter([1], [1, -1.004], NOISE, axis=0)
    assert "trend=1" in failed(bf.fit(growing, alpha=0))["stability"]
    assert "trend=1" not in failed(bf.fit(growing, alpha=0, trend=1))["stability"]


def test_a_missed_rhythm_shows_in_the_residuals_and_the_cure_works():
    rhythm = lfilter([1], [1, -0.4, 0.9], NOISE, axis=0) + NOISE[::-1]
    assert "lags=3" in failed(bf.fit(rhythm))["residuals"]
    assert "residuals" not in failed(bf.fit(rhythm, lags=3))


def test_orders_that_hinge_on_the_lags_are_named(shared_data):
    data = bf.read(shared_data / "eegmmidb" / "S003R03.edf", range(12), 1000, 3000)
    assert "check_memory" in failed(bf.fit(data, lags=2))["lags"]


def test_an_order_on_a_bound_is_named():
    assert "Difference" in failed(bf.fit(NOISE.cumsum(0).cumsum(0).cumsum(0), lags=0))["bounds"]


def test_latent_nodes_that_never_moved_are_named():
    assert "guess" in failed(bf.fit(NOISE, n_latent=1, method=bf.EM(max_iter=1)))["latent nodes"]


def test_em_climbs_on_real_eeg_and_stays_stable(shared_data):
    data = bf.read(shared_data / "eegmmidb" / "S002R03.edf", range(12), 1000, 3000)
    fit = bf.fit(data, n_latent=2, lags=8)
    assert fit.converged and fit.params.is_stable and fit.diagnose().table.passed["latent nodes"]
    assert (fit.objective[-1] - fit.objective[1]) * data.size > 20


def test_a_short_recording_of_many_channels_is_not_overfitted(shared_data):
    x = bf.read(shared_data / "eegmmidb" / "S003R03.edf", start=1000, stop=1900).values
    errors = bf.fit(x[:400], lags=2).backtest(x, horizon=1, start=400).error
    last_value = np.sqrt((np.diff(x[399:], axis=0) ** 2).sum(0) / ((x[400:] - x[:400].mean(0)) ** 2).sum(0))
    assert errors.mean() < last_value.mean()
