import mne
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import bayesfrac as bf
from bayesfrac.data.recording import as_recording

pytestmark = pytest.mark.filterwarnings("ignore::bayesfrac.errors.DataNotice")


@pytest.fixture
def edf(shared_data):
    return shared_data / "eegmmidb" / "S001R05.edf"


def test_the_papers_trial(edf):
    data = bf.read(edf, ["FC5", "cz.."], start=671, stop=1321)
    assert (data.dims, data.shape, data.dtype) == (("time", "channel"), (650, 2), np.float64)
    assert data.channel.values.tolist() == ["Fc5", "Cz"]
    assert data.values[:4, 0].tolist() == [29, 26, 26, 4]
    assert (data.sfreq, data.units, data.source) == (160, "uV", "S001R05.edf")
    assert data.time[0] == 671 / 160


@pytest.mark.parametrize(
    "channels", ["0:3", ":3", "0, 1,2", "fc5,FC3,Fc1.", range(3), slice(3), np.arange(3), [0, "1:3"]]
)
def test_ways_to_pick_channels(edf, channels):
    assert bf.read(edf, channels, stop=5).channel.values.tolist() == ["Fc5", "Fc3", "Fc1"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channels": "C3,Cx"}, "no channel named Cx"),
        ({"channels": 64}, "0 to 63"),
        ({"channels": "0:65"}, "0 to 63"),
        ({"channels": ["C3", "c3"]}, "more than once"),
        ({"channels": []}, "picks nothing"),
        ({"channels": [1.5]}, "Cannot pick"),
        ({"start": 4.2}, "not seconds"),
        ({"start": 9, "stop": 9}, "leaves no samples"),
        ({"stop": 20001}, "has 20000 samples"),
        ({"start": 20000}, "has 20000 samples"),
        ({"sheet": 0}, "does not apply"),
    ],
)
def test_wrong_options(edf, options, message):
    with pytest.raises(bf.BayesfracError, match=message):
        bf.read(edf, **options)


def test_every_motor_run_and_its_padding(shared_data):
    paths = sorted((shared_data / "eegmmidb").glob("*.edf"))
    assert paths
    for path in paths:
        data = bf.read(path)
        (trial,) = as_recording(data).trials
        assert (data.shape[1], data.sfreq, data.units) == (64, 160, "uV")
        assert set(bf.events(data).label) == {"T0", "T1", "T2"}
        if path.name.startswith(("S001", "S003")):
            assert (len(data), len(trial.values), trial.padding) == (20000, 19920, 80)


@pytest.mark.parametrize("name", ["eegmmidb/S005R03.edf", "formats/biosemi_73ch.bdf", "formats/edfplusD_gaps.edf"])
def test_values_agree_with_mne(shared_data, name):
    data = bf.read(shared_data / name)
    raw = mne.io.read_raw(shared_data / name, verbose="error")
    assert_allclose(data.values, raw.get_data("eeg").T * 1e6, atol=1e-7)


def test_a_path_is_matched_to_a_fits_channels(edf):
    with pytest.warns(bf.DataNotice, match="80 samples of padding"):
        recording = as_recording(edf, channels=["CZ", "FC5"])
    assert recording.channels == ("CZ", "FC5")
    assert recording.trials[0].values[671:675, 1].tolist() == [29, 26, 26, 4]


def test_trials_by_annotation(edf):
    trials = bf.cut_trials(bf.read(edf, "Fc5"), ["T1", "t2"])
    assert [len(trial) for trial in trials] == [656] * 15
    assert trials[0].label == "T2"
    assert trials[0].values[:3, 0].tolist() == [26, 26, 4]
    labels = [trial.label for trial in as_recording(trials).trials]
    assert labels[0] == "T2-1"
    assert len(set(labels)) == 15


def test_events_survive_slicing_and_netcdf(edf, tmp_path):
    bf.read(edf, "C3,C4")[672:1400].to_netcdf(tmp_path / "x.nc")
    data = xr.load_dataarray(tmp_path / "x.nc")
    assert bf.events(data).values.tolist() == [[4.2, 4.1, "T2"], [8.3, 4.2, "T0"]]
    assert as_recording(data).sfreq == 160


def test_taking_every_other_sample_halves_the_rate(edf):
    assert as_recording(bf.read(edf, "C3", stop=100)[::2]).sfreq == 80


