"""A save that fails or is interrupted loses nothing, and one that succeeds keeps the file's permissions."""

import os
import signal
import stat
from contextlib import contextmanager
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bayesfrac as bf
from bayesfrac.batches.safe_csv import write_csv
from bayesfrac.cli.results_io import draw

resource = pytest.importorskip("resource")
SAVED = Path(__file__).parents[1] / "releases" / "0.2.0"
NOISE = np.random.default_rng(0).normal(size=(2000, 2))


@pytest.fixture(scope="module")
def results():
    """A fit and a group, from the files that an earlier release saved."""
    return {"Fit": bf.load(SAVED / "nuts_trials.nc"), "Group": bf.load(SAVED / "groups" / "two_conditions.nc")}


def picture(path):
    figure = Figure()
    figure.subplots().plot(NOISE)
    draw(figure, path, overwrite=True)


WRITERS = {
    "fit.nc": lambda results, path: results["Fit"].save(path),
    "group.nc": lambda results, path: results["Group"].save(path),
    "report.html": lambda results, path: bf.report(results["Group"], path),
    "table.csv": lambda results, path: write_csv(pd.DataFrame(NOISE), path),
    **{f"plot.{kind}": lambda results, path: picture(path) for kind in ("png", "pdf", "svg")},
}


@contextmanager
def full_disk():
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (8192, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("name", WRITERS)
def test_a_full_disk_changes_nothing_and_the_save_can_be_repeated(results, tmp_path, name):
    path = tmp_path / name
    path.write_text("earlier")
    path.chmod(0o640)
    with pytest.raises(bf.StorageError, match="Nothing was changed"), full_disk():
        WRITERS[name](results, path)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "earlier"

    WRITERS[name](results, path)
    assert path.stat().st_size > 8192 and stat.S_IMODE(path.stat().st_mode) == 0o640


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_overwriting_keeps_the_mode_and_renews_the_date(tmp_path, mode):
    path, plain = tmp_path / "x.csv", tmp_path / "plain"
    write_csv(pd.DataFrame(NOISE), path)
    plain.touch()
    assert path.stat().st_mode == plain.stat().st_mode
    os.utime(path, (0, 0))
    path.chmod(mode)
    write_csv(pd.DataFrame(NOISE), path)
    assert stat.S_IMODE(path.stat().st_mode) == mode and path.stat().st_mtime > 0


def test_ctrl_c_in_a_finalizer_of_the_library_stops_the_save(results, tmp_path, monkeypatch):
    class Doomed:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    close = h5netcdf.File.close
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(h5netcdf.File, "close", lambda file: Doomed() and close(file))
            results["Fit"].save(tmp_path / "fit.nc")
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert not list(tmp_path.iterdir())
    results["Fit"].save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(bf.load(tmp_path / "fit.nc").params.A, results["Fit"].params.A)
