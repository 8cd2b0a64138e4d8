from dataclasses import replace

import numpy as np
import pytest

import bayesfrac as bf
from bayesfrac.analysis.predictive import log_densities
from bayesfrac.data.recording import as_recording
from bayesfrac.fitting import dispatch


@pytest.fixture
def short_refit(monkeypatch):
    """Cuts the last fit to the length of the held-out ones, which saves compiling it."""
    fit = dispatch.fit
    monkeypatch.setattr(dispatch, "fit", lambda recording, **options: fit(recording.to_xarray()[:1000], **options))


def test_select_finds_the_sparse_input_and_refits_to_all_the_data(series):
    result = bf.select(series, n_latent=0, n_inputs=[1, 0], folds=2)
    assert result.table.n_inputs.tolist() == [0, 1]
    assert result.table.chosen.tolist() == [False, True]
    assert result.best.inputs.shape == (2000, 1)
    assert result.best.attrs == series.attrs
    assert "1 unknown input" in repr(result)


def test_select_picks_nothing_on_white_noise(short_refit):
    noise = np.random.default_rng(0).standard_normal((2000, 3))
    best = bf.select(noise, n_latent=[0, 1], folds=2).best
    assert (best.params.n_latent, best.params.n_inputs) == (0, 0)


def test_select_finds_a_latent_node(short_refit):
    A = np.diag([-0.6, -0.5, -0.7, -0.1])
    A[:3, 3] = [0.9, -0.8, 0.7]
    x = bf.simulate(bf.Params([0.4, 0.5, 0.3, 1.0], A, n_latent=1), 2000).x
    assert bf.select(x, n_latent=[0, 1], folds=2).table.chosen.tolist() == [False, True]


def test_the_heavy_tailed_density_is_causal_and_integrates_to_one(fit, series):
    """Many short trials share a past and end in each point of a grid. One channel is missing at that step."""
    x, grid = series.values[:1000], np.sinh(np.linspace(-4.5, 4.5, 45))
    ends = np.array([[a, b, np.nan] for a in np.linspace(-6, 6, 13) for b in grid]) + x[3]
    recording = as_recording([x, *(np.vstack([x[:4], end]) for end in ends)])
    values = log_densities(fit, recording, np.arange(1000 + 5 * len(ends)) < 1000)[1000:].reshape(-1, 5)
    assert np.ptp(values[:, 3]) == 0
    along = np.exp(values[:, 4]).reshape(13, -1).sum(0)
    assert along @ np.hypot(1, grid) * 9 / 44 == pytest.approx(1, abs=0.02)


def test_without_inputs_the_density_is_the_exact_likelihood(fit):
    params = fit.params.replace(B=0 * fit.params.B)
    values = log_densities(replace(fit, params=params, warmup=0), fit.recording, np.ones(1000, bool))
    assert values.sum() == pytest.approx(bf.log_likelihood(params, fit.data))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"n_latent": []}, "is empty"), ({"n_inputs": [0.5]}, "whole"), ({"folds": 1}, "folds"), ({}, "held out")],
)
def test_select_names_what_is_wrong(series, options, message):
    with pytest.raises(bf.BayesfracError, match=message):
        bf.select(series[:40], **options)
