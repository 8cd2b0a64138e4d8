from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import signal
from small_network import LENGTH, NAMES, recording

import bayesfrac as bf
from bayesfrac.batches import windows

CHANGE = 1000


def switching(seed):
    """The link from C3 to Cz goes from 0 to 0.5 at `CHANGE`. Both parts have the same noise."""
    return pd.concat([recording(seed, 0.0, 2000)[:CHANGE], recording(seed, 0.5, 2000)[CHANGE:]])


@pytest.mark.parametrize("seed", range(3))
def test_a_change_in_coupling_is_found_to_within_one_window(seed):
    result = bf.sliding_windows(switching(seed), LENGTH, 50)
    link = result["coupling"].sel(source="C3", target="Cz").values
    misfits = [link[:k].var() * k + link[k:].var() * (len(link) - k) for k in range(1, len(link))]
    assert abs(result["time"].values[1 + np.argmin(misfits)] - CHANGE) <= LENGTH / 2
    assert link[result["stop"] <= CHANGE].mean() == pytest.approx(0, abs=0.1)
    assert link[result["start"] >= CHANGE].mean() == pytest.approx(0.5, abs=0.1)
    assert abs(result["coupling"].sel(source="Cz", target="C3").mean()) < 0.1 and result["converged"].all()


def test_windows_stay_within_trials_and_start_warm(monkeypatch):
    trials, fit, starts = [recording(0, length=620), recording(1, length=100), recording(2)], windows.fit_quietly, []
    alone = bf.fit(trials[0][:LENGTH])
    monkeypatch.setattr(windows, "fit_quietly", lambda data, **k: starts.append(k.get("init")) or fit(data, **k))
    with pytest.warns(bf.DataNotice, match="1 of the 3 trials"):
        result = bf.sliding_windows(trials, LENGTH)
    assert result["start"].values.tolist() == [0, 150, 300, 0] and result["trial"].values.tolist() == list("0002")
    assert starts[0] is None and starts[1] == alone.params
    np.testing.assert_allclose(result["coupling"][0], alone.coupling)


def test_a_poor_optimum_is_not_handed_on():
    """From an order near 0, EM explains a very smooth signal by self-coupling alone, and stays there."""
    trials = [bf.simulate(bf.Params([order] * 3, -0.05 * np.eye(3)), 2 * LENGTH)["x"] for order in (0.0, 1.6)]
    result = bf.sliding_windows(trials, LENGTH, LENGTH)
    np.testing.assert_allclose(result["orders"][2:], 1.6, atol=0.2)


@pytest.mark.parametrize("latent_alpha", [None, [0.6, 0.8, 1.0]])
def test_latent_nodes_keep_their_sign_and_order(monkeypatch, latent_alpha):
    rng, base = np.random.default_rng(0), bf.fit(recording(0))
    A, alpha = rng.normal(size=(6, 6)), np.array([0.1, 0.2, 0.3, 0.6, 0.8, 1.0])

    def scrambled(data, init=None, **keywords):
        order, signs = np.arange(6), np.ones(6)
        if init is not None:
            order[3:], signs[3:] = 3 + (np.arange(3) if latent_alpha else rng.permutation(3)), rng.choice([-1, 1], 3)
        moved = (A + rng.normal(0, 0.01, A.shape))[np.ix_(order, order)] * np.outer(signs, signs)
        return replace(base, params=bf.Params(alpha[order], moved, n_latent=3))

    monkeypatch.setattr(windows, "fit_quietly", scrambled)
    result = bf.sliding_windows(switching(0), LENGTH, n_latent=3, latent_alpha=latent_alpha)
    assert result["node"].values.tolist() == [*NAMES, "z0", "z1", "z2"]
    assert (result["orders"] == alpha).all() and abs(result["coupling"] - A).max() < 0.05


def test_a_window_that_cannot_be_fitted_is_marked_and_plotted():
    data = recording(0, length=3 * LENGTH)
    data.iloc[LENGTH : 2 * LENGTH, 1] = np.nan
    with pytest.warns(bf.ConvergenceWarning, match="1 of 3 windows"):
        result = bf.sliding_windows(data, LENGTH, LENGTH)
    assert result["converged"].values.tolist() == [True, False, True] and "no values" in result["message"].item(1)
    assert np.isnan(result["orders"].values).all(1).tolist() == [False, True, False]
    orders, _ = bf.plots.sliding_windows(result, fig=Figure()).axes
    assert [text.get_text() for text in orders.get_legend().get_texts()] == [*NAMES, "not converged"]


def test_the_plot_shows_the_changing_link_in_its_direction():
    figure = bf.plots.sliding_windows(bf.sliding_windows(switching(0), LENGTH), links=1, fig=Figure())
    assert [text.get_text() for text in figure.axes[1].get_legend().get_texts()] == ["C3 → Cz"]


@pytest.mark.parametrize(
    ("window", "step", "words"),
    [(1000, None, "Shorten the window"), (20, None, "Too few samples"), (2.5, None, "in samples"), (100, 0, "step")],
)
def test_bad_windows_are_refused(window, step, words):
    with pytest.raises(bf.BayesfracError, match=words):
        bf.sliding_windows(recording(0), window, step)


def test_a_cycle_and_an_evoked_response_are_taken_from_all_the_data():
    plain = [recording(seed) for seed in range(4)]
    bump = 20 * np.sin(np.arange(LENGTH) / 9)[:, None]
    with_bump = bf.sliding_windows([trial + bump for trial in plain], LENGTH, evoked=True)
    np.testing.assert_allclose(
        with_bump["coupling"], bf.sliding_windows(plain, LENGTH, evoked=True)["coupling"], atol=1e-3
    )

    cycle = 50 * np.sin(2 * np.pi * np.arange(4 * LENGTH) / 400)[:, None]
    result = bf.sliding_windows(recording(0, length=4 * LENGTH) + cycle, LENGTH, LENGTH, period=400)
    assert abs(result["coupling"].sel(source="Cz", target="C3")).max() < 0.15


def test_a_filter_is_warned_of_once():
    filtered = signal.sosfiltfilt(signal.butter(8, 0.3, output="sos"), recording(0, length=4000), axis=0)
    with pytest.warns(bf.BayesfracWarning) as caught:
        bf.sliding_windows(filtered, 1000, 1000)
    about_filter = [str(warning.message) for warning in caught if "filtered" in str(warning.message)]
    assert len(about_filter) == 1 and about_filter[0].startswith("In 4 of 4 windows")


def test_windows_locked_to_an_event_pool_the_trials_and_give_intervals_at_every_lag():
    x = np.random.default_rng(0).normal(size=(30, 80, 2))
    x[:, 40:, 1] += 0.5 * x[:, 38:-2, 0]
    result = bf.sliding_windows(x, 40, 40, locked=True, level=0.99, lags=2)
    link, truth = result.sel(source="0", target="1"), np.array([[0, 0], [0, 0.5]])
    assert result["time"].values.tolist() == [20, 60]
    assert ((link["lagged_lower"] < truth) & (truth < link["lagged_upper"])).all()
    assert np.allclose(link["lagged_upper"] - link["lagged_coupling"], 2.58 / np.sqrt(30 * 37), rtol=0.35)
    assert (result["orders_lower"] < result["orders_upper"]).all()
    with pytest.raises(bf.DataError, match="pools trials"):
        bf.sliding_windows(x[0], 40, locked=True)
