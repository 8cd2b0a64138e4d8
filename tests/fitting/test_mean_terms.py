"""`trend=`, `period=` and `evoked=`."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesfrac as bf
from bayesfrac.data.mean_terms import find_mean_terms, mean_over, without_mean_terms
from bayesfrac.data.recording import as_recording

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


def cycle_at(terms, history, trained, steps):
    """The fitted cycle of the first channel over the steps that follow a history."""
    (trial,) = as_recording(history).trials
    return mean_over(terms, trial, trained, len(trial.values) + steps)[-steps:, 0]


@pytest.mark.parametrize("holidays", [[], [17, 60, 61, 133, 240, 700, 955]])
def test_a_friday_peak_stays_on_friday(holidays):
    days = pd.bdate_range("2015-01-05", periods=1000).delete(holidays)
    series = pd.Series(5.0 * (days.day_of_week == 4) + np.random.default_rng(0).normal(0, 0.1, len(days)), days)
    trained = as_recording(series[:302])
    terms = find_mean_terms(trained, None, 5, False)
    for end in (200, 302, 613, 847, 990):
        coming = pd.bdate_range(days[end - 1], periods=6)[1:]
        cycle = cycle_at(terms, series[end - 100 : end], trained, 5)
        np.testing.assert_allclose(cycle - cycle.min(), 5.0 * (coming.day_of_week == 4), atol=0.1)


def test_a_year_of_trading_days_leaves_holidays_out():
    days = pd.bdate_range("2015-01-05", periods=1305).delete(range(14, 1305, 29))
    wave = np.sin(2 * np.pi * np.arange(len(days)) / 252)
    trained = as_recording(pd.Series(wave, days))
    terms = find_mean_terms(trained, None, 252, False)
    np.testing.assert_allclose(mean_over(terms, trained.trials[0], trained)[:, 0], wave, atol=1e-6)


@pytest.mark.filterwarnings("ignore::bayesfrac.errors.DataNotice")
@pytest.mark.parametrize("months", [range(4, 10), [11, 12, 1, 2, 3], range(1, 4)])
def test_a_season_is_removed_from_some_months_of_each_year(months):
    dates = pd.date_range("1950-01-01", periods=720, freq="MS")
    dates = dates[dates.month.isin(months)]
    recording = as_recording(pd.Series(np.sin(dates.month) + 0.01 * dates.year + dates.month / 1200, dates))
    left = without_mean_terms(find_mean_terms(recording, 1, 12, False), recording, recording)
    assert np.ptp(np.concatenate([trial.values for trial in left.trials])) < 1e-4


def test_the_way_of_counting_is_saved(fit, tmp_path):
    for on_calendar in (True, False):
        replace(fit, mean_terms=replace(fit.mean_terms, on_calendar=on_calendar)).save(tmp_path / "fit.nc")
        assert bf.load(tmp_path / "fit.nc").mean_terms.on_calendar is on_calendar
