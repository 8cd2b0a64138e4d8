"""Batches against a scheduler and two workers that run as processes of their own, on loopback."""

import inspect
import json
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from click.testing import CliRunner
from distributed import Client, LocalCluster
from small_network import NAMES, recording, with_events, write_recording

import bayesfrac as bf
from bayesfrac.batches import cluster, handing_out, planning
from bayesfrac.batches.fingerprint import fingerprint
from bayesfrac.batches.folder import REGISTER, claim
from bayesfrac.cli import main
from bayesfrac.data.recording import as_recording

ORDERS = [f"order[{name}]" for name in NAMES]
HOLD = """
import os, pathlib, time

def held_replace(scratch, target, replace=os.replace):
    gate = pathlib.Path(target).with_suffix(".gate")
    if gate.exists():
        gate.write_text(str(os.getpid()))
        while gate.exists():
            time.sleep(0.02)
    replace(scratch, target)

os.replace = held_replace
"""
"""Makes a worker stop in the middle of saving NAME.nc while NAME.gate exists, and say there who it is."""


def wait_for(condition):
    for _ in range(3600):
        if value := condition():
            return value
        time.sleep(0.05)
    pytest.fail("waited three minutes in vain")


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    (folder / "hold.py").write_text(HOLD)
    common = ["--scheduler-file", "scheduler.json", "--host", "127.0.0.1"]
    common += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["distributed.cli.dask_worker", "--no-nanny", "--nthreads", "1", "--preload", "hold.py"]
    with (folder / "log").open("w") as log:
        processes = [
            subprocess.Popen([sys.executable, "-m", *command, *common], cwd=folder, stdout=log, stderr=log)
            for command in (["distributed.cli.dask_scheduler", "--port", "0"], worker, worker)
        ]
    try:
        file = folder / "scheduler.json"
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        found = json.loads(file.read_text())["address"]
        with Client(found, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=300)
        yield found
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture
def files(tmp_path):
    return [write_recording(tmp_path / f"run{seed}.csv", seed) for seed in range(3)]


@pytest.fixture
def out(tmp_path):
    return tmp_path / "fits"


def stamps(folder):
    return {path.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in folder.glob("*.nc")}


def hold(out, name):
    out.mkdir()
    gate = out / f"{name}.gate"
    gate.touch()
    return gate


def test_results_equal_serial_ones(address, files, out):
    table = bf.batch(files, out, scheduler=address)
    assert table["status"].tolist() == ["fitted"] * 3 and table["converged"].all()
    for path, row in zip(files, table.to_dict("records"), strict=True):
        serial, saved = bf.fit(path), bf.load(out / row["file"])
        np.testing.assert_allclose(saved.params.A, serial.params.A, atol=1e-9)
        np.testing.assert_allclose([row[name] for name in ORDERS], serial.params.alpha, atol=1e-9)
    np.testing.assert_allclose(pd.read_csv(out / "summary.csv")[ORDERS], table[ORDERS])


def test_only_what_changed_is_fitted_again(address, files, out, tmp_path):
    files += [write_recording(tmp_path / f"run{seed}.csv", seed) for seed in (3, 4)]
    bf.batch(files, out, scheduler=address)
    before = stamps(out)
    files[0].touch()
    write_recording(files[1], seed=9)
    (out / "run2.nc").write_bytes((out / "run2.nc").read_bytes()[:2000])
    replace(bf.load(out / "run3.nc"), interrupted=True).save(out / "run3.nc")
    (out / "run4.nc").unlink()
    (out / ".run4.nc.0123abcd.partial").write_text("half")

    table = bf.batch(files, out, scheduler=address, method=bf.EM(), seed=0)
    assert table["status"].tolist() == ["reused", *["fitted"] * 4]
    assert stamps(out)["run0.nc"] == before["run0.nc"]
    assert not list(out.glob(".*.partial"))
    with pytest.warns(bf.ConvergenceWarning, match="1 of 1 fits did not converge"):
        table = bf.batch(files[:1], out, scheduler=address, method=bf.EM(max_iter=2))
    assert table["status"].tolist() == ["fitted"] and not table["converged"].any()


