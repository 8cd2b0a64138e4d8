"""Hard EM through `bf.fit`."""

import os
import subprocess
import sys
from itertools import islice

import numpy as np
import pytest
from statsmodels.tsa.api import VAR
from systems import benchmark_network, explained_variance, spike_scores

import bayesfrac as bf
from bayesfrac.inference.em import loop
from bayesfrac.inference.em.theorem1 import Theorem1

MODEL = {"n_latent": 2, "n_inputs": 2}


@pytest.fixture(scope="module")
def spiky():
    truth, data = benchmark_network(0, spikes=True)
    return truth, data.x.values, bf.fit(data.x.values, **MODEL)


def test_defaults_find_the_spikes_and_the_latent_states():
    scores = []
    for seed in range(10):
        data = benchmark_network(seed, spikes=True)[1]
        fit = bf.fit(data.x, **MODEL)
        assert fit.converged
        scores.append([*spike_scores(data.u, fit.inputs), explained_variance(data.z, fit.latent)])
    assert (np.median(scores, axis=0) >= [0.9, 0.9, 0.5]).all()


@pytest.mark.parametrize("seed", range(3))
def test_units_and_offsets_change_nothing(spiky, seed):
    _, x, fit = spiky
    rng = np.random.default_rng(seed)
    scale, shift = [(1e-6, 0), (1, 1e6), (10 ** rng.uniform(-6, 6, 6), 0)][seed]
    other = bf.fit(x * scale + shift, **MODEL)
    np.testing.assert_allclose(other.params.alpha, fit.params.alpha, atol=1e-5)
    for name in ("mean", "upper"):
        np.testing.assert_allclose((other.forecast(5)[name] - shift) / scale, fit.forecast(5)[name], atol=1e-4)


def test_restarts_repeat_with_the_seed_and_keep_the_best(spiky):
    _, x, fit = spiky
    first, second = (bf.fit(x, method=bf.EM(restarts=2), seed=5, **MODEL) for _ in range(2))
    assert first.params == second.params
    assert first.objective.max() >= fit.objective.max()


def test_structure_and_fixed_orders_are_kept(spiky):
    mask = np.random.default_rng(0).random((6, 6)) < 0.5
    fit = bf.fit(spiky[1], mask=mask, feedback=False, latent_alpha=[0.6, 1.0], **MODEL)
    assert not fit.params.A11[~mask].any() and fit.params.A11[mask].all() and not fit.params.A21.any()
    assert fit.params.alpha[6:].tolist() == [0.6, 1.0]


def test_a_fit_starts_from_given_params(spiky):
    truth, x, _ = spiky
    with pytest.warns(bf.ConvergenceWarning, match="limit of 1 iterations"):
        fit = bf.fit(x, init=truth, method=bf.EM(max_iter=1), **MODEL)
    np.testing.assert_allclose(fit.params.A, truth.A, atol=1e-12)
    assert not fit.converged
    with pytest.raises(bf.OptionError, match="n_latent = 2"):
        bf.fit(x, init=truth)


@pytest.mark.parametrize("noise", ["diagonal", "isotropic"])
def test_noise_has_its_shape_in_the_datas_units(spiky, noise):
    sigma = bf.fit(spiky[1][:, :2] * [1, 3], noise=noise).params.sigma1
    assert sigma[0, 1] == 0 and np.isclose(sigma[0, 0], sigma[1, 1]) == (noise == "isotropic")


def test_orders_of_zero_give_a_var(spiky):
    x = spiky[1][:, :2]
    fit = bf.fit(x, alpha=0, lags=3, method=bf.EM(shrinkage=0))
    expected = VAR(x - x.mean(0)).fit(3, trend="n")
    np.testing.assert_allclose([fit.params.A, *fit.params.A_lags], expected.coefs, atol=1e-7)
    np.testing.assert_allclose(fit.forecast(5)["mean"], expected.forecast(x[-3:] - x.mean(0), 5) + x.mean(0), atol=1e-6)


def test_auto_lags_find_a_rhythm():
    rhythm = bf.Params([0, 0], np.zeros((2, 2)), A_lags=[np.zeros((2, 2)), 0.8 * np.eye(2)])
    assert 3 <= bf.fit(bf.simulate(rhythm, 2000).x, lags="auto").settings["lags"] <= 4


def test_the_start_of_a_recording_is_no_outlier(spiky):
    x = bf.simulate(spiky[0], 4000, seed=1).x.values
    start = abs(x).sum(1)[:2000].argmax()
    fit = bf.fit(x[start : start + 2000], **MODEL)
    assert not fit.inputs[:10].any()


def test_nile_minima(shared_data):
    path = shared_data / "tables" / "nile_minima.csv"
    fit = bf.fit(path, lags=0)
    assert fit.params.alpha[0] == pytest.approx(0.40, abs=0.03) and fit.params.A[0, 0] == 0
    assert bf.estimate_order(path).item() == pytest.approx(fit.params.alpha[0], abs=0.01)
    assert fit.forecast(2).time.values.tolist() == [1285, 1286]


@pytest.mark.parametrize("order", [0.3, 0.8, 1.3, 1.7])
def test_a_wandering_channel_keeps_its_order_though_it_is_centred(order):
    x = bf.simulate(bf.Params([order], [[0]]), 663).x + 50
    assert bf.fit(x, lags=0).params.alpha[0] == pytest.approx(order, abs=0.08)


