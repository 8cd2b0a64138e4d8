import subprocess
import sys

import edfio
import h5py
import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import bayesfrac as bf
from bayesfrac.base import limits
from bayesfrac.data.recording import as_recording
from bayesfrac.formats.detection import MNE, SUFFIXES
from bayesfrac.formats.eeg import edf

pytestmark = pytest.mark.filterwarnings("ignore::bayesfrac.errors.DataNotice")
LIBRARIES = {".hea": "wfdb", ".parquet": "pyarrow", ".pq": "pyarrow"} | dict.fromkeys(
    [".xdf", ".xdfz", ".xdf.gz"], "pyxdf"
)
RATE = 50
NAMES = ["C3", "Cz", "C4"]


def whole_numbers(seed=0, rows=200):
    return np.random.default_rng(seed).integers(-500, 500, (rows, 3)).astype(float)


def write_edf(path, x, annotations=()):
    kind, signal, most = (
        (edfio.Bdf, edfio.BdfSignal, 2**23) if path.suffix == ".bdf" else (edfio.Edf, edfio.EdfSignal, 2**15)
    )
    scale = {"physical_dimension": "uV", "physical_range": (-most, most - 1)}
    signals = [signal(column, RATE, label=name, **scale) for name, column in zip(NAMES, x.T, strict=True)]
    kind(signals, annotations=[edfio.EdfAnnotation(*note) for note in annotations]).write(path)


def write_brainvision(path, x, markers=()):
    x.astype("<i2").tofile(path.with_suffix(".eeg"))
    common = f"[Common Infos]\nCodepage=UTF-8\nDataFile={path.stem}.eeg\n"
    path.write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}MarkerFile={path.stem}.vmrk\nDataFormat=BINARY\n"
        f"DataOrientation=MULTIPLEXED\nNumberOfChannels=3\nSamplingInterval={10**6 // RATE}\n"
        "[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]\n"
        + "".join(f"Ch{i + 1}={name},,1,uV\n" for i, name in enumerate(NAMES))
    )
    path.with_suffix(".vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}[Marker Infos]\n"
        + "".join(f"Mk{i + 1}=New Segment,,{row + 1},1,0\n" for i, row in enumerate([0, *markers]))
    )


def write_eeglab(path, x, boundaries=()):
    events = [("start", 1.0, 0.0), *(("boundary", row + 0.5, 30.0) for row in boundaries)]
    fields = {"data": x.T, "nbchan": 3, "pnts": len(x), "trials": 1, "srate": float(RATE), "xmin": 0.0}
    fields["chanlocs"] = np.rec.fromarrays([NAMES], names=["labels"])
    fields["event"] = np.rec.fromrecords(events, names=["type", "latency", "duration"])
    savemat(path, {"EEG": fields}, appendmat=False)


def write_fif(path, x):
    raw = mne.io.RawArray(x.T, mne.create_info(NAMES, RATE, "eeg"), first_samp=70, verbose="error")
    raw.save(path, verbose="error")


def write_mat73(path, x):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["eeg/data"], file["eeg/fs"] = x, [[RATE]]
        for name in NAMES:
            file[f"#refs#/{name}"] = np.array([[ord(letter)] for letter in name], dtype="u2")
            file[f"#refs#/{name}"].attrs["MATLAB_class"] = np.bytes_("char")
        file["eeg/labels"] = np.array([[file[f"#refs#/{name}"].ref for name in NAMES]], dtype=h5py.ref_dtype)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def table(x):
    return pd.DataFrame(x, columns=NAMES, index=pd.Index(np.arange(len(x)) / RATE, name="time"))


