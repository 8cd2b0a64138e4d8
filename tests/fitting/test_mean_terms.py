"""`trend=`, `period=` and `evoked=`."""

import numpy as np
import pandas as pd
import pytest

import bayesfrac as bf

LENGTH, TRAIN = 1300, 1200
STEP = np.arange(LENGTH)[:, None]
SEASON = 8 * np.sin(2 * np.pi * STEP / 12 + [0, 1]) + 3 * (STEP % 12 == 5)
DRIFT = STEP * [0.05, -0.03]
TERMS = {"trend": 1, "period": 12}


@pytest.fixture(scope="module")
def plain():
    return bf.simulate(bf.Params([0.2, 0.3], -0.2 * np.eye(2)), LENGTH).x.values


@pytest.fixture(scope="module")
def monthly(plain):
    return pd.DataFrame(plain + SEASON + DRIFT, pd.date_range("1900-01-01", periods=LENGTH, freq="MS"), ["a", "b"])


@pytest.fixture(scope="module")
def fit(monthly):
    return bf.fit(monthly[:TRAIN], **TERMS)


def test_a_season_and_a_drift_are_neither_memory_nor_links(plain, monthly, fit):
    expected = bf.fit(plain[:TRAIN]).params
    np.testing.assert_allclose(fit.params.alpha, expected.alpha, atol=0.05)
    np.testing.assert_allclose(fit.params.A, expected.A, atol=0.05)
    assert abs(bf.fit(monthly[:TRAIN]).params.A - expected.A).max() > 0.2


def test_forecasts_carry_them_on(fit):
    np.testing.assert_allclose(fit.forecast(100)["mean"], (SEASON + DRIFT)[TRAIN:], atol=1)


def test_later_data_finds_its_place_by_its_dates(monthly, fit):
    whole, late = (fit.forecast(12, history=monthly[first:1290])["mean"] for first in (0, 1207))
    np.testing.assert_allclose(late, whole, atol=0.2)


def test_a_backtest_and_a_stream_agree_with_forecasts(monthly, fit):
    expected = fit.forecast(5, history=monthly[:1250])["mean"].values
    np.testing.assert_allclose(fit.backtest(monthly, 5, start=1250)["mean"][0], expected, atol=1e-6)
    stream = fit.stream()
    stream.update(monthly.values[:1001])
    stream.update(monthly.values[1001:1250])
    np.testing.assert_allclose(stream.forecast(5)["mean"], expected, atol=1e-6)


def test_gaps_are_filled_with_them(monthly, fit):
    holed = monthly[:TRAIN].copy()
    holed[500:524] = np.nan
    np.testing.assert_allclose(fit.impute(holed)["mean"][502:522], (SEASON + DRIFT)[502:522], atol=1)


def test_they_are_saved(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(bf.load(tmp_path / "fit.nc").forecast(30)["mean"], fit.forecast(30)["mean"])


def test_an_evoked_response_is_no_link_and_is_forecast(plain):
    response = 10 * np.exp(-(((STEP[:65] - [30, 33]) / 4) ** 2))
    trials = [part + response for part in np.split(plain, 20)]
    fit = bf.fit(trials, evoked=True)
    assert abs(fit.params.A[1, 0]) < 0.08 < abs(bf.fit(trials).params.A[1, 0])
    np.testing.assert_allclose(fit.forecast(30, history=trials[0][:20])["mean"][3:], response[23:50], atol=1.3)


def test_select_holds_out_whole_trials_of_an_evoked_response(plain):
    trials = [part + 10 * (STEP[:65] > 30) for part in np.split(plain, 20)]
    score = bf.select(trials, n_latent=0, evoked=True, folds=3).table.log_score.item()
    assert score == pytest.approx(-np.log(2 * np.pi * np.e), abs=0.2)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"trend": 9}, "trend"),
        ({"period": 1}, "at least 2"),
        ({"period": 5000}, "Use trend"),
        ({"evoked": True}, "one trial"),
    ],
)
def test_bad_terms_are_refused_by_name(plain, keywords, cause):
    with pytest.raises(bf.OptionError, match=cause):
        bf.fit(plain, **keywords)
