"""Recordings as people have them: dependent and flat channels, gaps, trials, and too little data."""

import numpy as np
import pandas as pd
import pytest
from oracles import dense_conditional
from scipy import signal

import bayesfrac as bf
from bayesfrac.data.packing import interpolate
from bayesfrac.inference import empirical_bayes

pytestmark = pytest.mark.filterwarnings("ignore::bayesfrac.DataNotice")


@pytest.fixture(scope="module")
def eeg(shared_data):
    return bf.read(shared_data / "eegmmidb" / "S001R03.edf", range(9), 1000, 5000).to_pandas().reset_index(drop=True)


def messy(eeg, kind):
    referenced = eeg.sub(eeg.mean(axis=1), axis=0)
    return {
        "average": referenced,
        "float32": (referenced * 1e-6).astype("float32").astype(float),
        "copy": eeg.iloc[:, :8].assign(again=eeg.iloc[:, 2]),
        "flat": eeg.iloc[:, :8].assign(dead=7.0),
    }[kind]


@pytest.mark.parametrize("kind", ["average", "float32", "copy", "flat"])
def test_a_channel_without_information_is_reported_and_still_forecast(eeg, kind, tmp_path):
    data = messy(eeg, kind)
    with pytest.warns(bf.DataNotice, match="dead is flat" if kind == "flat" else "rank 8 of 9"):
        bf.fit(data[:2000], n_latent=1, n_inputs=1).save(tmp_path / "fit.nc")
    fit = bf.load(tmp_path / "fit.nc")
    mean = fit.forecast(5)["mean"].to_pandas()
    assert fit.converged and fit.rank == 8 and list(mean) == list(data)
    np.testing.assert_allclose(
        mean, messy(mean * (1e6 if kind == "float32" else 1), kind), atol=1e-6 * data.std().max()
    )
    assert (fit.backtest(data, start=2000).error < 1).all()


def test_the_twelve_lead_ecg_has_rank_eight(shared_data):
    data = bf.read(shared_data / "tables" / "ptb_s0010_12lead_10s.csv")
    fit = bf.fit(data[:2000], n_latent=1, n_inputs=1)
    assert fit.rank == 8 and "rank 8 of 12" in fit.notices[-1]
    error = fit.backtest(data, start=2000).error
    assert error.size == 12 and (error < 0.5).all()


def test_an_all_missing_channel_is_refused_by_name(eeg):
    with pytest.raises(bf.DataError, match="gone has no values"):
        bf.fit(eeg.assign(gone=np.nan))


def test_too_few_samples_says_how_many_are_needed(shared_data):
    with pytest.raises(bf.DataError, match=r"needs at least \d+, and the data has 26"):
        bf.fit(shared_data / "formats" / "mindmonitor.csv")
    x = np.random.default_rng(0).standard_normal((35, 2))
    with pytest.raises(bf.DataError, match="needs at least 35, and the data has 34"):
        bf.fit(x[:34])
    assert bf.fit(x).converged


def test_missing_values_barely_change_the_fit_and_are_imputed_well(eeg):
    data = eeg.iloc[:, :8]
    gaps = np.random.default_rng(0).random((2000, 8)) < 0.05
    whole, holed = (bf.fit(train, n_latent=1, n_inputs=1) for train in (data[:2000], data[:2000].mask(gaps)))
    before, after = (fit.backtest(data, start=2000).error.mean().item() for fit in (whole, holed))
    assert holed.converged and after == pytest.approx(before, rel=0.03)
    np.testing.assert_allclose(holed.params.alpha[:8], whole.params.alpha[:8], atol=0.15)

    filled, true = holed.impute(), data[:2000].to_numpy()
    lines = interpolate(np.where(gaps, np.nan, true))
    assert np.std((filled["mean"].values - true)[gaps]) < 0.5 * np.std((lines - true)[gaps])
    assert 0.85 < ((filled.lower.values <= true) & (true <= filled.upper.values))[gaps].mean() < 0.95
    np.testing.assert_array_equal(filled["mean"].values[~gaps], true[~gaps])


