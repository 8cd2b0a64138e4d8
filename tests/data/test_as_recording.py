import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from bayesfrac import DataError, DataNotice
from bayesfrac.data.recording import as_recording

pytestmark = pytest.mark.filterwarnings("ignore::bayesfrac.errors.DataNotice")
X = np.random.default_rng(0).normal(size=(60, 3))
X.flags.writeable = False
NAMES = ["a", "b", "c"]
FRAME = pd.DataFrame(X, columns=NAMES)
ARRAY = xr.DataArray(X, dims=("time", "channel"), coords={"channel": NAMES})


def lengths(recording):
    return [len(trial.values) for trial in recording.trials]


def joined(recording, field="values"):
    return np.concatenate([getattr(trial, field) for trial in recording.trials])


def make_raw():
    info = mne.create_info([*NAMES, "noisy", "STI"], 10, ["eeg"] * 4 + ["stim"])
    info["bads"] = ["noisy"]
    return mne.io.RawArray(np.vstack([X.T, X.T[0], np.zeros(60)]), info, first_samp=25, verbose="error")


@pytest.mark.parametrize(
    ("data", "named", "expected"),
    [
        (X, False, [60]),
        (X.tolist(), False, [60]),
        (X.astype(object), False, [60]),
        (pd.DataFrame(X), False, [60]),
        (xr.DataArray(X), False, [60]),
        (FRAME, True, [60]),
        (FRAME.convert_dtypes(), True, [60]),
        (FRAME.assign(time=np.arange(60), trigger=0, note="ok"), True, [60]),
        (FRAME.set_index(pd.period_range("2000-01", periods=60, freq="M")), True, [60]),
        (FRAME.set_index(pd.date_range("2024-03-30", periods=60, freq="h", tz="Europe/Paris")), True, [60]),
        (ARRAY.T, True, [60]),
        (ARRAY.rename(channel="region").T, True, [60]),
        (xr.Dataset({"x": ARRAY}), True, [60]),
        (X.reshape(2, 30, 3), False, [30, 30]),
        (xr.DataArray(X.reshape(2, 30, 3), dims=("trial", "time", "channel")).T, False, [30, 30]),
        (ARRAY.assign_coords(segment=("time", [0] * 45 + [1] * 15)), True, [45, 15]),
        (pd.concat({"p": FRAME[:45], "q": FRAME[45:]}), True, [45, 15]),
        ([X[:45], X[45:]], False, [45, 15]),
        ([X[:45].tolist(), X[45:].tolist()], False, [45, 15]),
        ((FRAME[:45], FRAME[45:][["c", "a", "b"]].rename(columns=str.upper)), True, [45, 15]),
    ],
)
def test_every_kind_of_input(data, named, expected):
    recording = as_recording(data)
    assert_array_equal(joined(recording), X)
    assert (recording.named, lengths(recording)) == (named, expected)
    assert list(recording.channels) == (NAMES if named else ["0", "1", "2"])
    assert len({trial.label for trial in recording.trials}) == len(expected)
    assert not any(np.shares_memory(trial.values, X) for trial in recording.trials)


@pytest.mark.parametrize("data", [X[:, 0], list(X[:, 0]), pd.Series(X[:, 0]), FRAME["a"].rename("events"), ARRAY[:, 0]])
def test_one_channel(data):
    assert_array_equal(joined(as_recording(data)), X[:, :1])


def test_missing_flat_and_empty_channels_pass_through():
    data = np.ma.masked_array(np.column_stack([X[:, 0], np.ones(60), np.full(60, np.nan)]))
    data[4, 0] = np.ma.masked
    assert_array_equal(joined(as_recording(data)), data.filled(np.nan))


@pytest.mark.parametrize("seed", range(12))
def test_xarray_round_trip(seed, tmp_path):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(10, 30, seed % 3 + 1)
    frames = [pd.DataFrame(np.vstack([rng.normal(size=(size, 3)), np.zeros((6, 3))]), columns=NAMES) for size in sizes]
    for frame in frames:
        frame.index = pd.date_range("2024-01-01", periods=len(frame), freq="s") if seed % 2 else frame.index
        frame.iloc[3, 1] = np.nan
    first = as_recording(frames, [rng.normal(size=(size + 6, 2)) for size in sizes])
    first.to_xarray().to_netcdf(tmp_path / "x.nc")
    for second in (as_recording(first), as_recording(xr.load_dataarray(tmp_path / "x.nc"))):
        for field in ("values", "time", "known"):
            assert_array_equal(joined(second, field), joined(first, field))
        assert [(t.label, t.padding) for t in second.trials] == [(str(i), 6) for i in range(len(sizes))]
        assert {**vars(second), "trials": None} == {**vars(first), "trials": None}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (X.T, "channels by time.*data.T"),
        (pd.DataFrame(X.T), "channels by time"),
        (X.T[None], r"transpose\(0, 2, 1\)"),
        (X + 1j, "complex"),
        (FRAME + 1j, "complex"),
        (FRAME.assign(b=np.where(np.arange(60) == 7, np.inf, 1)), "Channel b is infinite in row 7"),
        (FRAME.assign(b=[1.5] * 59 + ["oops"]), "'b' holds the text 'oops' in row 59"),
        ([[1, "x"], [2, 3]], "Channel 1 holds 'x' in row 0"),
        ([[1, 2], [3]], "differ in length"),
        ([], "empty"),
        (FRAME[:0], "empty"),
        (None, "Cannot use a NoneType"),
        (np.zeros((2, 2, 2, 2)), "4 dimensions"),
        (xr.Dataset({"y": ARRAY}), "no variable 'x'"),
        ([X, X[:, :2]], "Item 1.*2 channels"),
        ([FRAME, FRAME[["a", "b"]]], "Not every trial has channel c"),
        ([ARRAY.assign_attrs(sfreq=100), ARRAY.assign_attrs(sfreq=128)], "100 Hz, 128 Hz"),
        ([ARRAY.assign_attrs(units="V"), ARRAY.assign_attrs(units="uV")], "different units"),
    ],
)
def test_refusals(data, message):
    with pytest.raises(DataError, match=message):
        as_recording(data)