WRITERS = {
    "x.edf": write_edf,
    "x.bdf": write_edf,
    "x.vhdr": write_brainvision,
    "x.set": write_eeglab,
    "x_raw.fif": write_fif,
    "x.tsv": lambda path, x: table(x).to_csv(path, sep="\t"),
    "x.xlsx": lambda path, x: table(x).to_excel(path),
    "x.npz": lambda path, x: np.savez(path, x=x, sfreq=RATE, ch_names=NAMES),
    "x.mat": lambda path, x: savemat(path, {"X": x.T, "Fs": RATE, "labels": np.array(NAMES, dtype=object)}),
    "v73.mat": write_mat73,
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", WRITERS)
def test_round_trip(tmp_path, monkeypatch, name, seed):
    monkeypatch.setattr(edf, "CHUNK_BYTES", 700)
    rng = np.random.default_rng(seed)
    x = whole_numbers(seed, RATE * rng.integers(3, 7))
    start, stop = sorted(rng.choice(len(x), 2, replace=False))
    order = rng.permutation(3)[: seed + 1]
    WRITERS[name](tmp_path / name, x)

    data = bf.read(tmp_path / name, [NAMES[i].lower() for i in order], start, stop)
    assert_allclose(data, x[start:stop, order], rtol=1e-14)
    assert_allclose(data.time, np.arange(start, stop) / RATE)
    assert data.channel.values.tolist() == [NAMES[i] for i in order]
    assert data.sfreq == RATE
    assert_allclose(as_recording(tmp_path / name).trials[0].values, x, rtol=1e-14)


@pytest.mark.parametrize("share", [0.02, 0.5, 0.9])
@pytest.mark.parametrize("name", [name for name in WRITERS if name not in ("x.tsv", "x.vhdr")])
def test_truncated_files(tmp_path, name, share):
    path = tmp_path / name
    WRITERS[name](path, whole_numbers(rows=1000))
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(bf.DataError, match=f"{name}.*(truncated|damaged)"):
        bf.read(path)


@pytest.mark.parametrize("suffix", [".gdf", ".cnt", ".sqd", ".cdt", ".snirf", ".nedf", ".ns3", ".lay"])
def test_a_vendors_file_goes_to_its_reader(tmp_path, suffix):
    (tmp_path / f"x{suffix}").write_bytes(bytes(3000))
    with pytest.raises(bf.DataError, match=r"damaged|incomplete|pip install"):
        bf.read(tmp_path / f"x{suffix}")


@pytest.mark.parametrize("suffix", [*(x for x in SUFFIXES if x not in MNE.endings), ".vhdr", ".set", ".fif", ".fif.gz"])
def test_missing_empty_and_foreign_files(tmp_path, suffix):
    if suffix in LIBRARIES:
        pytest.importorskip(LIBRARIES[suffix])
    path = tmp_path / f"x{suffix}"
    with pytest.raises(bf.DataError, match="no such file"):
        bf.read(path)
    path.touch()
    with pytest.raises(bf.DataError, match="empty"):
        bf.read(path)
    path.write_bytes(np.random.default_rng(0).bytes(3000))
    with pytest.raises(bf.DataError, match=r"not a|binary"):
        bf.read(path)


def test_folders_unknown_endings_and_the_size_limit(tmp_path, monkeypatch):
    with pytest.raises(bf.DataError, match="folder"):
        bf.read(tmp_path)
    write_brainvision(tmp_path / "x.vhdr", whole_numbers())
    with pytest.raises(bf.DataError, match=r"Open the \.vhdr"):
        bf.read(tmp_path / "x.eeg")
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10)
    with pytest.raises(bf.DataError, match="limit"):
        bf.read(tmp_path / "x.vhdr")


def test_brainvision_data_file_cut_or_missing(tmp_path):
    write_brainvision(tmp_path / "x.vhdr", whole_numbers())
    (tmp_path / "x.eeg").write_bytes(bytes(601))
    with pytest.raises(bf.DataError, match=r"x\.eeg is truncated"):
        bf.read(tmp_path / "x.vhdr")
    (tmp_path / "x.eeg").unlink()
    with pytest.raises(bf.DataError, match=r"missing.*x\.eeg"):
        bf.read(tmp_path / "x.vhdr")


@pytest.mark.parametrize(("name", "write"), [("x.vhdr", write_brainvision), ("x.set", write_eeglab)])
def test_boundaries_become_segments(tmp_path, name, write):
    write(tmp_path / name, whole_numbers(), [60, 131])
    data = bf.read(tmp_path / name)
    assert np.bincount(data.segment).tolist() == [60, 71, 69]
    assert data.units == "uV"


def test_bad_annotations_in_a_file(tmp_path):
    write_edf(tmp_path / "x.edf", whole_numbers(), [(1, 0.2, "BAD_blink"), (2, 1, "Ruhe ü")])
    data = bf.read(tmp_path / "x.edf", start=10)
    assert_array_equal(np.flatnonzero(data.isnull().all("channel")), range(40, 50))
    assert bf.events(data).label.tolist() == ["BAD_blink", "Ruhe ü"]


def test_edf_with_an_unknown_number_of_records(tmp_path):
    path = tmp_path / "x.edf"
    write_edf(path, whole_numbers())
    content = path.read_bytes()
    path.write_bytes(content[:236] + b"-1      " + content[244:])
    assert_array_equal(bf.read(path), whole_numbers())


