"""FieldTrip's structures and stacked recordings in MATLAB files."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import bayesfrac as bf
from bayesfrac.data.recording import as_recording

pytestmark = pytest.mark.filterwarnings("ignore::bayesfrac.errors.DataNotice")
X = np.random.default_rng(0).normal(size=(3, 100, 3))
TIME = np.arange(-20, 80) / 100
NAMES = ["C3", "Cz", "C4"]


def cells(*items):
    array = np.empty(len(items), dtype=object)
    for i, item in enumerate(items):
        array[i] = item
    return array


def fieldtrip(trials=X, **more):
    fields = {"label": cells(*NAMES[: trials[0].shape[1]]), "trial": cells(*(trial.T for trial in trials))}
    return fields | {"time": cells(*(TIME[: len(trial)] for trial in trials)), "fsample": 100.0} | more


def check(path, trials, **options):
    recording = as_recording(bf.read(path, **options))
    assert (recording.channels[0], recording.sfreq, recording.units) == ("C3", 100, None)
    for trial, expected in zip(recording.trials, trials, strict=True):
        assert_array_equal(trial.values, expected)
        assert_allclose(trial.time, TIME[: len(expected)])


@pytest.mark.parametrize(
    "trials",
    [X, X[:1], [X[0], X[1, :60]], X[:, :, :1], X[:, :2]],
    ids=["three", "one", "unequal", "one channel", "brief"],
)
@pytest.mark.parametrize(
    "more",
    [
        {"elec": {"label": cells(*NAMES), "chanpos": np.eye(3), "unit": "cm"}, "sampleinfo": np.ones((3, 2))},
        {"cfg": {"previous": cells({"trialfun": "f", "demean": "yes"}, {"demean": "no"}, np.empty(0))}},
        {"grad": {"coilori": np.ones((900, 3)), "unit": "mm"}},
    ],
    ids=["elec", "cfg", "grad"],
)
def test_fieldtrip(tmp_path, trials, more):
    savemat(tmp_path / "x.mat", {"data": fieldtrip(trials, **more)})
    check(tmp_path / "x.mat", trials)


def test_time_locked_fieldtrip(tmp_path):
    locked = {"label": cells(*NAMES), "time": TIME, "avg": X.mean(0).T, "var": X.var(0).T}
    savemat(tmp_path / "x.mat", {"erp": locked})
    check(tmp_path / "x.mat", [X.mean(0)])
    savemat(tmp_path / "x.mat", locked | {"trial": X.transpose(0, 2, 1)})
    check(tmp_path / "x.mat", X)


@pytest.mark.parametrize(
    ("variables", "second"),
    [
        ({"data": cells(fieldtrip(), fieldtrip(2 * X))}, "data.1"),
        ({"data": cells(fieldtrip(sampleinfo=np.ones((3, 2))), fieldtrip(2 * X))}, "data.1"),
        ({"left": fieldtrip(), "right": fieldtrip(2 * X)}, "right"),
    ],
)
def test_several_fieldtrip_recordings_are_asked_about(tmp_path, variables, second):
    savemat(tmp_path / "x.mat", variables)
    with pytest.raises(bf.DataError, match=f"several recordings: .*{second}. Choose one with variable="):
        bf.read(tmp_path / "x.mat")
    check(tmp_path / "x.mat", 2 * X, variable=second)


@pytest.mark.parametrize(
    ("name", "variables"),
    [
        ("x.mat", {"ts": np.vstack(X), "net": np.ones((3, 3, 3)), "Nsubjects": 3.0, "Ntimepoints": 100.0}),
        ("x.mat", {"eeg": {"data": np.vstack(X).T, "nTrials": 3, "nSamples": 100}}),
        ("x.npz", {"x": np.vstack(X), "n_runs": 3, "n_times": 100}),
    ],
)
def test_stacked_recordings(tmp_path, name, variables):
    if name == "x.mat":
        savemat(tmp_path / name, variables)
    else:
        np.savez(tmp_path / name, **variables)
    assert_array_equal([trial.values for trial in as_recording(tmp_path / name).trials], X)
