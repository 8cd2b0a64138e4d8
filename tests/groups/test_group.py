"""`group` from end to end. The cohorts have two shapes, so that little is compiled."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from matplotlib.figure import Figure
from small_network import NAMES, recording

import bayesfrac as bf
from bayesfrac.cli import main
from bayesfrac.groups.order_posterior import has_two_peaks
from bayesfrac.results.arviz_adapter import arviz

AGES = np.array([20, 70, 30, 60, 40, 50])
LINKS = 0.2 + 0.005 * (AGES - 45)
CHANGE = 0.2
ORDERS = [0.4, 0.6, 0.5]
DESIGN = {"subjects": np.repeat(list("abcdef"), 2), "conditions": ["rest", "<b>move"] * 6, "covariates": {"age": AGES}}
LINK = {"source": "C3", "target": "Cz"}


@pytest.fixture(scope="module")
def recordings():
    links = np.ravel([LINKS, LINKS + CHANGE], "F")
    return [recording(seed, link, length=600) for seed, link in enumerate(links)]


@pytest.fixture(scope="module")
def fits(recordings):
    return [bf.fit(x, alpha=ORDERS) for x in recordings]


@pytest.fixture(scope="module")
def study(fits):
    return bf.group(fits, **DESIGN)


def with_data(fits, **changed):
    """The fits, with those of some subjects made anew from changed data."""
    names = DESIGN["subjects"]
    return [
        refit(changed[name](fit.data.to_pandas())) if name in changed else fit
        for name, fit in zip(names, fits, strict=True)
    ]


def refit(x):
    return bf.fit(x, alpha=[ORDERS[[name.lower() for name in NAMES].index(name.lower())] for name in x])


def found(effect):
    links = bf.check_links(effect)
    return links[links["found"]][["source", "target"]].to_numpy().tolist()


def test_the_population_its_change_and_its_slope_are_found(study):
    assert study.converged and not study.notices
    for effect, truth in [
        (study, 0.2 + CHANGE / 2),
        (study.contrast("rest"), 0.2),
        (study.contrast("<b>move", "rest"), CHANGE),
        (study.contrast("age"), 0.005),
    ]:
        row = effect.summary(0.99).loc["coupling[C3->Cz]"]
        assert row["lower"] < truth < row["upper"] and row["sd"] < truth / 4
        assert effect.coupling.sel(LINK) == row["mean"]
        assert found(effect) == [["C3", "Cz"]]
    assert bf.check_links(study.contrast("rest", "<b>move"))["strength"][0] < 0
    np.testing.assert_allclose(np.diag(study.coupling), -0.5, atol=0.04)


def test_a_link_and_its_change_are_directed_and_stay_so_when_saved(study, tmp_path):
    study.save(tmp_path / "group.nc")
    opened = bf.load(tmp_path / "group.nc")
    for effect in (opened, opened.contrast("<b>move", "rest")):
        links = bf.check_links(effect)
        assert links.loc[links["directed"], ["source", "target"]].values.tolist() == [["C3", "Cz"]]


def test_mixing_that_all_subjects_share_is_named_and_not_directed():
    sources = bf.Params(ORDERS, np.diag([0.0, -0.9, -0.5]))
    mixing = np.eye(3) + 0.8 * np.roll(np.eye(3), 1, 0)
    mixed = (pd.DataFrame(bf.simulate(sources, 600, seed=seed).x.values @ mixing, columns=NAMES) for seed in range(12))
    with pytest.warns(bf.BayesfracWarning, match="look mixed"):
        links = bf.check_links(bf.group(map(refit, mixed), **DESIGN))
    assert links["found"].sum() >= 4 and not links["directed"].any()


def test_subjects_come_nearer_the_truth(study, fits):
    truth = np.tile(-0.5 * np.eye(3), (6, 1, 1))
    truth[:, 2, 0] = LINKS + CHANGE / 2
    separate = np.array([fit.params.A for fit in fits]).reshape(6, 2, 3, 3).mean(1)
    assert study.subject_coupling.dims == ("subject", "target", "source")
    assert np.std(study.subject_coupling.values - truth) < 0.75 * np.std(separate - truth)


def test_estimated_orders_are_pooled_with_the_own_coupling(recordings):
    study = bf.group((bf.fit(x, method=bf.EM(shrinkage=0)) for x in recordings), **DESIGN)
    rows = study.summary(0.99)
    truth = np.r_[ORDERS, -0.5]
    assert (rows["lower"][:4] < truth).all() and (truth < rows["upper"][:4]).all() and (rows["sd"][:4] < 0.25).all()
    np.testing.assert_allclose(np.diag(study.coupling) + study.orders, np.add(ORDERS, -0.5), atol=0.04)
    assert study.subject_orders.shape == (6, 3)


def test_gains_spelling_and_order_of_channels_change_nothing(study, fits):
    changed = with_data(fits, b=lambda x: (x * [1e-6, 3e-4, 2e-7]).iloc[:, ::-1].rename(columns=str.upper))
    other = bf.group(changed, **DESIGN)
    np.testing.assert_allclose(*(bf.check_links(one)[["p", "strength"]] for one in (study, other)), rtol=0.02)
    np.testing.assert_allclose(other.subject_coupling, study.subject_coupling, atol=0.015)
    assert not other.notices


def test_a_channel_that_is_lacking_or_alone_is_named(study, fits):
    with pytest.warns(bf.DataNotice, match=r"lack channels.*fit 2 \(=1\+1\)"):
        other = bf.group(with_data(fits, b=lambda x: x[["C3", "Cz"]]), **DESIGN)
    assert other.channels == NAMES and np.isfinite(other.subject_coupling).all()
    assert other.coupling.sel(LINK).item() == pytest.approx(study.coupling.sel(LINK).item(), abs=0.01)

    wide = bf.fit(fits[0].data.to_pandas().assign(Oz=recording(99, length=600)["Cz"]), alpha=[*ORDERS, 0.5])
    with pytest.warns(bf.DataNotice, match="Too few subjects have Oz"):
        assert bf.group([wide, *fits[1:]], **DESIGN).channels == NAMES


def test_outlying_and_unconverged_fits_are_named_and_do_little_harm(study, fits):
    other = bf.Params(ORDERS, [[-0.9, 0.5, 0], [-0.5, -0.9, 0.4], [-0.4, 0.3, -0.9]])
    runs = (bf.simulate(other, 600, seed=seed)["x"].values for seed in range(2))
    changed = with_data(fits, e=lambda x: pd.DataFrame(next(runs), columns=NAMES))
    changed[0] = replace(changed[0], converged=False)
    with pytest.warns(bf.DataNotice):
        odd = bf.group(changed, **DESIGN)
    assert "did not converge" in odd.notices[0] and "fit 0" in odd.notices[0]
    assert odd.fits.query("outlying")["name"].tolist() == ["fit 8", "fit 9"] and "fit 8, fit 9" in odd.notices[1]
    np.testing.assert_allclose(odd.coupling, study.coupling, atol=0.04)


def test_two_groups_differ_at_a_later_lag():
    rng = np.random.default_rng(0)
    later = np.r_[rng.normal(0.25, 0.06, 7), rng.normal(0, 0.06, 7)]
    systems = [bf.Params([0.5, 0.5], -0.5 * np.eye(2), A_lags=[[[0, 0], [link, 0]]]) for link in later]
    mask = [[1, 0], [1, 1]]
    fits = [bf.fit(bf.simulate(one, 600, seed=seed), lags=2, alpha=0.5, mask=mask) for seed, one in enumerate(systems)]
    difference = bf.group(fits, conditions=["ill"] * 7 + ["well"] * 7).contrast("ill", "well")
    links = bf.check_links(difference)
    assert links[["source", "target", "found"]].to_numpy().tolist() == [["0", "1", True]]
    np.testing.assert_allclose(
        difference.lagged_coupling[1], [[0, 0], [later[:7].mean() - later[7:].mean(), 0]], atol=0.06
    )


@pytest.mark.parametrize(
    ("odd", "words"),
    [
        (lambda x: bf.fit(x, alpha=ORDERS, lags=2), "odd was fitted with lags 2, but usual with lags 1"),
        (lambda x: bf.fit(x.set_axis(pd.to_timedelta(x.index, "s")), alpha=ORDERS), "odd is sampled at 1 Hz"),
        (lambda x: bf.fit(x), "alpha estimated"),
        (lambda x: bf.fit(x, alpha=0.9), "odd had another alpha"),
        (lambda x: bf.fit(x, alpha=ORDERS, mask=np.eye(3)), "odd had another mask"),
        (lambda x: bf.fit(x.to_numpy(), alpha=ORDERS), "odd share no channel"),
        (lambda x: x, "odd is DataFrame, not a fit"),
    ],
)
def test_fits_that_differ_are_refused_by_name(fits, recordings, odd, words):
    with pytest.raises(bf.BayesfracError, match=words):
        bf.group({"usual": fits[0], "second": fits[1], "odd": odd(recordings[2])})


@pytest.mark.parametrize(("a", "b", "words"), [("run", "rest", "no condition run"), ("rest", "rest", "Both sides")])
def test_bad_contrasts_are_refused(study, a, b, words):
    with pytest.raises(bf.OptionError, match=words):
        study.contrast(a, b)


def test_it_is_saved_whole_and_opens_in_arviz(study, tmp_path):
    study.save(tmp_path / "group.nc")
    loaded = bf.load(tmp_path / "group.nc")
    assert repr(loaded) == repr(study)
    xr.testing.assert_identical(loaded.by_subject, study.by_subject)
    pd.testing.assert_frame_equal(*(bf.check_links(one.contrast("age")) for one in (loaded, study)))
    rows = arviz().summary(loaded.idata, var_names=["covariate_coupling"], kind="stats", round_to="none")
    assert float(rows["mean"].iloc[6]) == pytest.approx(study.contrast("age").coupling.sel(LINK).item(), abs=2e-4)

    content = bytearray((tmp_path / "group.nc").read_bytes())
    content[content.index(study.by_subject["gains"].values.tobytes()) + 3] ^= 1
    (tmp_path / "group.nc").write_bytes(content)
    with pytest.raises(bf.StorageError, match="damaged"):
        bf.load(tmp_path / "group.nc")


def test_the_plots_show_the_subjects_and_the_link(study):
    ax = study.plot("forest", ax=Figure().add_subplot())
    assert [text.get_text() for text in ax.get_yticklabels()] == [*"abcdef", "Population"]
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), study.by_subject["coupling"].sel(condition="rest", **LINK))
    matrix = study.contrast("<b>move", "rest").plot(fig=Figure()).axes[1]
    assert matrix.collections[0].get_offsets().tolist() == [[0, 2]]


def test_the_command_runs_from_a_batchs_folder_to_a_report(study, fits, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fits").mkdir()
    names = [f"sub-{subject}_task-{task}" for subject in "abcdef" for task in ("rest", "move")]
    for name, fit in zip(names, fits, strict=True):
        fit.save(f"fits/{name}.nc")
    rows = [{"name": name, "source": f"{name}.edf", "file": f"{name}.nc"} for name in names]
    pd.DataFrame([*rows, {"name": "broken"}]).to_csv("fits/summary.csv", index=False)
    pd.DataFrame({"participant_id": [f"sub-{one}" for one in "abcdef"], "<i>age": AGES}).to_csv("people.tsv", sep="\t")

    def run(line):
        return CliRunner().invoke(main, line.split(), catch_exceptions=False)

    done = run("group fits --table people.tsv --covariates <i>age --links links.csv")
    assert done.exit_code == 0 and "Move less rest: 1 of 6 links found" in done.stdout, done.output
    assert "no fit of broken" in done.stderr and "'=1+1" in (tmp_path / "links.csv").read_text()
    np.testing.assert_allclose(bf.load("group.nc").coupling, study.coupling)
    assert "already exists" in run("group fits").stderr
    assert "holds a group" in run("forecast group.nc").stderr

    assert run("report group.nc").exit_code == 0
    page = (tmp_path / "group.html").read_text()
    assert "Slope of &lt;i&gt;age" in page and "<i>" not in page and "Links changed: 1 of 6" in page


def test_connectivity_of_the_population_its_change_and_its_slope(study):
    def pdc(link):
        """In closed form, at a quarter of the sampling rate."""
        return link / np.hypot(link, abs((1 + 1j) ** ORDERS[0] - 0.5j))

    found_for = []
    for effect, truth in [
        (study, pdc(0.3)),
        (study.contrast("<b>move", "rest"), pdc(0.4) - pdc(0.2)),
        (study.contrast("age"), pdc(0.305) - pdc(0.3)),
    ]:
        result = bf.connectivity(effect, "pdc", 0.99, frequencies=[0.25], band=(0.2, 0.3))
        pair = result.sel(LINK).squeeze()
        assert pair["lower"] < truth < pair["upper"] < 3 * truth
        assert pair["p"] == result["p"].min() < 0.05
        found_for.append(bool(pair["found"]))
        assert result["found"].sum() == pair["found"]
    assert found_for[:2] == [True, True]  # Six subjects are too few for the slope to outlast six tests.


def test_the_same_data_given_twice_is_named(fits):
    with pytest.warns(bf.DataNotice, match="the same data.*fit 0 = fit 11"):
        bf.group([*fits[:-1], fits[0]], **DESIGN)


def test_two_peaks_are_told_from_one_wide_one():
    rng = np.random.default_rng(0)
    two = rng.normal(0, 0.05, 1000) + (rng.random(1000) < 0.2)
    draws = np.column_stack([two, rng.normal(0, 0.5, 1000), rng.random(1000), rng.exponential(0.3, 1000)])
    assert has_two_peaks(draws).tolist() == [True, False, False, False]
