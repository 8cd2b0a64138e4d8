"""`discover`, as a user meets it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.signal import butter, lfilter, sosfiltfilt

import bayesfrac as bf
from bayesfrac.cli import main

NAMES = ["a", "<b>", "$c$", "d"]


def pairs(found, verdict="link"):
    return set(found.links.loc[found.links.verdict == verdict, ["source", "target"]].itertuples(index=False, name=None))


def sources(seed, poles, length=1500):
    noise = np.random.default_rng(seed).standard_normal((len(poles), length))
    return np.column_stack([lfilter([1], [1, -pole], one) for pole, one in zip(poles, noise, strict=True)])


def one_link(seed, length=1500):
    """Channel 0 lowers channel 1, two samples later."""
    x = sources(seed, (0.5, 0.2, -0.3), length)
    x[2:, 1] -= 0.4 * x[:-2, 0]
    return x


@pytest.fixture(scope="module")
def confounded():
    """a drives b, and a hidden cause reaches the channels after 0, 2, 1 and 0 samples.

    So b gets the cause at a second lag by way of a, which tells the form in which it acts.
    """
    *own, cause = sources(0, (0.3, 0.5, -0.2, 0.1, 0.85), 2500).T
    x = np.column_stack([one + 0.7 * np.roll(cause, delay) for one, delay in zip(own, (0, 2, 1, 0), strict=True)])
    x[1:, 1] += 0.35 * x[:-1, 0]
    return pd.DataFrame(x * [1, 1e3, 1e-3, 1], columns=NAMES)


@pytest.fixture(scope="module")
def found(confounded):
    return bf.discover(confounded, workers=1)


def test_a_hidden_cause_with_delays_is_no_link(found):
    assert pairs(found) == {("a", "<b>")}
    assert {("a", "$c$"), ("d", "$c$"), ("d", "<b>")} <= pairs(found, "hidden cause")
    assert found.links.iloc[0][["lag", "found"]].tolist() == [1, True] and found.links.strength[0] > 0.2
    assert len(found.links) == 12 and found.links.probability.is_monotonic_decreasing
    assert found.hidden[1] > 0.8 and found.hidden.sum() == pytest.approx(1)
    assert list(found.loadings.index) == NAMES and (found.loadings["z0"] > 0.5).all()
    assert found.converged and "1 of 12 possible links" in repr(found) and "add to the channels" in repr(found)


def test_its_mask_goes_to_a_fit(found, confounded):
    coupling = bf.fit(confounded, mask=found.mask).params.A11
    assert np.argwhere((coupling != 0) & ~np.eye(4, dtype=bool)).tolist() == [[1, 0]]


def test_it_is_saved_whole_drawn_and_reported(found, tmp_path):
    for original in (found, replace(found, loadings=found.loadings.iloc[:, :0])):
        original.save(tmp_path / "found.nc")
        loaded = bf.load(tmp_path / "found.nc")
        pd.testing.assert_frame_equal(loaded.links, original.links)
        pd.testing.assert_frame_equal(loaded.loadings, original.loadings)
        pd.testing.assert_series_equal(loaded.hidden, original.hidden)
        assert (repr(loaded), loaded.settings, loaded.channels) == (repr(found), found.settings, NAMES)
    ax = found.plot()
    assert ax.get_title("left").startswith("1 link found") and "z0" in [text.get_text() for text in ax.texts]
    page = bf.report(found, tmp_path / "found.html").read_text()
    assert "&lt;b&gt;" in page and "<b>" not in page and found.assumptions[0] in page


def test_mixed_sources_are_simultaneous():
    mixing = np.array([[1, 0.6, 0.3], [0.5, 1, 0.5], [0.3, 0.6, 1]])
    found = bf.discover(sources(1, (0.9, 0.3, -0.5)) @ mixing.T, workers=1)
    assert not found.links.found.any() and {("0", "1"), ("2", "1")} <= pairs(found, "simultaneous")


def test_skewed_errors_orient_a_simultaneous_pair():
    noise = np.random.default_rng(2).exponential(size=(3000, 2))
    x = lfilter([1], [1, -0.5], noise @ np.array([[1, 0.6], [0, 1]]), axis=0)
    links = bf.discover(x, workers=1).links
    assert not links.found.any()
    assert links.loc[links.leads_by_skew, ["source", "target"]].values.tolist() == [["0", "1"]]


def test_trials_gaps_and_workers_change_nothing_that_matters():
    x = one_link(3)
    x[np.random.default_rng(0).random(x.shape) < 0.05] = np.nan
    trials = [trial + 5 * index for index, trial in enumerate(np.split(x, 10))]
    alone, together = (bf.discover(trials, workers=workers).links for workers in (1, 2))
    assert alone.loc[alone.found, ["source", "lag"]].values.tolist() == [["0", 2]] and alone.strength[0] < 0
    pd.testing.assert_frame_equal(alone, together, atol=1e-6)


def test_a_filter_and_hum_are_noticed_and_make_no_link():
    time = np.arange(3000)[:, None]
    x = one_link(4, 3000) + 2 * np.sin(2 * np.pi * time / 9 + [0, -1, -2])
    with pytest.warns(bf.DataNotice) as caught:
        found = bf.discover(sosfiltfilt(butter(6, 0.6, output="sos"), x, axis=0), workers=1)
    said = " ".join(str(one.message) for one in caught)
    assert "filtered" in said and "rhythm of period 9" in said and found.settings["band"][0][1] < 0.35
    assert ("1", "0") not in pairs(found) and found.links.iloc[0][["source", "target"]].tolist() == ["0", "1"]


@pytest.mark.parametrize("pole", [0.0, 0.8])
def test_two_channels_that_a_cause_reaches_in_turn_are_not_called_linked(pole):
    *own, cause = sources(8, (0, 0, pole)).T
    links = bf.discover(np.column_stack([own[0] + cause, own[1] + np.roll(cause, 2)]), workers=1).links
    assert not links.found.any() and links.verdict[0] in ("undecided", "hidden cause")


def test_a_mask_rules_a_link_out():
    links = bf.discover(one_link(5)[:, :2], mask=[[1, 1], [0, 1]], workers=1).links
    assert links.set_index("source").probability["0"] == 0


@pytest.mark.parametrize(
    ("data", "keywords", "words"),
    [
        (np.random.default_rng(0).standard_normal((200, 33)), {}, "up to 32 channels.*check_links"),
        (one_link(0)[:, 0], {}, "at least two independent"),
        (one_link(0).reshape(-1, 5, 3), {}, "at least 8 samples"),
        (one_link(0), {"fdr": 5}, "between 0 and 1"),
        (one_link(0), {"center": "none"}, "center must be"),
    ],
)
def test_what_cannot_work_is_refused_by_name(data, keywords, words):
    with pytest.raises(bf.BayesfracError, match=words):
        bf.discover(data, **keywords)


def test_the_command_prints_saves_and_reports(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(one_link(6), columns=["rain", "river", "wind"]).to_csv("run.csv", index=False)
    result = CliRunner().invoke(main, "discover run.csv --fdr 0.1 --workers 1 --out found.nc --plot network.png")
    assert result.exit_code == 0 and "1 of 6 possible links found, at a false discovery rate of 10%" in result.output
    assert pairs(bf.load("found.nc")) == {("rain", "river")} and (tmp_path / "network.png").exists()
    assert CliRunner().invoke(main, "report found.nc").exit_code == 0 and (tmp_path / "found.html").exists()
    assert "holds a discovery" in CliRunner().invoke(main, "forecast found.nc").output


def test_a_batch_discovers_and_resumes(tmp_path):
    recordings = {"linked": one_link(7), "apart": sources(7, (0.5, 0.2))}
    table = bf.batch(recordings, tmp_path, discover=True, fdr=0.1, workers=1)
    assert table[["status", "n_links"]].values.tolist() == [["fitted", 1], ["fitted", 0]]
    assert bf.batch(recordings, tmp_path, discover=True, fdr=0.1, workers=1).status.tolist() == ["reused"] * 2
    with pytest.raises(bf.OptionError, match="with discover has no keyword n_latent"):
        bf.batch(recordings, tmp_path, discover=True, n_latent=1)
