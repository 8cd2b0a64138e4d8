"""`center=` and `warmup=`."""

import warnings

import numpy as np
import pytest

import bayesfrac as bf
from bayesfrac.data.mean_terms import find_mean_terms, without_mean_terms
from bayesfrac.data.recording import as_recording
from bayesfrac.data.trial_means import means_differ
from bayesfrac.dynamics.operator import operator_by_lag
from bayesfrac.dynamics.params import system_of
from bayesfrac.inference.em.trial_levels import level_posterior
from bayesfrac.inference.problem import make_problem
from bayesfrac.results.reopening import problem_of


def panel(seed, carry=0.4, people=40, waves=12):
    """Channel 0 drives channel 1. Returns the series without the people's means, and those."""
    rng = np.random.default_rng(seed)
    A = carry * np.eye(4)
    A[1, 0] = 0.25
    x = rng.standard_normal((people, waves + 20, 4))
    for t in range(1, waves + 20):
        x[:, t] += x[:, t - 1] @ A.T
    return x[:, 20:], rng.standard_normal((people, 1, 4)) + rng.standard_normal((people, 1, 1))


def first_lag(fit):
    return np.diag(fit.params.A) + fit.params.alpha


@pytest.fixture(scope="module")
def people():
    return sum(panel(0))


@pytest.fixture(scope="module")
def fit(people):
    return bf.fit(people, center="trial")


@pytest.mark.filterwarnings("ignore:A hidden cause")
def test_a_panel_keeps_its_carry_over_and_gains_no_links():
    carry, true, absent = [], [], []
    for seed in range(4):
        x, means = panel(seed)
        fit = bf.fit(x + means, center="trial")
        carry.append([first_lag(one).mean() for one in (fit, bf.fit(x), bf.fit(x - x.mean(1, keepdims=True)))])
        p = bf.check_links(fit).set_index(["source", "target"])["p"]
        true.append(p.pop(("0", "1")))
        absent += p.tolist()
    by_trial, clean, demeaned = np.mean(carry, axis=0)
    assert abs(by_trial - clean) < 0.04 and demeaned < clean - 0.1
    assert max(true) < 0.05 and np.mean(np.array(absent) < 0.05) <= 0.08


def test_levels_are_those_of_dense_generalised_least_squares():
    rng = np.random.default_rng(0)
    params = bf.Params([0.3, 0.7], [[-0.2, 0.1], [0.3, -0.5]], sigma1=[[9, 3], [3, 8]], A_lags=[[[0.1, 0], [0.2, 0]]])
    system, trials = system_of(params), [rng.standard_normal((length, 2)) for length in (30, 9, 30)]
    means, covariances = level_posterior(make_problem(as_recording(trials), lags=2), trials, system)
    for x, mean, covariance in zip(trials, means, covariances, strict=True):
        L = sum(np.kron(np.eye(len(x), k=-lag), one) for lag, one in enumerate(operator_by_lag(system, None, len(x))))
        H, P = L @ np.tile(np.eye(2), (len(x), 1)), np.kron(np.eye(len(x)), np.linalg.inv(params.sigma1))
        np.testing.assert_allclose(covariance, np.linalg.inv(H.T @ P @ H))
        np.testing.assert_allclose(mean, covariance @ H.T @ P @ L @ x.ravel())


def test_means_that_differ_are_named_with_their_cure(people, fit):
    with pytest.warns(bf.BayesfracWarning, match='means differ.*center="trial"'):
        assert not bf.fit(people).diagnose().table.loc["trial means", "passed"]
    assert "trial means" not in fit.diagnose().table.index


def test_memory_alone_does_not_pass_for_means():
    rng = np.random.default_rng(0)
    walks = rng.standard_normal((480, 3)).cumsum(0)
    long_memory = bf.fractional_integral(rng.standard_normal((6000, 3)), 0.4)
    for trials in (panel(1, carry=0.7)[0], walks.reshape(40, 12, 3), long_memory.reshape(30, 200, 3)):
        assert not means_differ(list(trials - trials.mean((0, 1)))).any()


def test_the_means_do_not_matter_whatever_is_missing(people):
    x = np.where(np.random.default_rng(0).random(people.shape) < 0.1, np.nan, people)
    x[3, :, 2] = np.nan
    first, second = (bf.fit(one, center="trial", warmup=1) for one in (x, x + 50 * panel(9)[1]))
    np.testing.assert_allclose(first.params.A, second.params.A, atol=1e-4)


@pytest.mark.parametrize("terms", [(1, None, False), (None, None, True)])
def test_a_trend_or_response_is_found_within_trials_of_unequal_length(terms):
    trials = [(10 * length + 0.5 * np.arange(length))[:, None] for length in (8, 9, 10, 12, 12)]
    recording = as_recording(trials)
    left = without_mean_terms(find_mean_terms(recording, *terms, "trial"), recording, recording)
    assert np.ptp(np.concatenate([trial.values for trial in left.trials])) < 1e-3


def test_forecasts_return_to_the_persons_own_mean_and_see_no_future(people, fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded, history = bf.load(tmp_path / "fit.nc"), people[0]
    np.testing.assert_array_equal(problem_of(loaded).trials, problem_of(fit).trials)
    ahead = fit.forecast(4, history[:8])["mean"].values
    np.testing.assert_allclose(loaded.forecast(4, history[:8] + 100)["mean"], ahead + 100)
    np.testing.assert_allclose(fit.backtest(history, 4, start=8)["mean"][0], ahead)
    stream = fit.stream()
    with pytest.raises(bf.DataError, match="Begin with a history"):
        stream.update(history[0])
    stream.update(history[:8])
    np.testing.assert_allclose(stream.forecast(4)["mean"], ahead, atol=1e-6)


def test_models_with_one_warmup_score_the_same_values():
    x = panel(0, people=1, waves=200)[0][0]
    fits = [bf.fit(x, lags=lags, warmup=6) for lags in (1, 6, "auto")]
    assert [problem_of(fit).batch().weight.sum() for fit in fits] == [194] * 3
    assert fits[0].residuals().isnull().any("channel").values.tolist() == [True] * 6 + [False] * 194
    with warnings.catch_warnings(action="error"):
        assert fits[1].diagnose().ok


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"center": "person"}, "center"),
        ({"warmup": 0}, "warmup"),
        ({"warmup": 1, "lags": 2}, "too little history"),
        ({"center": "trial", "method": bf.EM.paper()}, "one mean"),
    ],
)
def test_what_cannot_work_is_refused(people, keywords, cause):
    with pytest.raises(bf.OptionError, match=cause):
        bf.fit(people, **keywords)