def test_the_command_records_a_bad_file_and_goes_on(address, tmp_path, out, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_recording(tmp_path / "a" / "run.csv", 0)
    write_recording(tmp_path / "b" / "run.csv", 1)
    (tmp_path / "=bad.edf").write_text("not a recording")
    result = CliRunner().invoke(main, ["batch", "=bad.edf", "*/run.csv", "--out", "fits", "--scheduler", address])
    assert result.exit_code == 1 and "2 fitted, 0 reused, 1 failed" in result.stdout
    table = pd.read_csv(out / "summary.csv")
    assert table["file"].tolist()[1:] == ["a_run.nc", "b_run.nc"]
    assert table["source"][0] == "'=bad.edf" and table["error"][0].startswith("'=bad.edf")
    assert table["error"][0][1:] in result.stderr


def test_each_trial_of_files_and_of_data_in_memory(address, tmp_path, out):
    with_events(0).to_csv(tmp_path / "task.csv", index=False)
    table = bf.batch(tmp_path / "task.csv", out, trials="left,right", each_trial=True, scheduler=address)
    assert table["trial"].tolist() == ["left", "right"]
    assert table["file"].tolist() == ["task.trial000.nc", "task.trial001.nc"]
    epochs = np.stack([recording(0), recording(2)])
    in_memory = bf.batch({"epochs": epochs}, out, each_trial=True, scheduler=address)
    np.testing.assert_allclose(in_memory.filter(like="order["), table[ORDERS], atol=1e-8)


def test_killing_the_command_loses_no_finished_fit(address, files, out):
    gate = hold(out, "run2")
    command = [sys.executable, "-m", "bayesfrac", "batch", *files, "--out", out, "--scheduler", address]
    with subprocess.Popen(command) as process:
        try:
            wait_for(lambda: gate.read_text() and stamps(out))
            with pytest.raises(bf.StorageError, match="Another batch is running"):
                bf.batch(files, out, scheduler=address)
        finally:
            process.kill()
    finished = stamps(out)
    assert "run2.nc" not in finished
    (scratch,) = out.glob(".run2.nc.*.partial")
    scratch.unlink()  # or the worker, which outlives the command, would finish this fit too
    gate.unlink()

    table = bf.batch(files, out, scheduler=address).set_index("file")
    assert table.loc[list(finished), "status"].eq("reused").all() and table.loc["run2.nc", "status"] == "fitted"
    assert finished.items() <= stamps(out).items()


def test_killing_a_worker_loses_nothing_and_leaves_no_partial_file(address, files, out):
    gate = hold(out, "run1")
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(bf.batch, files, out, scheduler=address)
        try:
            psutil.Process(int(wait_for(gate.read_text))).kill()
            assert list(out.glob(".run1.nc.*.partial"))
        finally:
            gate.unlink()
    assert running.result()["converged"].all()
    assert not list(out.glob(".*.partial"))
    np.testing.assert_allclose(bf.load(out / "run1.nc").params.A, bf.fit(files[1]).params.A, atol=1e-9)


def test_a_second_batch_in_the_folder_is_refused_and_the_first_goes_on(address, files, out):
    gate = hold(out, "run0")
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(bf.batch, files[:2], out, scheduler=address)
        try:
            wait_for(gate.read_text)
            register = (out / REGISTER).read_text()
            with pytest.raises(bf.StorageError, match="Another batch is running"):
                bf.batch(files[2:], out, scheduler=address)
            assert (out / REGISTER).read_text() == register
        finally:
            gate.unlink()
    assert running.result()["status"].tolist() == ["fitted", "fitted"]


class Fatal:
    """Data that ends the process which looks at it, a second later: Dask cannot restart one that dies at its start."""

    def __reduce__(self):
        dying = "__import__('time').sleep(1) or __import__('os')._exit(1)"
        return eval, (f"type('Fatal', (), {{'__array__': lambda *_, **__: {dying}}})()",)


def test_a_job_that_kills_its_worker_takes_no_other_with_it(out):
    """The others run to their own end, which comes quickly."""
    sources = {"fatal": Fatal(), "second": "second.csv", "third": "third.csv"}
    with pytest.warns(bf.BayesfracWarning, match="fits failed"):
        errors = bf.batch(sources, out, workers=1)["error"]
    assert errors.str.contains("died").tolist() == [True, False, False]
    assert errors[1:].str.contains("no such file").all()


def test_a_local_cluster_without_workers_ends_the_batch(files, out, monkeypatch):
    monkeypatch.setattr(handing_out, "_ROLL_CALL_SECONDS", 0.01)
    monkeypatch.setattr("distributed.LocalCluster", lambda **options: LocalCluster(**options | {"n_workers": 0}))
    with pytest.raises(bf.BayesfracError, match="did not restart"):
        bf.batch(files, out)


@pytest.mark.skipif(not os.path.exists("/proc/self/cwd"), reason="needs a path that differs between processes")
@pytest.mark.parametrize("name", [".", "fits"], ids=["another folder", "no folder"])
def test_workers_that_see_another_folder_end_the_batch(address, files, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(bf.StorageError, match="does not see the same folder"):
        bf.batch(files[:1], f"/proc/self/cwd/{name}", scheduler=address)
    assert pd.read_csv(tmp_path / name / "summary.csv")["status"].tolist() == ["pending"]


def test_a_script_needs_no_main_guard_and_no_jax(files, out, tmp_path):
    script = tmp_path / "study.py"
    script.write_text(
        "import sys, bayesfrac as bf\n"
        "print('started')\n"
        "print(*bf.batch('run0.csv', 'fits')['status'], 'jax' in sys.modules)\n"
    )
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.split() == ["started", "fitted", "False"], done.stderr
    assert bf.load(out / "run0.nc").converged


def test_the_local_cluster_listens_on_loopback_only_and_restores_the_environment():
    before = dict(os.environ)
    with cluster.local_client(None, 1) as client:
        (worker,) = client.run(os.getpid).values()
        sockets = [one for pid in (os.getpid(), worker) for one in psutil.Process(pid).net_connections()]
        assert {one.laddr.ip for one in sockets if one.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
        assert list(client.nthreads().values()) == [1]
    assert dict(os.environ) == before


def test_names_are_distinct_and_stay_with_their_sources(tmp_path, out):
    paths = [write_recording(tmp_path / name, 0) for name in ("a/x.csv", "b/x.csv", "b/X.txt", "c/y.csv")]
    assert claim(out, paths[:1], False) == ["x"]
    assert claim(out, paths[1:2], False) == ["b_x"]
    names = claim(out, [*paths, "../up"], False)
    assert names == ["x", "b_x", "X_txt", "y", "___up"]
    moved = Path(shutil.move(tmp_path / "c", tmp_path / "d"))
    assert claim(out, [moved / "y.csv"], False) == ["y"]


@pytest.mark.parametrize("name", ["summary.csv", "run0.nc"])
def test_files_that_no_batch_wrote_are_not_replaced(files, out, name):
    out.mkdir()
    (out / name).write_text("mine")
    with pytest.raises(bf.StorageError, match="already exists"):
        bf.batch(files, out)
    assert (out / name).read_text() == "mine"
    assert claim(out, files[:1], overwrite=True) == ["run0"]


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"n_latents": 2}, "no keyword n_latents"),
        ({"n_latent": -1}, "n_latent must be"),
        ({"method": "gibbs"}, "method must be"),
        ({"start": 9, "stop": 3}, "leaves no samples"),
        ({"duration": 2}, "which events"),
        ({"workers": 2, "scheduler": "127.0.0.1:1"}, "Give one of them"),
    ],
)
def test_a_mistake_is_refused_before_any_work(files, out, keywords, words):
    with pytest.raises(bf.OptionError, match=words):
        bf.batch(files, out, **keywords)
    assert not out.exists()


def test_every_keyword_of_fit_is_passed_on():
    assert set(planning.FIT_KEYWORDS) == set(inspect.signature(bf.fit).parameters) - {"data", "progress"}


def test_the_fingerprint_sees_inside_priors_and_starts():
    import numpyro.distributions as dist

    data = as_recording(recording(0))
    settings = [
        lambda: {},
        lambda: {"priors": {"alpha": dist.Normal(0.5, 0.1)}},
        lambda: {"priors": {"alpha": dist.Normal(0.5, 0.2)}},
        lambda: {"priors": {"alpha": dist.Normal(0.5, 0.2).mask(False)}},
        lambda: {"priors": {"alpha": dist.Laplace(0.5, 0.2).mask(False)}},
        lambda: {"init": bf.Params([0.5] * 3, np.eye(3))},
        lambda: {"init": bf.Params([0.5] * 3, -np.eye(3))},
    ]
    first, second = ([fingerprint(data, make()) for make in settings] for _ in range(2))
    assert first == second and len(set(first)) == len(settings)
