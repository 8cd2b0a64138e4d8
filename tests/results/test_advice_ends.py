"""Following the advice mends what it names, and comes to an end."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import bayesfrac as bf
from bayesfrac.data.recording import as_recording
from bayesfrac.inference.lags import whitening_lags
from bayesfrac.inference.problem import make_problem
from bayesfrac.links.about_estimate import evidence_about
from bayesfrac.links.shared_mean import shared_mean_warnings
from bayesfrac.results.model_checks import shocks_check, whiteness_check
from bayesfrac.results.reopening import estimate_of, problem_of

MONTHS = pd.date_range("2000", periods=240, freq="MS")
STRUCK = [40, 100, 190]
ABSENT = ~np.eye(4, dtype=bool)
ABSENT[1, 0] = False


def monthly(seed, shocks=0.0, link=0.4):
    """Channel 0 drives channel 1."""
    A = 0.5 * np.eye(4)
    A[1, 0] = link
    x = np.random.default_rng(seed).standard_normal((len(MONTHS), 4))
    x[STRUCK] += shocks
    for t in range(1, len(x)):
        x[t] += A @ x[t - 1]
    return pd.DataFrame(x, MONTHS, list("abcd"))


def p_values(fit):
    problem = problem_of(fit)
    return evidence_about(problem, estimate_of(fit, problem), 0).p


@pytest.mark.parametrize(("shocks", "inputs"), [([20, 0, 0, 0], 1), ([15, 20, 10, 15], 1), (20 * np.eye(3, 4), 3)])
def test_huge_shocks_are_named_and_inputs_take_them_out(shocks, inputs):
    data = monthly(0, shocks)
    check = bf.fit(data).diagnose().table.loc["shocks"]
    assert not check["passed"] and "2003-05-01, 2008-05-01, 2015-11-01" in check["finding"]
    assert check["advice"] == f"Fit with n_inputs={inputs}."
    fit = bf.fit(data, n_inputs=inputs)
    assert shocks_check(fit) is None


@pytest.mark.parametrize("seed", range(3))
def test_with_inputs_shocks_in_its_source_no_longer_hide_a_link(seed):
    clean = p_values(bf.fit(monthly(seed)))[1, 0]
    struck = p_values(bf.fit(monthly(seed, [20, 0, 0, 0]), n_inputs=1))[1, 0]
    assert np.log(struck) < np.log(clean) / 1.5


def test_wrong_values_are_not_taken_for_inputs():
    data = monthly(0)
    assert shocks_check(bf.fit(data)) is None
    data.iloc[STRUCK, 0] += 20
    assert "NaN" in shocks_check(bf.fit(data)).advice


@pytest.mark.parametrize("seed", range(4))
def test_the_advice_on_lags_helps_and_ends(seed):
    rng = np.random.default_rng(seed)
    x, lag = rng.standard_normal((rng.integers(200, 600), 3)), rng.integers(2, 9)
    for t in range(lag, len(x)):
        x[t, 0] += 0.7 * x[t - lag, 0]
    x[:, 1] += seed % 2 * 2 * np.sin(np.arange(len(x)) * rng.uniform(0.3, 3))
    first = whiteness_check(bf.fit(x))
    lags = int(re.search(r"lags=(\d+)", first.advice)[1])
    second = whiteness_check(bf.fit(x, lags=lags))
    assert second.value < first.value and "lags=" not in second.advice
    problem = make_problem(as_recording(x), lags=bf.fit(x, lags="auto").settings["lags"])
    assert whitening_lags(problem) == problem.structure.lags


@pytest.mark.parametrize("seed", range(8))
def test_the_advice_on_periods_ends_although_the_rhythm_drifts(seed):
    rng = np.random.default_rng(seed)
    cycles = rng.uniform(0.1, 0.45) * (1 + 3e-4 * np.sin(np.linspace(0, rng.uniform(1, 6), 8000)))
    recording = as_recording(rng.standard_normal((8000, 3)) + np.sin(2 * np.pi * cycles.cumsum())[:, None])
    (advice,) = shared_mean_warnings(make_problem(recording), None)
    period = float(re.search(r"period=([\d.]+)\.$", advice)[1])
    assert not shared_mean_warnings(make_problem(recording, period=period), period)


def test_a_season_of_which_half_is_seen_makes_no_links():
    absent = []
    for seed in range(6):
        data = monthly(seed) + 5 * np.sin(2 * np.pi * np.arange(240)[:, None] / 12 + np.arange(4))
        with pytest.warns(bf.DataNotice):
            absent += p_values(bf.fit(data[data.index.month.isin(range(4, 10))], period=12))[ABSENT].tolist()
    assert np.mean(np.array(absent) < 0.05) <= 0.08


@pytest.mark.parametrize("quarterly", ["a", "b"])
def test_a_quarterly_series_among_monthly_ones_keeps_its_coupling(quarterly):
    whole = monthly(1, link=0.6)
    fit = bf.fit(whole.assign(**{quarterly: whole[quarterly][::3]}))
    assert fit.params.A[1, 0] == pytest.approx(bf.fit(whole).params.A[1, 0], abs=0.2)
    assert p_values(fit)[1, 0] < 0.01


@pytest.mark.filterwarnings("ignore:EM cannot")
def test_monthly_frequencies_are_in_cycles_a_sample_or_a_year():
    data = monthly(0)
    rate = as_recording(data).sfreq
    in_hertz = make_problem(as_recording(data), band=(rate / 60, rate / 3))
    with pytest.warns(bf.DataNotice, match="0.2 to 4 cycles a year"):
        fit = bf.fit(data, band=(1 / 60, 1 / 3))
    np.testing.assert_allclose([fit.bands, in_hertz.bands], [[(1 / 60, 1 / 3)]] * 2)
    assert bf.spectra(fit)["cycles_per_year"][-1] == pytest.approx(6, rel=0.01)
    assert bf.connectivity(fit, frequencies=[1 / 12])["cycles_per_year"].item() == pytest.approx(1, rel=0.01)
    assert any("cycles per year" in text.get_text() for text in fit.plot("spectra").findobj(Text))
    with pytest.raises(bf.OptionError, match="divide cycles a year by 12"):
        bf.fit(data, band=(0.2, 4))
