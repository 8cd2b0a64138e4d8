"""The commands and plots show what the library finds."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from what_if_cases import DATES, LENGTH, NAN, STEPS, cue, rich_fit, with_draws

import bayesfrac as bf
from bayesfrac.cli import main


def run(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


@pytest.fixture(autouse=True)
def fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit = with_draws(rich_fit(), 2)
    for module in ("result_commands", "scenario_commands"):
        monkeypatch.setattr(f"bayesfrac.cli.{module}.load_fit", lambda path: fit)
    cue()[LENGTH:].to_csv("future.csv", index=False)
    return fit


def test_forecast_takes_a_scenario_from_flags_and_from_a_table(fit):
    pd.DataFrame({"c": [2.0, 1.0]}, DATES[[LENGTH + 2, LENGTH]]).to_csv("given.csv")
    start = "forecast fit.nc --steps 6 --future future.csv"
    assert run(f"{start} --do a=4 --do b=1,,,,,2 --given given.csv --paths 2 --seed 3 --out f.csv").exit_code == 0
    scenario = dict(do={"a": 4, "b": [1, *[NAN] * 4, 2]}, given={"c": {1: 1.0, 3: 2.0}})
    expected = fit.forecast(STEPS, known_inputs=cue()[LENGTH:], paths=2, seed=3, **scenario)
    table = pd.read_csv("f.csv")
    assert table.columns.tolist() == ["step", "time", "channel", "mean", "lower", "upper", "sd", "path_0", "path_1"]
    np.testing.assert_allclose(table["mean"], expected["mean"].values.ravel())
    np.testing.assert_allclose(table["path_1"], expected["paths"][1].values.ravel())
    for flags, words in [("--do a=x", "number"), ("--do no.csv", "cannot be read"), ("--do a=1 --do a=2", "twice")]:
        assert words in run(f"{start} {flags}").stderr


def test_the_tables_are_the_library_s(fit):
    plan = bf.steer(fit, {"c": 1.0}, STEPS, ["b", "cue"], bounds={"b": (0, None)})
    responses = bf.impulse_response(fit, STEPS, shocks="cholesky", cumulative=True).transpose("source", "target", ...)
    for line, column, expected in [
        ("responses --steps 6 --shocks cholesky --cumulative", "upper", responses["upper"]),
        ("variance --steps 6 --level 0.5", "lower", bf.variance_decomposition(fit, STEPS, 0.5)["lower"]),
        ("history --shocks unit", "mean", bf.historical_decomposition(fit, shocks="unit")["mean"]),
        ("steer --target c=1 --steps 6 --drivers b,cue --bounds b=0:", "inputs", plan["inputs"]),
        ("sensors --plot sensors.svg", "error", bf.rank_sensors(fit)["error"]),
    ]:
        assert run(f"{line} fit.nc --out table.csv --overwrite").exit_code == 0
        np.testing.assert_allclose(pd.read_csv("table.csv")[column].dropna(), np.ravel(expected), atol=1e-12)
    assert "<svg" in Path("sensors.svg").read_text()
    assert "within the bounds" in run("steer fit.nc --target c=99 --steps 6 --bounds -1:1").stderr


def test_the_plots_draw_the_results(fit):
    scenario = fit.plot("forecast", steps=STEPS, known_inputs=cue()[LENGTH:], do={"b": 4}, paths=2, channels="b")
    _, held, free, *paths = scenario.axes[0].lines
    np.testing.assert_allclose([line.get_ydata() for line in (held, *paths)], 4)
    np.testing.assert_allclose(free.get_ydata(), fit.forecast(STEPS, known_inputs=cue()[LENGTH:])["mean"][:, 1])

    course, inputs = fit.plot("steer", target={"c": 1.0}, steps=STEPS).axes
    assert course.lines[1].get_ydata()[-1] == pytest.approx(1.0)
    np.testing.assert_allclose(inputs.lines[0].get_ydata(), bf.steer(fit, {"c": 1.0}, STEPS)["inputs"][:, 0])

    (shares,) = fit.plot("variance_decomposition", steps=STEPS, channels="c").axes
    first = bf.variance_decomposition(fit, STEPS)["mean"].sel(target="c", source="a")
    assert shares.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(float(first.max()))
    history = fit.plot("historical_decomposition", channels="c")
    np.testing.assert_allclose(history.axes[0].lines[0].get_ydata(), fit.data[:, 2] - fit.params.mean[2])
    assert [text.get_text() for text in history.legends[0].get_texts()][-4:] == ["z0", "u0", "cue", "initial"]
