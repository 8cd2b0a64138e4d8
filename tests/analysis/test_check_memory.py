"""Long memory is claimed where it is, and not for short memory that looks like it."""

import numpy as np
import pandas as pd
import pytest
from given_fits import given_fit
from memory_check import var
from scipy import signal
from scipy.linalg import toeplitz
from scipy.special import binom

import bayesfrac as bf
from bayesfrac.analysis.local_whittle import local_whittle
from bayesfrac.analysis.memory_regression import Regression


def noise(seed, length=2000):
    return np.random.default_rng(seed).standard_normal(length)


def check(data, order=0.4, **settings):
    width = np.shape(data)[-1] if np.ndim(data) > 1 else 1
    return bf.check_memory(given_fit(bf.Params([order] * width, np.zeros((width, width))), data, **settings))


def test_long_memory_is_told_from_a_root_near_one():
    long = [check(bf.fractional_integral(noise(seed), 0.4)).long_memory.item() for seed in range(10)]
    short = [check(signal.lfilter([1], [1, -0.99], noise(seed))).long_memory.item() for seed in range(10)]
    assert sum(long) >= 9
    assert sum(short) <= 1


def test_the_weak_later_lags_of_a_var_do_not_pass_for_long_memory():
    rng = np.random.default_rng(0)
    claimed = [check(var(rng, 3, 8, 0.98)).long_memory.any() for _ in range(20)]
    assert sum(claimed) <= 2


def test_the_interval_reaches_a_second_peak_of_the_likelihood():
    """With this self-coupling, orders near 0.2 and 0.7 fit about equally well."""
    covered = []
    for seed in range(30):
        x = bf.simulate(bf.Params([0.7], [[-0.65]]), 2000, seed=seed).x
        found = bf.check_memory(bf.fit(x)).iloc[0]
        covered.append(found.lower < 0.7 < found.upper)
    assert sum(covered) >= 25


def test_the_rival_is_the_model_that_made_the_data():
    slow = signal.lfilter([1], [1, -0.9], noise(0))
    driven = signal.lfilter([0, 0.5], [1], slow) + noise(1)
    noisy = signal.lfilter([1], [1, -0.98], noise(2)) + 2 * noise(3)
    found = check(np.column_stack([slow, driven, noisy, noise(4).cumsum()]))
    assert found.rival.tolist() == ["AR(1)", "AR(0)", "ARMA(1, 1)", "ARIMA(0, 1, 0)"]
    assert not found.long_memory.any()


def test_bic_is_that_of_plain_least_squares():
    x = np.random.default_rng(0).standard_normal((300, 2)).cumsum(0)
    lag = np.arange(len(x))
    difference = np.tril(toeplitz((-1.0) ** lag * binom(0.3, lag))) @ x[:, 0]
    rows = lag[16:]

    def misfit(target, own_lags, cross_lags):
        past = [x[rows - k, column] for column, lags in enumerate([own_lags, cross_lags]) for k in range(1, lags + 1)]
        return len(rows) * np.log(np.linalg.lstsq(np.column_stack([np.ones(len(rows)), *past]), target[rows])[1].item())

    by_aic = min(range(17), key=lambda lags: misfit(x[:, 0], 16, lags) + 2 * lags)
    expected = misfit(difference, 2, max(by_aic, 3)) + sum(4 if lag <= by_aic else np.log(len(rows)) for lag in (1, 2))
    assert Regression([x], 0, 1).differenced(np.array([0.3]))[2, 0] == pytest.approx(expected)


def test_trials_gaps_and_units_leave_the_verdict():
    x = bf.fractional_integral(noise(0, 4000), 0.4)[:, None]
    gappy = np.where(noise(1, 4000)[:, None] > 1.5, np.nan, x)
    whole = check(x)
    for found in (check(gappy), check(np.split(x, 8))):
        assert found.long_memory.item()
        assert found.whittle.item() == pytest.approx(0.4, abs=0.1)
    assert check(1e6 + 1e-3 * x).evidence.item() == pytest.approx(whole.evidence.item(), abs=0.01)


def test_only_the_band_is_used():
    x = bf.fractional_integral(noise(0, 40_000), 0.4)
    time = np.arange(len(x))
    spoiled = x + 30 * np.sin(2 * np.pi * 0.002 * time) + 30 * np.sin(2 * np.pi * 0.4 * time)
    clean, found = (check(series, band=[[0.01, 0.2]]) for series in (x, spoiled))
    assert found.long_memory.item()
    pd.testing.assert_frame_equal(found, clean, atol=0.01)
    assert abs(found.whittle.item() - 0.4) < 2 * found.whittle_se.item()
    assert not check(signal.lfilter([1], [1, -0.9], noise(0, 40_000)), band=[[0.01, 0.2]]).long_memory.item()


def test_intervals_come_from_the_posterior_or_the_information(posterior):
    found = check(noise(0), lags=0)
    standard_error = np.sqrt(6 / np.pi**2 / 2000)
    assert (found.upper - found.order).item() == pytest.approx(1.645 * standard_error, rel=0.05)
    fixed = check(noise(0), alpha=[0.4])
    assert fixed.lower.item() == fixed.upper.item() == 0.4
    np.testing.assert_allclose(bf.check_memory(posterior).lower, posterior.summary().order_lower)


@pytest.mark.parametrize("order", [-0.3, 0.4, 1.2, 2.2])
def test_local_whittle_holds_at_any_order(order):
    found = local_whittle([bf.fractional_integral(noise(5, 5000), order)])
    assert abs(found.order - order) < 2.5 * found.standard_error < 0.1


def test_the_nile_has_long_memory_and_its_published_estimate(shared_data):
    nile = check(pd.read_csv(shared_data / "tables" / "nile_minima.csv").nile.to_numpy(float))
    assert nile.long_memory.item()
    assert nile.whittle.item() == pytest.approx(0.409, abs=0.001)
    temperature = pd.read_csv(shared_data / "long_memory" / "NhemiTemp.csv").NhemiTemp.to_numpy()
    assert local_whittle([temperature], count=130).order == pytest.approx(0.495623, abs=1e-5)  # pyelw 1.0.2


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_straight_line_gives_finite_answers():
    assert np.isfinite(check(np.arange(500.0)).drop(columns="rival").to_numpy(float)).all()


def test_too_little_data_is_refused():
    with pytest.raises(bf.DataError, match="too few values"):
        check(noise(0, 25))
    with pytest.raises(bf.DataError, match="too few frequencies"):
        check(noise(0, 200), band=[[0.1, 0.12]])
    with pytest.raises(bf.OptionError, match="Expected a fit"):
        bf.check_memory(noise(0))
