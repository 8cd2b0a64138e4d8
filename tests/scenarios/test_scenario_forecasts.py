"""`given`, `do` and `paths`, against the dense Gaussian of the whole system and of the cut one."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from oracles import dense_conditional
from what_if_cases import (
    DATES,
    LENGTH,
    NAMES,
    NAN,
    STEPS,
    cue,
    dense_future,
    fit_of,
    rich_fit,
    sd_of,
    with_draws,
    with_redundant,
)

import bayesfrac as bf
from bayesfrac.data.mean_terms import find_mean_terms

GIVEN, DO = np.full((2, STEPS, 3), NAN)
GIVEN[[0, 2, 5], [2, 2, 0]] = 1.0, -2.0, 3.0
DO[[1, 2, 4, 1], [1, 1, 1, 0]] = 4.0, 4.0, -1.0, 0.5


def ahead(fit, **keywords):
    return fit.forecast(STEPS, known_inputs=cue()[LENGTH:], **keywords)


@pytest.fixture(scope="module")
def fit():
    return rich_fit()


@pytest.mark.parametrize("sensors", [0.0, 0.4])
@pytest.mark.parametrize(("given", "do"), [(GIVEN, None), (None, DO), (GIVEN, DO), (None, None)])
def test_moments_and_paths_are_those_of_the_dense_system(given, do, sensors):
    fit = rich_fit(1, sensor_variance=sensors)
    mean, cov = dense_future(fit, given, do)
    found = ahead(fit, given=given, do=do, paths=20_000)
    np.testing.assert_allclose(found["mean"], mean, atol=2e-3)
    np.testing.assert_allclose(found["sd"], sd_of(cov), atol=2e-3)
    assert found["paths"].dims == ("path", "step", "channel")
    np.testing.assert_allclose(found["paths"].mean("path"), mean, atol=0.04 * sd_of(cov).max())
    np.testing.assert_allclose(np.cov(found["paths"].values.reshape(20_000, -1).T), cov, atol=0.04 * cov.max())


def test_given_after_a_history_with_gaps(fit):
    fit, history = replace(fit, input_cov=np.zeros((1, 1))), fit.data.values.copy()
    history[-2:] = history[10:14, 1] = NAN
    mean, sd = dense_conditional(fit.params, np.vstack([history, GIVEN]), known=cue().values)
    found = ahead(fit, history=history, history_inputs=cue(LENGTH), given=GIVEN)
    np.testing.assert_allclose(found["mean"], mean[LENGTH:, :3], atol=2e-3)
    np.testing.assert_allclose(found["sd"], sd[LENGTH:, :3], atol=2e-3)


def test_do_leaves_what_is_upstream_alone_and_given_does_not(fit):
    fit = rich_fit(A=fit.params.A * [1, 1, 0, 1], A_lags=fit.params.A_lags * [1, 1, 0])
    free, held, seen = ahead(fit), ahead(fit, do={"c": 9.0}), ahead(fit, given={"c": 9.0})
    for name in ("mean", "sd"):
        np.testing.assert_allclose(held[name][:, :2], free[name][:, :2], atol=1e-10)
    assert abs(seen["mean"] - free["mean"])[:, :2].max() > 0.3


def test_a_flat_path_is_kept_and_not_screened(fit):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = ahead(with_draws(fit), given={"a": [0.0] * STEPS}, do={"b": 4}, paths=3)
    for name in ("mean", "lower", "upper", "paths"):
        np.testing.assert_allclose(found[name][..., :2] - [0, 4], 0, atol=1e-9)


def test_a_posterior_mixes_its_draws_and_a_seed_repeats_its_paths(fit):
    posterior = with_draws(fit)
    each = [dense_future(replace(fit, params=draw), GIVEN, DO)[0] for draw in posterior.param_draws()]
    found = ahead(posterior, given=GIVEN, do=DO, paths=6000)
    np.testing.assert_allclose(found["mean"], np.mean(each, 0), atol=2e-3)
    np.testing.assert_allclose(found["paths"].std("path"), found["sd"], rtol=0.05, atol=1e-9)
    first, again, other = (ahead(fit, paths=2, seed=seed)["paths"] for seed in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)


def test_rows_and_columns_are_matched_by_their_labels(fit):
    expected = ahead(fit, given=GIVEN)
    table = pd.DataFrame(GIVEN, DATES[LENGTH:], NAMES)
    shuffled = table.iloc[[5, 0, 2], ::-1]
    for given in [
        shuffled,
        shuffled.to_timestamp().rename_axis("when").reset_index(),
        shuffled.set_axis(["2011Q2", "2010Q1", "2010-07-01"]),
        shuffled.assign(step=[6, 1, 3]),
        table.reset_index(drop=True).rename(columns=str.upper),
        {"c": {1: 1.0, 3: -2.0}, 0: [None] * 5 + [3]},
        expected["mean"].where(~np.isnan(GIVEN)).T,
    ]:
        np.testing.assert_allclose(ahead(fit, given=given)["mean"], expected["mean"], atol=1e-9)
    assert (expected["time"].values == DATES[LENGTH:].to_timestamp()).all()


@pytest.mark.parametrize("step", ["12h", "D"])
def test_a_lone_date_in_a_time_zone_finds_its_step(fit, step):
    times = pd.date_range("2024-01-01", periods=LENGTH + STEPS, freq=step, tz="Etc/GMT-12")
    zoned = fit_of(fit.params, pd.DataFrame(fit.data.values, times[:LENGTH], NAMES), cue(LENGTH))
    found = ahead(zoned, given=pd.DataFrame({"a": 1.0}, times[[LENGTH + 2]]))
    np.testing.assert_allclose(found["mean"], ahead(fit, given={"a": {3: 1.0}})["mean"])


def test_values_are_in_the_data_s_own_terms_whatever_the_trend(fit):
    trending = replace(fit, mean_terms=find_mean_terms(fit.recording, 1, 4, False))
    free = ahead(trending)["mean"]
    np.testing.assert_allclose(ahead(trending, do=free.sel(channel="b"))["mean"], free, atol=1e-9)


@pytest.mark.filterwarnings("ignore::bayesfrac.DataNotice")
def test_a_redundant_channel_can_be_given_but_not_set(fit):
    wide = with_redundant(fit)
    found = ahead(wide, given={"total": 5.0}, do={"a": 1.0})["mean"]
    np.testing.assert_allclose(found[:, 1:4], ahead(fit, given={"b": 4.0}, do={"a": 1.0})["mean"], atol=1e-6)
    with pytest.raises(bf.OptionError, match="cannot act on total"):
        ahead(wide, do={"total": 5.0})
    for given in ({"a": 1, "b": 1, "total": 5}, {"flat": 1}):
        with pytest.raises(bf.OptionError, match="follows from the others"):
            ahead(wide, given=given)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        (dict(do={"a": [1, 2]}), "2 values, for 6 steps"),
        (dict(do={"d": 1}), "no channel named d"),
        (dict(do={"cue": 1}), "known input"),
        (dict(given={"z0": 1}), "latent node"),
        (dict(given={"a": np.inf}), "infinity"),
        (dict(given={"a": "high"}), "real numbers"),
        (dict(given=[1, 2, 3]), "dict or a table"),
        (dict(given={"a": 1, "A": 2}), "more than once"),
        (dict(given={"a": 1}, do={"a": 1}), "both hold a"),
        (dict(given=pd.DataFrame({"a": 1.0}, DATES[:STEPS])), "at times 2010-01-01"),
        (dict(given=pd.DataFrame({"a": 1.0}, [2, 2])), "two rows"),
        (dict(paths=-1), "paths"),
    ],
)
def test_refusals(fit, keywords, words):
    with pytest.raises(bf.BayesfracError, match=words):
        ahead(fit, **keywords)


def test_an_explosion_is_refused(fit):
    with pytest.raises(bf.OptionError, match="unstable"):
        ahead(replace(fit, params=fit.params.replace(A=20 * np.eye(4))), do={"a": 0})