@pytest.mark.parametrize("sums", [0, 1, 2])
def test_summed_noise_has_a_whole_order(sums):
    x = np.random.default_rng(sums).standard_normal(663)
    for _ in range(sums):
        x = x.cumsum()
    assert bf.fit(x, lags=0).params.alpha[0] == pytest.approx(sums, abs=0.1)


def test_an_order_at_its_bound_is_reported():
    x = np.random.default_rng(0).standard_normal(663).cumsum().cumsum().cumsum()
    with pytest.warns(bf.ConvergenceWarning, match="met a bound"):
        assert "met a bound" in bf.fit(x, lags=0).notices[-1]


@pytest.mark.filterwarnings("ignore::bayesfrac.ConvergenceWarning")
def test_paper_settings_give_the_first_column_of_table_two(shared_data):
    data = bf.read(shared_data / "eegmmidb" / "S001R05.edf", range(21), 671, 1321)
    x, hidden = data[:, :12], bf.estimate_order(data[:, 12:], "haar")
    without = bf.fit(x, n_inputs=6, method=bf.EM.paper())
    fit = bf.fit(x, n_latent=9, n_inputs=6, latent_alpha=hidden, method=bf.EM.paper())
    assert 100 * without.reconstruction_error().mean() == pytest.approx(10.51, abs=1.5)
    assert 100 * fit.reconstruction_error().mean() <= 6.07
    assert fit.params.memory == 20 and len(fit.objective) == 14 and not fit.converged


def break_at(monkeypatch, iteration, fault):
    """Raise `fault` in place of that iteration."""
    ascent = loop.ascent

    def faulty(start):
        yield from islice(ascent(start), iteration - 1)
        raise fault

    monkeypatch.setattr(loop, "ascent", faulty)


def test_the_same_call_gives_the_same_fit(spiky):
    fit = bf.fit(spiky[1], **MODEL)
    np.testing.assert_array_equal(fit.objective, spiky[2].objective)
    np.testing.assert_array_equal(fit.params.A, spiky[2].params.A)


def test_the_objective_never_falls(spiky):
    assert (np.diff(spiky[2].objective) >= 0).all() and spiky[2].objective[-1] > spiky[2].objective[1]


def test_a_falling_objective_is_not_convergence(spiky, monkeypatch):
    monkeypatch.setattr(Theorem1, "moved", lambda step, change, moved=Theorem1.moved: moved(step, -change))
    with pytest.warns(bf.ConvergenceWarning, match="objective fell"):
        assert not bf.fit(spiky[1], **MODEL).converged


def test_em_stops_at_the_first_ten_iterations_without_gain(spiky):
    records = np.maximum.accumulate(spiky[2].objective)
    stalled = records[10:] - records[:-10] < 10 * bf.EM().tol
    assert stalled[-1] and not stalled[:-1].any()


def test_ctrl_c_keeps_the_best_fit_so_far(spiky, monkeypatch):
    break_at(monkeypatch, 6, KeyboardInterrupt)
    with pytest.warns(bf.ConvergenceWarning, match="Interrupted"):
        fit = bf.fit(spiky[1], **MODEL)
    np.testing.assert_array_equal(fit.objective, spiky[2].objective[:5])
    assert fit.interrupted and not fit.converged and np.isfinite(fit.forecast(5)["mean"]).all()


def test_an_iteration_that_is_not_finite_stops_at_the_last_good_fit(spiky, monkeypatch):
    break_at(monkeypatch, 4, FloatingPointError)
    with pytest.warns(bf.ConvergenceWarning, match="Iteration 4 was not finite"):
        fit = bf.fit(spiky[1], **MODEL)
    assert not fit.converged and len(fit.objective) == 3


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"n_latent": -1}, "n_latent"),
        ({"n_latent": 10**6}, "limit"),
        ({"n_inputs": 7}, "at most 6"),
        ({"lags": "many"}, "lags"),
        ({"noise": "pink"}, "noise"),
        ({"alpha": [0.5, 0.5]}, "alpha"),
        ({"mask": np.ones((2, 2))}, "mask"),
        ({"method": "gibbs"}, "method"),
        ({"priors": {"order": None}}, "EM takes no priors"),
    ],
)
def test_bad_options_are_refused_by_name(spiky, keywords, cause):
    with pytest.raises(bf.OptionError, match=cause):
        bf.fit(spiky[1], **keywords)


def test_a_float32_process_gets_the_same_fit_and_keeps_its_settings(spiky, tmp_path):
    np.save(tmp_path / "x.npy", spiky[1])
    script = """
import os, warnings, jax, numpy as np
jax.numpy.ones(1)
before = dict(jax.config.values), dict(os.environ), list(warnings.filters)
import bayesfrac as bf
assert (dict(jax.config.values), dict(os.environ), list(warnings.filters)) == before
fit = bf.fit(np.load("x.npy"), n_latent=2, n_inputs=2)
np.save("mean.npy", fit.forecast(5)["mean"])
assert dict(jax.config.values) == before[0] and jax.numpy.ones(1).dtype == np.float32
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env={**os.environ, "JAX_ENABLE_X64": "0"}, check=True)
    import jax

    with jax.enable_x64(True):
        expected = bf.fit(spiky[1], **MODEL).forecast(5)["mean"]
    np.testing.assert_allclose(np.load(tmp_path / "mean.npy"), expected, rtol=1e-10)
