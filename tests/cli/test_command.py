import os
import signal
import subprocess
import sys
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from small_network import LENGTH, NAMES, recording, with_events, write_recording

import bayesfrac as bf
from bayesfrac.cli import main, running
from bayesfrac.inference.em import loop


def run(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_recording(tmp_path / "run.csv", 0)
    return tmp_path


@pytest.fixture
def saved():
    fit = bf.fit("run.csv")
    fit.save("fit.nc")
    return fit


@pytest.fixture
def calls(monkeypatch, saved):
    """The arguments that reach `fit`, which is replaced so that no new model is compiled."""
    seen = []
    monkeypatch.setattr("bayesfrac.fit", lambda data, **keywords: seen.append((data, keywords)) or saved)
    return seen


def test_help_imports_no_jax():
    code = (
        "import sys; from bayesfrac.cli import main\n"
        "for words in [['--version'], ['--help'], *([name, '--help'] for name in main.commands)]:\n"
        "    main(words, standalone_mode=False)\n"
        "sys.exit(any(name in sys.modules for name in ('jax', 'numpy')))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (
        done.returncode == 0 and bf.__version__ in done.stdout and done.stdout.count("Usage:") == 1 + len(main.commands)
    )


def test_fit_saves_what_the_library_finds(saved):
    result = run("fit run.csv --out new.nc")
    assert result.exit_code == 0 and "converged" in result.stdout and result.stderr == ""
    assert bf.load("new.nc").params == saved.params


def test_flags_reach_fit(calls):
    Path("mask.csv").write_text("1,0\n1,1\n")
    flags = "--latent 2 --inputs 1 --lags auto --memory full --noise diagonal --alpha 0.2,0.3 --latent-alpha 1"
    flags += " --no-feedback --seed 0 --mask mask.csv --channels cz,0 --start 10 --stop 200 --sfreq 50"
    assert run(f"fit run.csv --out new.nc {flags} --method nuts --draws 50 --chains 2").exit_code == 0
    ((data,), keywords), *_ = calls
    np.testing.assert_allclose(data, recording(0)[["Cz", "C3"]][10:200])
    assert data.sfreq == 50 and keywords.pop("mask").tolist() == [[1, 0], [1, 1]]
    assert keywords == dict(
        n_latent=2, n_inputs=1, lags="auto", memory=None, noise="diagonal", alpha=[0.2, 0.3], latent_alpha=1.0
    ) | dict(feedback=False, seed=0, method=bf.NUTS(draws=50, chains=2), progress=None)
    assert run("fit run.csv --out paper.nc --paper --max-iter 3").exit_code == 0
    assert calls[1][1] == {"method": bf.EM.paper(max_iter=3), "progress": None}


@pytest.mark.parametrize("flags", ["--known dose", "--channels 0:3 --known-file doses.csv"])
def test_known_inputs_are_cut_with_their_trials(calls, flags):
    from bayesfrac.data.recording import as_recording

    table = with_events(0).assign(dose=np.random.default_rng(0).normal(size=3 * LENGTH))
    table.to_csv("task.csv", index=False)
    table[["dose"]].to_csv("doses.csv", index=False)
    assert run(f"fit task.csv --trials right {flags} --out new.nc").exit_code == 0
    found = as_recording(calls[0][0])
    assert found.channels == tuple(NAMES) and found.known_names == ("dose",)
    np.testing.assert_allclose(found.trials[0].known[:, 0], table["dose"][2 * LENGTH :])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("fit nowhere.edf --out new.nc", "no such file"),
        ("fit run.csv --channels C4 --out new.nc", "no channel named C4"),
        ("fit run.csv --channels C3 Cz --out new.nc", "use commas"),
        ("fit run.csv --stop 20 --out new.nc", "Too few samples"),
        ("fit run.csv --lags many --out new.nc", "whole number or 'auto'"),
        ("fit run.csv --draws 9 --out new.nc", "--method laplace or nuts or svi"),
        ("fit run.csv --mask run.csv --out new.nc", "rows of 0 and 1"),
        ("forecast run.csv", "not a bayesfrac fit"),
        ("forecast fit.nc --stop 100", "--history"),
        ("forecast fit.nc --level 90", "between 0 and 1"),
        ("report fit.nc --out fit.nc --overwrite", "one of the inputs"),
        ("batch run.csv --out run.csv", "as a folder"),
        ("demo --out figure.doc", ".png"),
    ],
)
def test_a_mistake_gives_one_message(saved, line, words):
    result = run(line)
    assert result.exit_code in (1, 2) and result.stderr.count("Error:") == 1 and words in result.stderr
    assert not Path("new.nc").exists()


def test_the_output_is_checked_before_fitting(calls):
    before = Path("fit.nc").read_bytes()
    assert "--overwrite" in run("fit run.csv --out fit.nc").stderr
    assert "does not exist" in run("fit run.csv --out nowhere/fit.nc").stderr
    assert "one of the inputs" in run("fit run.csv --out run.csv --overwrite").stderr
    assert not calls and Path("fit.nc").read_bytes() == before
    assert run("fit run.csv --out fit.nc --overwrite").exit_code == 0 and len(calls) == 1


def test_an_unconverged_fit_is_saved_and_each_warning_said_once():
    recording(0).assign(flat=1.0, marker="rest").to_csv("odd.csv", index=False)
    result = run("fit odd.csv --keep-flat --max-iter 2")
    assert result.exit_code == 0 and "NOT converged" in result.stdout and not bf.load("fit.nc").converged
    assert [line.split(":")[0] for line in result.stderr.splitlines()] == ["Notice", "Notice", "Warning"]
    assert result.output.count("is flat") == result.output.count("Raise --max-iter.") == 1
    assert "did not converge" in run("forecast fit.nc").stderr