def test_nile(shared_data):
    with pytest.warns(bf.DataNotice, match="year"):
        data = bf.read(shared_data / "tables/nile_minima.csv")
    assert data.shape == (663, 1)
    assert_array_equal(data.time, np.arange(622, 1285))
    assert data[0, 0] == 1157


@pytest.mark.parametrize(("name", "shape"), [("fmri_timeseries", (250, 31)), ("ptb_s0010_12lead_10s", (10000, 12))])
def test_plain_tables(shared_data, name, shape):
    path = shared_data / "tables" / f"{name}.csv"
    data = bf.read(path)
    assert data.shape == shape
    assert_array_equal(data, np.loadtxt(path, delimiter=",", skiprows=1))


def test_event_codes_are_events(shared_data):
    with pytest.warns(bf.DataNotice, match="events"):
        data = bf.read(shared_data / "tables/event_related_fmri.csv")
    assert data.shape == (3360, 1)
    assert bf.events(data).label.value_counts().to_dict() == dict.fromkeys("123456", 96)


def test_openbci(shared_data):
    new, old = (bf.read(shared_data / f"formats/openbci_{kind}_first30s.txt") for kind in ("v6", "old"))
    assert new.channel.values.tolist() == [f"EXG Channel {i}" for i in range(8)]
    assert (new.shape, new.sfreq, new.units, new.values[0, 0]) == ((7500, 8), 250, "uV", 61379.36)
    assert len(as_recording(new).trials) == 1
    xr.testing.assert_equal(new, old)


def test_mind_monitor(shared_data):
    with pytest.warns(bf.DataNotice, match="HSI_TP9.*Battery"):
        data = bf.read(shared_data / "formats/mindmonitor.csv")
    assert data.shape == (26, 24)
    assert data.sel(channel="RAW_TP9")[0] == 780.4762
    assert len(as_recording(data).trials) == 1


def test_biosemi(shared_data):
    with pytest.warns(bf.DataNotice, match="Status"):
        data = bf.read(shared_data / "formats/biosemi_73ch.bdf")
    assert (data.shape, data.sfreq, data.units) == ((2048, 72), 2048, "uV")
    assert data.sel(channel="Fp1")[0] == pytest.approx(14660.58, abs=0.005)
    assert bf.events(data).label.tolist() == ["128"]


def test_brainvision(shared_data):
    path = shared_data / "formats/brainvision/test.vhdr"
    data = bf.read(path)
    assert (data.shape, data.sfreq, data.units, data.values[0, 0]) == ((7900, 26), 1000, "uV", -23.5)
    stored = np.fromfile(path.with_suffix(".eeg"), "<i2").reshape(-1, 32)
    assert_array_equal(data, stored[:, :26] * 0.5)
    mixed = bf.read(path, "FP1,CP6")
    assert (mixed.units, mixed.unit.values.tolist()) == ("mixed", ["uV", "uS"])
    assert_array_equal(mixed, stored[:, [0, 27]] * 0.5)
    assert len(bf.cut_trials(data, "S253", duration=0.1)) == 2


def test_mixed_rates(shared_data):
    path = shared_data / "formats/mixed_rates_psg.edf"
    with pytest.warns(bf.DataNotice, match="Temp rectal .1 Hz"):
        fast = bf.read(path)
    assert (fast.shape, fast.sfreq) == ((30000, 3), 100)
    slow = bf.read(path, "Temp rectal")
    assert (slow.shape, slow.sfreq, slow.units) == ((300, 1), 1, "DegC")
    assert 36 < slow.mean() < 38
    with pytest.raises(bf.DataError, match="different sampling rates"):
        bf.read(path, ["EEG Fpz-Cz", "Temp rectal"])


def test_gaps(shared_data):
    path = shared_data / "formats/edfplusD_gaps.edf"
    with pytest.warns(bf.DataNotice, match="6 segments"):
        data = bf.read(path)
    assert [len(trial.values) for trial in as_recording(data).trials] == [200, 200, 1200, 200, 200, 200]
    cropped = bf.read(path, start=150, stop=450)
    assert [len(trial.values) for trial in as_recording(cropped).trials] == [50, 200, 50]
    assert_array_equal(cropped.time, data.time[150:450])


def test_converted_line_endings(shared_data):
    with pytest.raises(bf.DataError, match=r"damaged.*longer than its header"):
        bf.read(shared_data / "damaged/S001R05_crlf.edf")
