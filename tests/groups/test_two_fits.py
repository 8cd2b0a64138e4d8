"""`contrast` of two fits, its connectivity, its report and its command."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.signal import lfilter
from small_network import recording

import bayesfrac as bf
from bayesfrac.cli import main
from bayesfrac.groups.jackknife import Jackknifed

LINK = {"source": "C3", "target": "Cz"}


def at_100_hz(table):
    return table.set_axis(pd.to_timedelta(np.arange(len(table)) * 10, "ms"))


@pytest.fixture(scope="module")
def fits():
    return bf.fit(at_100_hz(recording(0, 0.5, 1500))), bf.fit(at_100_hz(recording(1, 0.1, 1000)).iloc[:, ::-1])


@pytest.fixture(scope="module")
def change(fits):
    return bf.contrast(*fits)


def found(a, b):
    links = bf.check_links(bf.contrast(a, b))
    return links[links["found"]][["source", "target"]].to_numpy().tolist()


def test_the_link_that_changed_is_found_with_channels_matched_by_name(fits, change):
    assert found(*fits) == [["C3", "Cz"]]
    summary = change.summary(0.99)
    row = summary.loc["coupling[C3->Cz]"]
    assert row["lower"] < 0.4 < row["upper"] and row["sd"] == pytest.approx(np.sqrt(1 / 1500 + 1 / 1000), rel=0.3)
    assert (summary["lower"][:3] < 0).all() and (summary["upper"][:3] > 0).all()
    forwards, backwards = (bf.check_links(one) for one in (change, bf.contrast(*fits[::-1])))
    assert forwards["strength"][0] == pytest.approx(-backwards["strength"][0]) == pytest.approx(0.4, abs=0.1)


def test_a_gain_or_a_louder_noise_is_no_change_in_a_link(fits):
    assert found(fits[0], bf.fit(at_100_hz(recording(2, 0.5, 1500) * [3, 1, 0.5]))) == []
    louder = bf.simulate(fits[0].params.replace(sigma1=np.diag([9.0, 1, 1])), 1500, seed=3).x.values
    assert found(fits[0], bf.fit(at_100_hz(pd.DataFrame(louder, columns=fits[0].channels)))) == []


def test_a_new_rhythm_in_the_target_is_no_change_in_a_link():
    def fit(seed, rhythm):
        source, noise = np.random.default_rng(seed).normal(size=(2, 2000))
        return bf.fit(np.c_[source, lfilter([1], rhythm, noise) + 0.6 * np.roll(source, 1)], lags=3)

    assert found(fit(0, [1, -1.2, 0.7]), fit(1, [1, 0.3, 0.4])) == []


@pytest.mark.parametrize("measure", ["granger", "pdc", "dtf", "coherence"])
def test_connectivity_is_the_difference_of_the_fits(fits, change, measure):
    result = bf.connectivity(change, measure, 0.99, frequencies=[10, 30], band="beta")
    a, b = (bf.connectivity(fit, measure, frequencies=[10, 30])["mean"].sel(LINK) for fit in fits)
    pair = result.sel(LINK)
    assert np.allclose(pair["mean"], a - b, atol=0.04)
    assert (pair["lower"] > 0).all() and pair["found"] and result.attrs["band"] == [13, 30]
    assert result["found"].sum() == (2 if measure == "coherence" else 1)


def test_a_size_that_is_near_zero_on_both_sides_is_no_change():
    rng = np.random.default_rng(0)
    samples = []
    for parts in rng.normal(size=(2, 20, 4000)):
        samples.append(np.vstack([parts.mean(0), (parts.sum(0) - parts) / 19]) ** 2)
    assert (Jackknifed.of([samples[0], -samples[1]], debias=True).p() < 0.05).mean() < 0.05


def test_what_cannot_be_compared_is_refused(fits, change):
    other = at_100_hz(recording(5))
    for b, words in [
        (fits[0], "the same data"),
        (bf.fit(other, lags=2), "lags 2"),
        (bf.fit(other.iloc[:, :2]), "Only one of a and b has Cz"),
        (other, "not a fit"),
    ]:
        with pytest.raises(bf.BayesfracError, match=words):
            bf.contrast(fits[0], b)
    for result, band, words in [(change, (10, 80), "0 to 50 Hz"), (change, "kappa", "mu"), (fits[0], "mu", "a group")]:
        with pytest.raises(bf.OptionError, match=words):
            bf.connectivity(result, band=band)


def test_the_commands_and_the_report(fits, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for fit, name in zip(fits, ["<b>.nc", "b.nc"], strict=True):
        fit.save(name)
    result = CliRunner().invoke(main, ["contrast", "<b>.nc", "b.nc", "--report", "page.html"])
    assert "1 of 6 possible links differ" in result.output
    page = (tmp_path / "page.html").read_text()
    assert "Links changed: 1 of 6" in page and "&lt;b&gt;.nc less b.nc" in page
    result = CliRunner().invoke(
        main, ["connectivity", "<b>.nc", "--less", "b.nc", "--band", "8:13", "--frequencies", "10"]
    )
    first = result.output.splitlines()[1].split()
    assert [*first[:2], first[-1]] == ["C3", "Cz", "True"]
