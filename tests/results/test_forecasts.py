"""Forecasts, backtests, streams and storage of one small fit with everything in it."""

from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from oracles import dense_conditional, psi, random_params

import bayesfrac as bf
from bayesfrac.dynamics.fractional import persistence
from bayesfrac.dynamics.precision import float64

NAMES = ["Fz", "Cz", "Pz"]


@pytest.fixture(scope="module")
def case():
    truth, rng = random_params(3, n=3, m=1, p=1, lags=2, k=1), np.random.default_rng(0)
    u, v = 12 * (rng.random((1200, 1)) < 0.02), rng.standard_normal((1200, 1))
    x = pd.DataFrame(bf.simulate(truth, 1200, u, known_inputs=v).x.values, columns=NAMES)
    return truth, x, v, bf.fit(x[:600], n_latent=1, n_inputs=1, lags=2, known_inputs=v[:600])


def test_the_effect_of_a_known_input_is_recovered(case):
    truth, _, _, fit = case
    np.testing.assert_allclose(fit.params.C[:3], truth.C[:3], atol=0.2)


@pytest.mark.parametrize("missing", [False, True])
def test_a_forecast_is_the_dense_conditional_with_inputs_as_noise(case, missing):
    _, x, v, fit = case
    fit, params, history = replace(fit, warmup=0), fit.params, x[:60].to_numpy(copy=True)
    if missing:
        history[-3:, 1] = history[20:30] = np.nan
    noise = np.pad(params.sigma1, (0, 1)) + np.diag([0, 0, 0, 1]) + params.B @ fit.input_cov @ params.B.T
    mean, sd = dense_conditional(params, np.vstack([history, np.full((5, 3), np.nan)]), None, v[:65], [noise] * 65)
    found = fit.forecast(5, history, 0.8, history_inputs=v[:60], known_inputs=v[60:65])
    assert fit.input_cov[0, 0] > 0
    np.testing.assert_allclose(found["mean"], mean[60:, :3], atol=2e-3)
    np.testing.assert_allclose(found["upper"] - found["mean"], 1.281552 * sd[60:, :3], rtol=1e-3)


def test_a_backtest_is_the_forecasts_of_its_origins(case):
    _, x, v, fit = case
    test = fit.backtest(x[:1198], start=600, known_inputs=v[:1198])
    assert test.origin.values.tolist() == list(range(600, 1195, 5))
    alone = fit.forecast(5, x[:900], history_inputs=v[:900], known_inputs=v[900:905])
    for name in ("mean", "lower", "upper"):
        np.testing.assert_allclose(test[name].sel(origin=900), alone[name], atol=1e-9)
    np.testing.assert_array_equal(test.observed.sel(origin=900), x[900:905])
    missed, centred = (test.observed - test["mean"]).values, test.observed.values - fit.params.mean
    np.testing.assert_allclose(test.error, np.sqrt((missed**2).sum((0, 1)) / (centred**2).sum((0, 1))))
    assert 0.85 < ((test.lower < test.observed) & (test.observed < test.upper)).mean() < 0.97


@pytest.mark.parametrize("later", [0.0, 1e12])
def test_data_after_an_origin_does_not_reach_its_forecast(case, later):
    _, x, v, fit = case
    if later == 0:  # zeros at the end count as padding, and the known inputs beside them are trimmed too
        v = np.where(np.arange(1200)[:, None] < 800, v, 0)
    changed = x.copy()
    changed[800:] *= later
    with pytest.warns() if later == 0 else np.errstate():
        after = fit.backtest(changed, start=600, known_inputs=v)
    before = fit.backtest(x, start=600, known_inputs=v)
    for name in ("mean", "upper"):
        np.testing.assert_array_equal(after[name].sel(origin=slice(800)), before[name].sel(origin=slice(800)))


def test_white_noise_cannot_be_forecast(case):
    x, v = np.random.default_rng(0).standard_normal((1200, 3)), case[2]
    fit = bf.fit(x[:600], n_latent=1, n_inputs=1, lags=2, known_inputs=v[:600])
    np.testing.assert_allclose(fit.backtest(x, start=600, known_inputs=v).error, 1, atol=0.03)


def test_scenarios_start_from_the_same_state(case):
    fit, pulse = case[3], np.eye(5)[1]
    rest, struck, again = (fit.forecast(5, known_inputs=v)["mean"].values for v in (0 * pulse, pulse, 0 * pulse))
    np.testing.assert_array_equal(rest, again)
    np.testing.assert_allclose((struck - rest)[:3], [[0, 0, 0], [0, 0, 0], fit.params.C[:3, 0]], atol=1e-12)
    with pytest.raises(bf.OptionError, match="known_inputs"):
        fit.forecast(5)


def test_history_is_matched_by_name(case):
    _, x, v, fit = case
    keywords = {"history_inputs": v[:700], "known_inputs": v[700:705]}
    xr.testing.assert_equal(fit.forecast(5, x[NAMES[::-1]][:700], **keywords), fit.forecast(5, x[:700], **keywords))
    with pytest.raises(bf.DataError, match="Pz"):
        fit.forecast(5, x[NAMES[:2]][:700], **keywords)