def test_epochs_in_a_fif_file(tmp_path):
    x = whole_numbers().reshape(4, 50, 3)
    epochs = mne.EpochsArray(x.transpose(0, 2, 1), mne.create_info(NAMES, RATE, "eeg"), verbose="error")
    epochs.save(tmp_path / "x-epo.fif", verbose="error")
    assert_array_equal([trial.values for trial in as_recording(bf.read(tmp_path / "x-epo.fif")).trials], x)


def test_which_axis_is_time(tmp_path):
    x, path = whole_numbers(), tmp_path / "x.npy"
    np.save(path, x.T)
    with pytest.warns(bf.DataNotice, match=r"as \(channel, time\)"):
        assert_array_equal(bf.read(path), x)
    assert_array_equal(bf.read(path, layout="time,channel"), x.T)
    np.save(path, x[:3])
    with pytest.raises(bf.DataError, match="either axis"):
        bf.read(path)
    with pytest.raises(bf.OptionError, match="name the axes"):
        bf.read(path, layout="wide")


def test_trials_in_arrays_and_cells(tmp_path):
    x = whole_numbers().reshape(4, 50, 3)
    cells = np.empty(2, dtype=object)
    cells[:] = [x[0].T, x[1, :30].T]
    np.save(tmp_path / "x.npy", x)
    savemat(tmp_path / "x.mat", {"x": x.transpose(2, 1, 0)})
    savemat(tmp_path / "cells.mat", {"data": {"trial": cells, "fsample": RATE, "label": np.array(NAMES, dtype=object)}})
    for name, expected in (("x.npy", x), ("x.mat", x), ("cells.mat", [x[0], x[1, :30]])):
        for trial, values in zip(as_recording(bf.read(tmp_path / name)).trials, expected, strict=True):
            assert_array_equal(trial.values, values)


def test_choosing_a_variable(tmp_path):
    x, path = whole_numbers(), tmp_path / "x.mat"
    savemat(path, {"a": x, "b": 2 * x, "t": np.arange(200) / RATE})
    with pytest.raises(bf.DataError, match="Several arrays"):
        bf.read(path)
    data = bf.read(path, variable="b")
    assert_array_equal(data, 2 * x)
    assert data.sfreq == RATE
    with pytest.raises(bf.OptionError, match="named 'c'"):
        bf.read(path, variable="c")


def test_pickles_are_not_loaded(tmp_path):
    objects = np.array([{"a": 1}, None])
    np.save(tmp_path / "x.npy", objects)
    np.savez(tmp_path / "x.npz", x=objects)
    for name in ("x.npy", "x.npz"):
        with pytest.raises(bf.DataError, match="pickled"):
            bf.read(tmp_path / name)


def test_a_small_file_that_unpacks_to_too_much(tmp_path):
    with h5py.File(tmp_path / "x.mat", "w") as file:
        file.create_dataset("x", shape=(10**9, 64), dtype="f8", chunks=(1000, 64))
    with pytest.raises(bf.DataError, match="limit"):
        bf.read(tmp_path / "x.mat")


def test_reading_a_table_loads_no_heavy_library(tmp_path):
    (tmp_path / "x.csv").write_text("a\n1\n2\n")
    code = (
        "import sys, bayesfrac; bayesfrac.read('x.csv'); print({'jax', 'mne', 'h5py', 'openpyxl'} & set(sys.modules))"
    )
    result = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert result.stdout.strip() == "set()"


@pytest.mark.parametrize("place", ["", "S007", "MNE-eegbci-data/files/eegmmidb/1.0.0/S007"])
def test_motor_dataset_in_a_folder(tmp_path, place):
    (tmp_path / place).mkdir(parents=True, exist_ok=True)
    write_edf(tmp_path / place / "S007R03.edf", whole_numbers())
    assert_array_equal(bf.load_eegmmidb(7, 3, tmp_path, channels="cz", stop=9), whole_numbers()[:9, 1:2])
    with pytest.raises(bf.DataError, match="S007R04"):
        bf.load_eegmmidb(7, 4, tmp_path)
    with pytest.raises(bf.OptionError, match="1 to 109"):
        bf.load_eegmmidb(110, 3, tmp_path)


def test_motor_dataset_download(tmp_path, monkeypatch):
    def download(subject, runs, *, update_path, verbose):
        if (subject, runs, update_path) != (7, [3], False):
            raise ConnectionError("no route")
        return [tmp_path / "x.edf"]

    write_edf(tmp_path / "x.edf", whole_numbers())
    monkeypatch.setattr(mne.datasets.eegbci, "load_data", download)
    assert_array_equal(bf.load_eegmmidb(7, 3), whole_numbers())
    with pytest.raises(bf.DataError, match=r"Could not download.*no route"):
        bf.load_eegmmidb(7, 4)
