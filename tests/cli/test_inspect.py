"""`inspect`, advice as flags, and the way from a monthly table to a dated plot."""

import re
import shlex
from dataclasses import replace
from pathlib import Path

import edfio
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib import image

import bayesfrac as bf
from bayesfrac.cli import main
from bayesfrac.data.recording import as_recording

X = np.random.default_rng(0).normal(size=(120, 2)).round(2)
MONTHS = pd.date_range("2001-01", periods=120, freq="MS", name="date")


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(main, shlex.split(line))


def test_the_plan_of_a_table(run):
    pd.DataFrame({"year": MONTHS.year, "month": MONTHS.month, "site_no": 7, "level (m)": X[:, 0]}).to_csv(
        "x.csv", index=False
    )
    text = " ".join(run("inspect x.csv").output.split())
    for expected in (
        "channels 1: level (m) units m samples 120 rate monthly span 2001-01-01 to 2010-12-01",
        "names in line 1 [--header, --names]",
        "time columns 'year', 'month': year, month [--time-column, --time-format]",
        "site_no: identifier (its name and values) [--roles]",
    ):
        assert expected in text
    assert "channels  2: site_no, level (m)" in run("inspect x.csv --roles site_no=signal").output


def test_the_facts_of_a_recording(run):
    signal = edfio.EdfSignal(X[:, 0], 60, label="Cz", physical_dimension="uV", prefiltering="HP:1Hz LP:20Hz")
    edfio.Edf([signal], annotations=[edfio.EdfAnnotation(1, 0.5, "BAD_move")]).write("x.edf")
    text = " ".join(run("inspect x.edf").output.split())
    for expected in ("120, with 30 values missing", "rate 60 Hz", "BAD_move (1)", "highpass 1 Hz, lowpass 20 Hz"):
        assert expected in text


@pytest.mark.parametrize(
    "text",
    [
        "date,a\n01/01/2020,1\n01/02/2020,5\n01/03/2020,3\n",
        "a;b\n1,234;5\n2,345;6\n",
        "1.5,2.5,3.5,9\n4.5,5.5,6.5,2\n",
        "a,b\n1,2\n3,no data\n5,6\n",
        "year,a\n2003,1\n2002,5\n2001,3\n",
    ],
)
def test_advice_works_as_it_is_printed(run, text):
    Path("x.csv").write_text(text)
    asked = run("inspect x.csv")
    answers = re.findall(r"--(?:layout|decimal|missing|roles) (?:'[^']*'|[\w,=]*\w)|--[a-z-]+", asked.output)
    assert run("fit x.csv").output == asked.output
    assert (asked.exit_code, bool(answers)) == (1, True)
    assert [run(f"inspect x.csv {answer}").exit_code for answer in answers] == [0] * len(answers)


def test_a_monthly_forecast_is_printed_and_drawn_with_its_dates(run):
    fit = bf.load(Path(__file__).parents[1] / "releases" / "0.1.0" / "em_dates_dropped_channel.nc")
    fit = replace(fit, recording=as_recording(fit.data.assign_coords(time=MONTHS.values)))
    fit.save("fit.nc")
    assert "2011-02-01" in run("forecast fit.nc --steps 3 --plot ahead.png").output
    assert image.imread("ahead.png").std() > 0
    assert "already exists" in run("forecast fit.nc --plot ahead.png").output
    drawn = bf.plots.forecast(fit, 3).axes[0].lines[1].get_xdata()
    np.testing.assert_array_equal(drawn, pd.date_range("2011-01", periods=3, freq="MS"))
