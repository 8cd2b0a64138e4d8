import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, signal, stats
from statsmodels.tsa.api import VAR

import bayesfrac as bf
from bayesfrac.analysis import scores
from bayesfrac.analysis.baselines import LastValue, RidgeVAR


class Constant:
    """Forecasts one value, and keeps what it was shown."""

    def __init__(self, mean=0.0, sd=3.0):
        self.mean, self.sd, self.shown = mean, sd, []

    def forecast(self, steps, history):
        self.shown.append(history)
        shape = (steps, history.shape[1])
        return {"mean": np.full(shape, self.mean), "sd": np.full(shape, self.sd)}


class OneByOne:
    """Puts a model's `forecast` behind the protocol, so that it is shown only the past."""

    def __init__(self, model):
        self.model = model

    def forecast(self, steps, history, history_inputs=None, known_inputs=None):
        return self.model.forecast(steps, history, history_inputs=history_inputs, known_inputs=known_inputs)


def test_scores_agree_with_scipy_and_with_the_integral_that_defines_crps(fit, series):
    data = series[1000:1030]
    row, result = bf.compare(fit, data, baselines=False, level=0.5).loc["em"], fit.backtest(data, level=0.5)
    mean, sd, observed = (result[name].values.ravel() for name in ("mean", "sd", "observed"))
    below = integrate.quad_vec(lambda gap: stats.norm.cdf(observed - gap, mean, sd) ** 2, 0, 100)[0]
    above = integrate.quad_vec(lambda gap: stats.norm.sf(observed + gap, mean, sd) ** 2, 0, 100)[0]
    assert row.crps == pytest.approx((below + above).mean())
    assert row.log_score == pytest.approx(stats.norm.logpdf(observed, mean, sd).mean())
    assert row.coverage == np.mean(abs(observed - mean) < stats.norm.ppf(0.75) * sd)
    assert row.error == pytest.approx(result["error"].mean())
    third = result.sel(step=3)
    ratio = ((third.observed - third["mean"]) ** 2).sum("origin") / ((third.observed - fit.params.mean) ** 2).sum(
        "origin"
    )
    assert row.error_3 == pytest.approx(np.sqrt(ratio).mean())


@pytest.mark.filterwarnings("error::bayesfrac.errors.BayesfracWarning")
def test_the_true_model_is_calibrated_and_beats_the_last_value(fit, series):
    table = bf.compare([fit], series, start=1000, reference="last value")
    assert table.index.tolist() == ["em", "last value", "ridge VAR", "no latent"]
    assert table.attrs["origins"] == 200
    assert table.error_diff["em"] < -3 * table.error_se["em"] < 0
    assert table.crps_diff["em"] == table.crps["em"] - table.crps["last value"]
    assert table.error["ridge VAR"] == pytest.approx(table.error["em"], rel=0.02)
    np.testing.assert_allclose(table.coverage, 0.9, atol=0.04)


def test_a_posterior_is_scored_like_its_centre(fit, posterior, series):
    table = bf.compare([fit, posterior], series[1000:1200], baselines=False)
    assert table.error["nuts"] == pytest.approx(table.error["em"], rel=0.02)


def test_the_no_latent_baseline_is_refitted_to_the_training_data_alone(fit, series):
    other = replace(fit, method="map", params=fit.params.replace(A=-np.eye(3)))
    table = bf.compare({"other": other, "em": fit}, series[1000:], baselines="no latent")
    assert table.error["no latent"] == pytest.approx(table.error["em"])
    assert table.error["other"] > table.error["em"]


@pytest.mark.parametrize(("first", "start", "share"), [(0, 1000 - 5, "50%"), (980, 15, "50%"), (500, 20, "100%")])
def test_scored_training_samples_are_noticed_without_their_labels(fit, series, first, start, share):
    with pytest.warns(bf.BayesfracWarning, match=f"^{share} of the scored samples"):
        bf.compare(fit, series.values[first : first + start + 10], start=start, baselines=False)


def test_repeated_values_are_not_mistaken_for_training_data():
    counts = np.random.default_rng(0).poisson(0.3, 4000).astype(float)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert len(bf.compare(LastValue(counts[:2000]), counts[2000:], baselines=False)) == 1


def test_a_forecaster_is_shown_the_past_of_one_trial_and_nothing_else(series):
    trials, model = [series.values[:32], series.values[100:126], series.values[200:210]], Constant()
    assert bf.compare(model, trials).index.tolist() == ["Constant"]
    for shown, expected in zip(model.shown, [trials[0][:20], trials[0][:25], trials[1][:20]], strict=True):
        np.testing.assert_array_equal(shown, expected)
        assert shown.base is None


