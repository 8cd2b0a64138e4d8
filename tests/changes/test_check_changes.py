"""`check_changes`, its plot and command, and the checks that name a change."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from small_network import recording

import bayesfrac as bf
from bayesfrac.changes.regression import _score_statistics
from bayesfrac.changes.statistics import supremum_p
from bayesfrac.cli import main
from bayesfrac.results.change_check import change_check


def joined(*links, length=600):
    return pd.concat([recording(seed, link, length) for seed, link in enumerate(links)], ignore_index=True)


def found(data, **keywords):
    table = bf.check_changes(bf.fit(data, **keywords))
    return table[table["found"]].sort_values("sample")


@pytest.fixture(scope="module")
def flipped():
    return bf.fit((joined(0.4, -0.4) * [1, 1, 10]).set_axis(pd.date_range("2020", periods=1200)))


def test_a_link_that_flips_is_named_dated_and_sized(flipped):
    table = bf.check_changes(flipped)
    assert " ".join(table) == "kind source target sample time earliest latest before after p found"
    (row,) = table[table["found"]].itertuples()
    assert (row.kind, row.source, row.target) == ("link", "C3", "Cz")
    assert row.earliest <= 600 <= row.latest < row.earliest + 60
    assert row.time == flipped.data.time.values[row.sample]
    assert [row.before, row.after] == pytest.approx([4, -4], abs=1)
    assert table["kind"].value_counts().to_dict() == {"link": 6, "dynamics": 3, "noise": 3, "level": 3}


def test_the_other_checks_name_it(flipped):
    with pytest.warns(bf.BayesfracWarning, match="the link C3->Cz near sample"):
        bf.check_links(flipped)
    check = change_check(flipped)
    assert not check.passed and "C3->Cz" in check.finding
    assert change_check(bf.fit(recording(0))).passed


def test_a_link_may_change_twice_across_trials_and_gaps():
    trials = [recording(seed, link, 500) for seed, link in enumerate([0, 0.5, 0.5, 0])]
    trials[1].iloc[100:140, 2] = np.nan
    rows = found(trials)
    assert rows["kind"].tolist() == ["link"] * 2
    assert rows["sample"].tolist() == pytest.approx([500, 1500], abs=40)
    assert rows["after"].tolist() == pytest.approx([0.5, 0], abs=0.12)


@pytest.mark.parametrize("size", [2, 20])
def test_a_shared_step_is_a_level_and_no_link(size):
    rows = found(recording(3, 0.4, 1200) + 5 + size * (np.arange(1200) >= 700)[:, None])
    assert rows["kind"].tolist() == ["level"] * 3
    assert rows["sample"].tolist() == pytest.approx([700] * 3, abs=15)
    assert np.allclose(rows[["before", "after"]], [5, 5 + size], atol=0.4)


def test_noise_and_dynamics_are_told_from_links():
    A = np.array([[-0.5, 0, 0], [0, -0.5, 0], [0.4, 0, -0.5]])
    later = bf.Params([0.4, 0.6, 0.5], A + np.diag([0, -0.6, 0]), sigma1=np.diag([4.0, 1, 1]))
    parts = [bf.simulate(one, 800, seed=seed).x.values for seed, one in enumerate([bf.Params(later.alpha, A), later])]
    rows = found(np.concatenate(parts)).set_index("kind")
    assert rows["target"].to_dict() == {"noise": "0", "dynamics": "1"}
    assert rows.loc["noise", ["before", "after"]].tolist() == pytest.approx([1, 2], rel=0.1)
    assert rows.loc["dynamics", ["before", "after"]].tolist() == pytest.approx([0.1, -0.5], abs=0.12)


def test_long_memory_that_wanders_is_no_change():
    params = bf.Params([0.45, 0.8, 1.0], np.zeros((3, 3)))
    assert sum(len(found(bf.simulate(params, 1000, seed=seed).x)) > 0 for seed in range(10)) <= 1


def test_the_tail_is_that_of_the_largest_chi_square():
    walks, share = np.random.default_rng(0).normal(size=(2, 3000, 500)).cumsum(-1), np.arange(1, 501) / 500
    squares = ((walks - share * walks[..., -1:]) ** 2).sum(0)[:, 50:450] / (500 * share * (1 - share))[50:450]
    assert supremum_p(np.quantile(squares.max(1), 0.95), 2, 0.1) == pytest.approx(0.06, abs=0.015)


def test_the_statistic_is_the_robust_score_test_of_a_step():
    rng = np.random.default_rng(0)
    u, errors = rng.normal(size=(40, 2)), rng.normal(size=(40, 1))
    outer = u[:, :, None] * u[:, None]
    statistics = _score_statistics(u * errors, outer, outer * errors[..., None] ** 2, np.eye(2), 5)
    step = u * (np.arange(40) >= 12)[:, None]
    scores = (step - u @ np.linalg.lstsq(u, step)[0]) * errors
    assert statistics[12 - 5] == pytest.approx(scores.sum(0) @ np.linalg.solve(scores.T @ scores, scores.sum(0)))


def test_what_cannot_be_searched_is_refused(flipped):
    with pytest.raises(bf.DataError, match="Too few samples to look for changes"):
        bf.check_changes(bf.fit(recording(0, length=60)))
    with pytest.raises(bf.OptionError, match="Expected a fit"):
        bf.check_changes(flipped.data)


def test_the_plot_and_the_command_show_it(flipped, tmp_path):
    assert [text.get_text().strip() for text in flipped.plot("changes").texts] == ["from C3"]
    flipped.save(tmp_path / "fit.nc")
    result = CliRunner().invoke(main, ["changes", str(tmp_path / "fit.nc"), "--out", str(tmp_path / "changes.csv")])
    assert "Changes found: 1," in result.output
    assert pd.read_csv(tmp_path / "changes.csv")["found"].sum() == 1