def test_a_long_run_of_missing_values_keeps_the_noise_and_widens_the_interval():
    truth = bf.Params([0.4, 0.7], [[-0.2, 0], [0.4, -0.3]])
    x = bf.simulate(truth, 2000).x.values
    x[500:900, 0] = x[1500:1540] = np.nan
    fit = bf.fit(x)
    np.testing.assert_allclose(fit.params.sigma1, truth.sigma1, atol=0.12)
    filled = fit.impute(x[1400:1600])
    mean, sd = dense_conditional(fit.params, x[1400:1600])
    np.testing.assert_allclose(filled["mean"], mean, atol=1e-2)
    np.testing.assert_allclose(filled.sd, sd, atol=1e-2)


@pytest.mark.parametrize("seed", range(3))
def test_gaps_in_the_warm_up_are_filled_as_if_the_system_had_long_been_running(seed):
    fit = bf.fit(bf.simulate(bf.Params([0.1, 0.2], [[-0.6, 0], [0.9, -0.5]]), 2000).x.values)
    x = bf.simulate(fit.params, 340, seed=seed).x.values
    x[:300] = x[300 : 301 + 4 * seed, seed % 2] = np.nan
    filled, (mean, sd) = fit.impute(x[300:]), dense_conditional(fit.params, x)
    np.testing.assert_allclose(filled["mean"], mean[300:], atol=0.05)
    np.testing.assert_allclose(filled.sd, sd[300:], atol=0.05)


def test_trials_share_a_model_and_no_memory():
    truth = bf.Params([0.4, 0.7, 0.9], [[-0.2, 0, 0.6], [0.4, -0.3, 0.5], [0, 0, -0.1]], n_latent=1)
    trials = [bf.simulate(truth, length, seed=length).x.values for length in (700, 450, 2, 600)]
    fit, reordered = bf.fit(trials, n_latent=1), bf.fit(trials[::-1], n_latent=1)
    np.testing.assert_allclose(fit.params.A, reordered.params.A, atol=1e-6)
    assert pd.Series(fit.latent.trial.values).value_counts(sort=False).tolist() == [700, 450, 2, 600]
    np.testing.assert_allclose(fit.latent[:700], reordered.latent[-700:], atol=1e-4)
    np.testing.assert_allclose(fit.forecast(5)["mean"], fit.forecast(5, trials[-1])["mean"])
    pooled = fit.backtest(trials)
    np.testing.assert_allclose(pooled["mean"][pooled.trial == "1"], fit.backtest(trials[1])["mean"])
    assert np.isfinite(fit.reconstruction_error()).all()


@pytest.mark.filterwarnings("ignore::bayesfrac.ConvergenceWarning")
@pytest.mark.parametrize(("channels", "samples", "n_latent"), [(64, 1000, 4), (3, 200, 10)])
def test_more_model_than_data_stays_finite(shared_data, channels, samples, n_latent):
    data = bf.read(shared_data / "eegmmidb" / "S005R03.edf", range(channels), 1000, 1000 + samples)
    fit = bf.fit(data, n_latent=n_latent, n_inputs=2, method=bf.EM(max_iter=300, tol=0))
    assert len(fit.objective) == 300 or "stopped at the last good one" in fit.message
    assert np.isfinite(fit.objective).all() and not fit.converged
    assert np.linalg.eigvalsh(fit.params.sigma1).min() > 0


@pytest.mark.filterwarnings("ignore::bayesfrac.BayesfracWarning")
@pytest.mark.parametrize("lags", [12, "auto"])
@pytest.mark.parametrize("kind", ["low-passed", "sines"])
def test_data_that_its_past_nearly_determines_is_fitted(kind, lags):
    rng = np.random.default_rng(0)
    if kind == "sines":
        sources = np.sin(np.outer(np.arange(3000), rng.uniform(0.05, 1, 6))) + 1e-7 * rng.standard_normal((3000, 6))
    else:
        sources = signal.sosfiltfilt(signal.butter(8, 0.3, output="sos"), rng.standard_normal((3000, 6)), axis=0)
    x = (sources @ (np.eye(6) + rng.standard_normal((6, 6))))[500:2500]
    fit = bf.fit(x[:1999], lags=lags, method=bf.EM(max_iter=10))
    assert len(fit.objective) == 10 and np.linalg.eigvalsh(fit.params.sigma1).min() > 0
    assert abs(fit.forecast(1)["mean"].values - x[-1]).max() < 0.05 * x.std()


def test_a_factorisation_that_fails_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(empirical_bayes, "diagonalise", lambda *_: np.linalg.cholesky([[-1.0]]))
    with pytest.raises(bf.DataError, match="too nearly singular"):
        bf.fit(np.random.default_rng(0).standard_normal((100, 2)))