def test_history_in_other_units_is_refused(case):
    fit = replace(case[3], recording=replace(case[3].recording, units="uV"))
    with pytest.raises(bf.DataError, match="is in V"):
        fit.forecast(1, fit.data.assign_attrs(units="V"))


def test_reconstruction_is_the_naive_roll(case):
    _, x, v, fit = case
    params, z, u, true = fit.params, fit.latent.values, fit.inputs.values, x[:600].to_numpy() - fit.params.mean
    weights, rolled = psi(params.alpha[:3], 601), true.copy()
    before = true[0] * np.asarray(float64(persistence)(params.alpha[:3]))  # a constant past, whose difference is 0
    for start in range(fit.warmup, 600, 5):
        past = true.copy()
        for t in range(start, min(start + 5, 600)):
            drive = (
                params.A[:3] @ np.r_[past[t - 1], z[t - 1]] + params.A_lags[0] @ past[t - 2] + params.B[:3] @ u[t - 1]
            )
            drive += params.C[:3] @ (v[t - 1] - params.known_mean)
            rolled[t] = past[t] = drive + before - (weights[1 : t + 1] * (past[t - 1 :: -1] - before)).sum(0)
    expected = np.sqrt(((rolled - true) ** 2).sum(0) / (true[fit.warmup :] ** 2).sum(0))
    np.testing.assert_allclose(fit.reconstruction_error(), expected, rtol=1e-8)


def test_a_stream_equals_the_batch_filter(case):
    _, x, v, fit = case
    fit, values = replace(fit, warmup=0, input_cov=np.zeros((1, 1))), x[:300].to_numpy(copy=True)
    values[150:160, 0] = values[200, 1:] = np.nan
    stream = fit.stream()
    states = [stream.update(values[:140], v[:140]), *(stream.update(values[t], v[t]) for t in range(140, 170))]
    states = xr.concat([*states, stream.update(values[170:], v[170:300])], "time")
    batch = bf.estimate_states(fit.params, values, known_inputs=v[:300], smooth=False)
    np.testing.assert_allclose(states.z, batch.z, atol=1e-9)
    np.testing.assert_allclose(states.z_sd, batch.z_sd, atol=1e-9)
    expected = fit.forecast(5, values, history_inputs=v[:300], known_inputs=v[300:305])
    np.testing.assert_allclose(stream.forecast(5, known_inputs=v[300:305]).upper, expected.upper, atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_a_saved_fit_opens_whole(case, seed, tmp_path):
    fit, rng = case[3], np.random.default_rng(seed)
    trial = fit.recording.trials[0]
    times = [
        trial.time,
        trial.time / 160,
        np.datetime64("2020-01-01") + trial.time,
        np.datetime64(0, "ns") + trial.time,
    ]
    recording = replace(
        fit.recording,
        trials=(replace(trial, time=times[seed]),),
        channels=tuple(rng.permutation(["a/b", "µ <script>", "=1+1", "z0", " "])[:3].tolist()),
        sfreq=[None, 160.0][seed % 2],
    )
    params = random_params(seed, n=3, m=1, p=1, lags=2, k=1)
    fit = replace(fit, recording=recording, params=params, converged=bool(seed % 2), message=f"Stopped {seed}.")
    fit.save(tmp_path / "fit.nc")
    loaded = bf.load(tmp_path / "fit.nc")
    assert (loaded.params, loaded.converged, loaded.settings) == (fit.params, fit.converged, fit.settings)
    assert repr(loaded) == repr(fit)
    xr.testing.assert_identical(loaded.data, fit.data)
    xr.testing.assert_identical(loaded.latent, fit.latent)
    xr.testing.assert_identical(loaded.forecast(5, known_inputs=np.ones(5)), fit.forecast(5, known_inputs=np.ones(5)))


def test_files_that_cannot_be_loaded_say_why(case, tmp_path):
    case[3].save(path := tmp_path / "fit.nc")
    whole = path.read_bytes()
    xr.Dataset({"a": ("b", [1])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    value = whole.index(case[3].params.A.tobytes())
    for contents, cause in [
        (whole[: len(whole) // 2], "damaged"),
        (whole[:value] + bytes(8) + whole[value + 8 :], "damaged"),
        (b"", "damaged"),
        (b"time,a\n0,1\n", "not a bayesfrac fit"),
        ((tmp_path / "other.nc").read_bytes(), "not a bayesfrac fit"),
    ]:
        (tmp_path / "bad.nc").write_bytes(contents)
        with pytest.raises(bf.StorageError, match=cause):
            bf.load(tmp_path / "bad.nc")
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(bf.StorageError, match="newer"):
        bf.load(path)


def test_a_failed_save_leaves_the_old_file(case, tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "fit.nc").write_bytes(b"old")
    with pytest.raises(bf.StorageError, match="already exists"):
        case[3].save(path, overwrite=False)
    monkeypatch.setattr("os.fsync", fail)
    with pytest.raises(bf.StorageError, match="No space"):
        case[3].save(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"old"
