import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import signal

import bayesfrac as bf
from bayesfrac.cli import main


def run(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(0)
    time = np.arange(600)[:, None]
    x = signal.lfilter([1], [1, -0.5], rng.standard_normal((600, 3)), axis=0)
    x[1:, 2] += 0.6 * x[:-1, 0]
    x += np.sin(2 * np.pi * time / 5) + np.sin(2 * np.pi * time / 12)
    return bf.fit(pd.DataFrame(x, columns=["=a", "b", "c"]), lags=2)


@pytest.fixture(autouse=True)
def saved(fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit.save("fit.nc")


def test_links_shows_those_found_saves_all_and_gives_its_advice_as_flags(tmp_path):
    result = run("links fit.nc --fdr 0.01 --out links.csv --plot links.svg")
    assert result.stdout.startswith("1 of 6 possible links found, at a false discovery rate of 1%.")
    assert result.stderr.count("Fit with --period 12,5.") == 1
    table = pd.read_csv("links.csv")
    assert len(table) == 6 and table.loc[table.found, ["source", "target"]].values.tolist() == [["'=a", "c"]]
    assert "<svg" in (tmp_path / "links.svg").read_text()
    assert "already exists" in run("links fit.nc --out links.csv").stderr


def test_memory_and_connectivity_save_what_the_library_finds(fit):
    assert run("memory fit.nc --out memory.csv").exit_code == 0
    np.testing.assert_allclose(pd.read_csv("memory.csv").evidence, bf.check_memory(fit).evidence)

    result = run("connectivity fit.nc --measure pdc --frequencies 0.1,0.3 --out pdc.csv")
    assert result.exit_code == 0 and result.stdout.splitlines()[1].split()[:2] == ["=a", "c"]
    expected = bf.connectivity(fit, "pdc", frequencies=[0.1, 0.3])["mean"].sel(source="b", target="c")
    np.testing.assert_allclose(pd.read_csv("pdc.csv").query("source == 'b' and target == 'c'")["mean"], expected)
    assert "takes numbers" in run("connectivity fit.nc --frequencies alpha").stderr