@pytest.mark.parametrize("kind", [RidgeVAR, LastValue])
def test_baselines_are_causal_with_gaps_copies_flat_channels_trials_and_known_inputs(kind, series):
    rng = np.random.default_rng(0)
    x, known = series.values, rng.standard_normal((2000, 1))
    x = np.column_stack([x, x[:, 0] - x[:, 1], np.ones(2000)])
    x[1:, [1, 3]] += known[:-1] * [10, -10]
    x[rng.random(x.shape) < 0.05] = np.nan
    model = kind([x[:400], x[400:1000]], known_inputs=known[:1000])
    models = {"fast": model, "slow": OneByOne(model)}
    table = bf.compare(models, [x[1000:1100], x[1100:1200]], known_inputs=known[1000:1200], baselines="last value")
    assert np.isfinite(table).all(axis=None)
    np.testing.assert_allclose(table.loc["fast"], table.loc["slow"], atol=1e-10)
    assert (table.error["fast"] < 0.7 * table.error["last value"]) == (kind is RidgeVAR)


def test_channels_are_matched_by_name(series):
    shuffled = series.isel(channel=[2, 0, 1])
    table = bf.compare([RidgeVAR(series[:1000]), RidgeVAR(shuffled[:1000])], shuffled[1000:], baselines=False)
    assert table.crps.iloc[0] == pytest.approx(table.crps.iloc[1])


def test_ridge_var_without_a_penalty_is_statsmodels_var(series):
    x = series.values
    ours, theirs = RidgeVAR(x, order=3, penalty=0).forecast(10), VAR(x - x.mean(0)).fit(3, trend="n")
    np.testing.assert_allclose(ours["mean"], theirs.forecast(x - x.mean(0), 10) + x.mean(0), atol=1e-8)
    np.testing.assert_allclose(ours["sd"] ** 2, np.einsum("sii->si", theirs.mse(10)), rtol=0.01)


def test_a_fitted_statsmodels_var_is_taken_as_it_is(series):
    frame = series.to_pandas().reset_index(drop=True).set_axis(["a", "b", "c"], axis=1)
    var = VAR(frame[:1000][["c", "a", "b"]]).fit(3)
    held_out = frame[1000:].copy()
    held_out.iloc[50:53, 1] = np.nan
    models = {
        "ours": RidgeVAR(frame[:1000], order=3, penalty=0),
        "named": var,
        "plain": VAR(frame.values[:1000]).fit(3),
    }
    table = bf.compare(models, held_out, baselines=False)
    np.testing.assert_allclose(table.crps, table.crps["ours"], rtol=0.01)
    assert table.crps["named"] == pytest.approx(table.crps["plain"])
    assert bf.compare(VAR(frame[:1000]).fit(0), held_out).index[0] == "VAR"
    with pytest.warns(bf.BayesfracWarning, match="training data of VAR"):
        bf.compare(var, frame[:200])
    with pytest.raises(bf.OptionError, match="trend"):
        bf.compare(VAR(frame[:1000]).fit(1, trend="ct"), held_out)


def test_ridge_var_finds_a_long_lag_and_shrinks_on_noise():
    noise = np.random.default_rng(0).standard_normal((1500, 4))
    assert RidgeVAR(signal.lfilter([1], [1, *[0] * 19, -0.8], noise, axis=0)).order >= 20
    assert abs(RidgeVAR(noise).forecast(1)["mean"]).max() < 0.15


def test_standard_errors_match_the_scatter_of_serially_dependent_scores():
    rng = np.random.default_rng(0)
    errors, centred = signal.lfilter([1], [1, -0.9], rng.standard_normal((2, 300, 1000, 1, 2)), axis=2)
    for averages in (map(scores.mean_score, errors), map(scores.mean_relative_error, errors, centred)):
        values, estimated = np.array([(one.value, scores.standard_error(one.shares)) for one in averages]).T
        assert estimated.mean() == pytest.approx(values.std(), rel=0.2)


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        ([], {}, "no models"),
        ("fit.nc", {}, "must be a fit"),
        (Constant(), {"reference": "best"}, "reference must be"),
        (Constant(), {"baselines": ["ridge VAR"]}, "Add a fit"),
        (Constant(), {"start": 50}, "at least 55 samples"),
        (Constant(sd=0.0), {}, "not above 0"),
        (Constant(mean=np.nan), {}, "NaN"),
    ],
)
def test_compare_names_what_is_wrong(series, models, options, message):
    with pytest.raises(bf.BayesfracError, match=message):
        bf.compare(models, series[:50], **options)