def test_ctrl_c_saves_the_best_fit_so_far(monkeypatch):
    ascent = loop.ascent

    def interrupted(start):
        yield from islice(ascent(start), 3)
        signal.default_int_handler(signal.SIGINT, None)

    monkeypatch.setattr(loop, "ascent", interrupted)
    assert run("fit run.csv").exit_code == 130
    fit = bf.load("fit.nc")
    assert fit.interrupted and not fit.converged and len(fit.objective) == 3


def test_forecast_continues_a_history_matched_by_name(saved):
    history = recording(1, length=LENGTH + 50)
    history[NAMES[::-1]].assign(other=np.arange(len(history)) % 7).to_csv("later.csv", index=False)
    assert run(f"forecast fit.nc --steps 5 --history later.csv --stop {LENGTH} --out ahead.csv").exit_code == 0
    table, expected = pd.read_csv("ahead.csv"), saved.forecast(5, history[:LENGTH])
    assert table["channel"].tolist() == ["C3", "'=1+1", "Cz"] * 5
    for name in ("mean", "lower", "upper"):
        np.testing.assert_allclose(table[name], expected[name].values.ravel())
    assert "already exists" in run("forecast fit.nc --out ahead.csv").stderr


def test_forecast_passes_on_known_inputs_past_and_future(monkeypatch, saved):
    from bayesfrac.data.recording import as_recording

    doses, result, seen = np.random.default_rng(0).normal(size=LENGTH), saved.forecast(5), {}
    fit = replace(saved, recording=as_recording(recording(0), pd.DataFrame({"dose": doses})))
    monkeypatch.setattr("bayesfrac.results.fit.load", lambda path: fit)
    monkeypatch.setattr(bf.Fit, "forecast", lambda _, n, past, level, **k: seen.update(k, past=past) or result)
    recording(1).assign(dose=-doses).to_csv("later.csv", index=False)
    pd.DataFrame({"other": doses[:9] + 1, "dose": doses[:9]}).to_csv("plan.csv", index=False)
    assert "--future" in run("forecast fit.nc").stderr
    assert run("forecast fit.nc --steps 5 --history later.csv --future plan.csv").exit_code == 0
    np.testing.assert_allclose(seen["known_inputs"][:, 0], doses[:5])
    np.testing.assert_allclose(as_recording(seen["past"]).trials[0].known[:, 0], -doses)


def test_compare_prints_and_writes_the_librarys_table(saved):
    saved.save("@other.nc")
    write_recording(Path("held.csv"), 1)
    result = run("compare fit.nc @other.nc --data held.csv --out scores.csv")
    table, expected = pd.read_csv("scores.csv"), bf.compare({"fit": saved, "other": saved}, "held.csv")
    assert table["model"].tolist()[:2] == ["fit", "'@other"] and "ridge VAR" in result.stdout
    np.testing.assert_allclose(table["error"], expected["error"])


def test_report_writes_beside_the_fit(saved):
    assert run("report fit.nc").exit_code == 0
    assert "run.csv" in Path("fit.html").read_text(encoding="utf-8")
    assert "already exists" in run("report fit.nc").stderr


def test_a_repeated_fit_reuses_compiled_code():
    def fit_again():
        command = [sys.executable, "-m", "bayesfrac", "fit", "run.csv", "--overwrite"]
        environment = {**os.environ, "JAX_LOG_COMPILES": "1", "JAX_EXPLAIN_CACHE_MISSES": "1"}
        del environment["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"]
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stderr

    log = fit_again()
    log = fit_again() if "CACHE MISS for 'jit" in log else log
    assert "cache hit for 'jit__filter_chunk'" in log and "CACHE MISS for 'jit" not in log


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"XDG_CACHE_HOME": "xdg"}, "xdg/bayesfrac"),
        ({"XDG_CACHE_HOME": "xdg", "JAX_COMPILATION_CACHE_DIR": "mine"}, "mine"),
        ({"XDG_CACHE_HOME": "run.csv"}, None),
    ],
)
def test_where_compiled_code_is_kept(monkeypatch, folder, given, expected):
    environment = {name: str(folder / path) for name, path in given.items()}
    with monkeypatch.context() as patch:
        patch.setattr(os, "environ", environment)
        running.use_compile_cache()
        assert environment.keys() == given.keys(), "a program that has imported JAX keeps its settings"
        patch.delitem(sys.modules, "jax")
        running.use_compile_cache()
    assert environment.get("JAX_COMPILATION_CACHE_DIR") == (expected and str(folder / expected))


def test_the_demo_runs_twice_and_spares_other_files():
    first, second = run("demo"), run("demo")
    assert first.exit_code == second.exit_code == 0 and first.output == second.output and first.stderr == ""
    assert first.stdout.count("held-out") == 1 and "has been filtered" in first.stdout  # The EEG gets no forecast.
    assert "the test finds a -> b, b -> c." in first.stdout.replace("b -> c, a -> b", "a -> b, b -> c")
    assert "discover finds a -> b, b -> c." in first.stdout
    assert Path("bayesfrac-demo.png").read_bytes().startswith(b"\x89PNG")
    Path("mine.png").write_text("mine")
    assert "already exists" in run("demo --out mine.png").stderr