@pytest.mark.parametrize("shape", [(10**12,), (10**6, 10**5), (4 * 10**6, 500), (10**9, 100, 4)])
@pytest.mark.parametrize("labelled", [False, True])
def test_limits_come_before_copying(shape, labelled):
    data = np.broadcast_to(np.float32(1), shape)
    with pytest.raises(DataError, match="limit"):
        as_recording(xr.DataArray(data) if labelled else data)


def test_matching_a_fits_channels():
    recording = as_recording(FRAME.assign(extra=["x", 1] * 30), channels=["C..", "a"])
    assert recording.channels == ("C..", "a")
    assert_array_equal(joined(recording), X[:, [2, 0]])
    assert_array_equal(joined(as_recording(ARRAY[:, ::-1], channels=NAMES)), X)
    assert_array_equal(joined(as_recording(FRAME, channels=["0", "1", "2"])), X)
    for row in (X[:1], X[0], FRAME[:1], ARRAY[:1], ARRAY[0]):
        assert_array_equal(joined(as_recording(row, channels=NAMES)), X[:1])
    with pytest.raises(DataError, match="no channel named d"):
        as_recording(FRAME, channels=["a", "d"])
    with pytest.raises(DataError, match="3 channels, but 2"):
        as_recording(X, channels=["a", "b"])
    with pytest.raises(DataError, match="channels by time"):
        as_recording(X.T, channels=NAMES)


@pytest.mark.parametrize(
    ("body", "zeros", "padding"),
    [
        (X, 2, 2),
        (X[:, :1], 2, 0),
        (X[:, :1], 20, 20),
        (np.random.default_rng(1).poisson(5, (200, 3)) + 1, 2, 0),
        (np.tile([[1], [0], [0], [0], [2]], (40, 1)), 6, 0),
        (np.zeros((5, 2)), 9, 0),
        (np.ones((5, 1)), 50, 0),
    ],
)
def test_padding(body, zeros, padding):
    (trial,) = as_recording(np.pad(body, [(0, zeros), (0, 0)])).trials
    assert (trial.padding, len(trial.values)) == (padding, len(body) + zeros - padding)


def test_known_inputs_follow_the_trials():
    known = pd.DataFrame({"time": np.arange(60), "stimulus": X[:, 0] > 0, "dose": X[:, 1]})
    expected = known[["stimulus", "dose"]].to_numpy(dtype=float)
    split = ARRAY.assign_coords(segment=("time", [0] * 45 + [1] * 15))
    pieces = [known[:45], known[45:][["dose", "stimulus"]]]
    for data, given in ((split, known), (split, pieces), ([X[:45], X[45:]], pieces), ([X[:45], X[45:]], known)):
        recording = as_recording(data, given)
        assert recording.known_names == ("stimulus", "dose")
        assert_array_equal(recording.trials[1].known, expected[45:])
    assert_array_equal(joined(as_recording(X.reshape(2, 30, 3), expected.reshape(2, 30, 2)), "known"), expected)
    assert as_recording(X).trials[0].known.shape == (60, 0)


@pytest.mark.parametrize(
    ("known", "message"),
    [
        (X[:59], "59 rows, but the data has 60"),
        (X.T, "Transpose"),
        ([X, X], "list of 2"),
        (np.where(X[5, 1] == X, np.nan, X), "Known input 1 is nan in row 5"),
        (np.ones((60, 65)), "limit of 64"),
    ],
)
def test_wrong_known_inputs(known, message):
    with pytest.raises(DataError, match=message):
        as_recording(X, known)


def test_mne_raw():
    raw = make_raw()
    notes = ["BAD_blink", "BAD_pop", "EDGE boundary"]
    raw.set_annotations(mne.Annotations([1, 2, 4], [0.5, 0.2, 0], notes, ch_names=[[], ["b"], []]))
    with pytest.warns(DataNotice, match=r"noisy \(bad\), STI \(stim\)"):
        recording = as_recording(raw)
    expected = X.copy()
    expected[10:15], expected[20:22, 1] = np.nan, np.nan
    assert_array_equal(joined(recording), expected)
    assert (recording.sfreq, recording.units, lengths(recording)) == (10, "V", [40, 20])
    assert_array_equal(raw.get_data()[:3].T, X)
    assert np.isnan(joined(as_recording(raw, channels=["noisy"]))).all()


def test_concatenated_raws_split():
    assert lengths(as_recording(mne.concatenate_raws([make_raw(), make_raw()], verbose="error"))) == [60, 60]


def test_mne_epochs():
    events = np.array([[35, 0, 1], [55, 0, 2], [84, 0, 1]])
    epochs = mne.Epochs(make_raw(), events, {"left": 1, "right": 2}, -0.2, 0.7, baseline=None, verbose="error")
    recording = as_recording(epochs, [np.ones(10), np.zeros(10)])
    assert [trial.label for trial in recording.trials] == ["left", "right"]
    assert_array_equal(recording.trials[1].values, X[28:38])
    assert_allclose(recording.trials[1].time, epochs.times)
    assert len(epochs.events) == 3
