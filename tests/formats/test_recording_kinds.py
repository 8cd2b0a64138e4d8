"""What the specifications of EDF+, BioSemi, MNE, BIDS, WFDB and XDF say, on files that are built here."""

import json
import struct
import sys

import edfio
import mne
import numpy as np
import pytest
from made_tables import advice
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import bayesfrac as bf
from bayesfrac.data.recording import as_recording

pytestmark = pytest.mark.filterwarnings("ignore::bayesfrac.errors.DataNotice")
RATE = 100
NAMES = ["C3", "Cz", "C4"]
X = np.random.default_rng(0).integers(-500, 500, (1000, 3)).astype(float)


def write_edf(path, names=NAMES, notes=(), extra=()):
    signals = [
        edfio.EdfSignal(x, RATE, label=name, physical_dimension="uV") for name, x in zip(names, X.T + 0.5, strict=True)
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    edfio.Edf([*signals, *extra], annotations=[edfio.EdfAnnotation(*note) for note in notes] or None).write(path)
    return path


def rewrite(path, part, old, new):
    content = bytearray(path.read_bytes())
    content[part] = content[part].replace(old, new)
    path.write_bytes(content)


def lengths(data):
    return [len(trial.values) for trial in as_recording(data).trials]


def onsets(data):
    return [(label, round(onset, 2)) for onset, _, label in bf.events(data).values]


def pulses(**codes):
    """A trigger line with these codes at these seconds, given as at2=5."""
    line = np.zeros(len(X))
    for name, code in codes.items():
        line[int(name[2:]) * RATE :][:10] = code
    return line


@pytest.mark.parametrize(
    ("part", "old", "new"),
    [
        (slice(568, 592), b".", b","),
        (slice(568, 616), b".", b","),
        (slice(244, 252), b"1       ", b"1,0     "),
        (slice(236, 244), b" ", b"\0"),
        (slice(904, 928), b" ", b"\0"),
        (slice(256, 304), b" ", b"\0"),
        (slice(0, 1024), b" ", b"\0"),
    ],
)
def test_commas_and_nul_in_an_edf_header(tmp_path, part, old, new):
    path = write_edf(tmp_path / "x.edf")
    expected = mne.io.read_raw_edf(path, verbose="error").get_data().T * 1e6
    before = path.read_bytes()
    rewrite(path, part, old, new)
    assert path.read_bytes() != before
    data = bf.read(path, "C3,Cz,C4")
    assert_allclose(data, expected)
    assert (data.sfreq, data.units, data.channel.values.tolist()) == (RATE, "uV", NAMES)


@pytest.mark.parametrize("label", ["EEG {}", "EEG {}-REF", "{}-Ref"])
def test_a_sensor_is_found_under_its_clinical_label(tmp_path, label):
    path = write_edf(tmp_path / "x.edf", [label.format(name) for name in NAMES])
    for wanted in ("c4", label.format("C4")):
        assert bf.read(path, wanted).channel.values.tolist() == [label.format("C4")]


def test_a_sensor_of_two_types_is_asked_about(tmp_path):
    with pytest.raises(bf.DataError, match="could be any of EEG C3, EMG C3"):
        bf.read(write_edf(tmp_path / "x.edf", ["EEG C3", "EMG C3", "C4"]), "C3")


@pytest.mark.parametrize(("struck", "picked"), [(["Cz"], NAMES), (["C3", "C4"], ["C4", "Cz"]), (["C3"], ["Cz"])])
def test_an_annotation_of_some_channels(tmp_path, struck, picked):
    notes = [*((2, 3, f"BAD_pop@@{name}") for name in struck), (6, 1, "blink@@C3"), (6, 1, "blink@@C4"), (8, 0, "a@@b")]
    data = bf.read(write_edf(tmp_path / "x.edf", notes=notes), picked)
    assert data.isnull().sum("time").values.tolist() == [300 * (name in struck) for name in picked]
    assert onsets(data) == [("BAD_pop", 2), ("blink", 6), ("a@@b", 8)]


@pytest.mark.parametrize(
    ("label", "missing", "parts"),
    [
        *(
            (text, 0, 1)
            for text in ("Edge of bed", "edge detection task", "badge scan", "BADMINTON", "New segmentation")
        ),
        *((text, 200, 1) for text in ("BAD", "bad_eye", "Bad Interval", "BADblink")),
        *((text, 0, 2) for text in ("EDGE boundary", "boundary")),
    ],
)
def test_free_text_is_only_an_event(tmp_path, label, missing, parts):
    data = bf.read(write_edf(tmp_path / "x.edf", notes=[(3, 2, label)]))
    assert (data[:, 0].isnull().sum(), len(lengths(data)), onsets(data)) == (missing, parts, [(label, 3)])


@pytest.mark.parametrize("name", ["STI 014", "STI101", "TRIGGER"])
def test_a_trigger_channel_in_an_edf_file(tmp_path, name):
    trigger = edfio.EdfSignal(pulses(at2=3, at6=5), RATE, label=name)
    assert onsets(write_edf(tmp_path / "x.edf", extra=[trigger])) == [("3", 2), ("5", 6)]


@pytest.mark.parametrize(
    ("high", "expected"),
    [([(0, 1), (500, 501)], [500, 500]), ([(0, 100), (300, 400), (800, 900)], [300, 500, 200]), ([(0, 1000)], [1000])],
)
def test_biosemis_status(tmp_path, high, expected):
    status = pulses(at2=7) + 2**20
    for first, end in high:
        status[first:end] += 2**16
    status[600:650] -= 2**20
    scale = {"physical_range": (-(2**23), 2**23 - 1)}
    signals = [
        edfio.BdfSignal(X[:, 0], RATE, label="Cz", **scale),
        edfio.BdfSignal(status, RATE, label="Status", **scale),
    ]
    edfio.Bdf(signals).write(tmp_path / "x.bdf")
    data = bf.read(tmp_path / "x.bdf")
    assert (lengths(data), onsets(data)) == (expected, [("7", 2)])
    assert_array_equal(np.flatnonzero(data.isnull()), range(600, 650))


def raw_with(**triggers):
    info = mne.create_info([*NAMES, *triggers], RATE, ["eeg"] * 3 + ["stim"] * len(triggers))
    return mne.io.RawArray(np.vstack([X.T, *triggers.values()]), info, first_samp=250, verbose="error")


@pytest.mark.parametrize("combined", ["STI 014", "STI101"])
def test_trigger_lines_are_not_merged(combined):
    lines = {"STI001": pulses(at2=5, at6=5), "STI002": pulses(at4=5), "STI003": pulses(at6=5)}
    raw = raw_with(**lines, **{combined: pulses(at2=1, at4=2, at6=5)})
    expected = [(str(code), (sample - 250) / RATE) for sample, _, code in mne.find_events(raw, verbose="error")]
    assert onsets(raw) == expected
    assert len(bf.cut_trials(raw, "5", duration=1)) == 1
    assert onsets(raw_with(**lines)) == [("STI001:5", 2), ("STI002:5", 4), ("STI001:5", 6), ("STI003:5", 6)]


@pytest.mark.parametrize(("decim", "saved"), [(1, False), (2, False), (1, True), (2, True)])
def test_bad_annotations_in_epochs(tmp_path, decim, saved):
    raw = raw_with().set_annotations(
        mne.Annotations([2.2, 5], [0.4, 0.2], ["BAD_move", "BAD_pop"], ch_names=[[], ["Cz"]])
    )
    events = np.array([[450, 0, 1], [750, 0, 1], [950, 0, 1]])
    options = {"baseline": None, "reject_by_annotation": False, "decim": decim, "verbose": "error"}
    epochs = mne.Epochs(raw, events, None, -0.1, 0.89, **options)
    if saved:
        epochs.save(tmp_path / "x-epo.fif", verbose="error")
    expected = X.copy()
    expected[220:260] = expected[500:520, 1] = np.nan
    for trial, first in zip(
        as_recording(tmp_path / "x-epo.fif" if saved else epochs).trials, (190, 490, 690), strict=True
    ):
        assert_array_equal(trial.values, expected[first : first + 100 : decim])


@pytest.mark.parametrize("form", ["raw", "epochs", "file", "file of epochs", "file of averages"])
def test_a_projector_that_is_not_applied(tmp_path, form):
    raw = raw_with().set_eeg_reference(projection=True, verbose="error")
    raw.save(tmp_path / "x_raw.fif", verbose="error")
    epochs = mne.make_fixed_length_epochs(raw, proj=False, verbose="error")
    epochs.save(tmp_path / "x-epo.fif", verbose="error")
    epochs[0].average().save(tmp_path / "x-ave.fif", verbose="error")
    files = {"file": "x_raw.fif", "file of epochs": "x-epo.fif", "file of averages": "x-ave.fif"}
    with pytest.warns(bf.DataNotice, match="Average EEG reference is not applied"):
        recording = as_recording(tmp_path / files[form] if form in files else {"raw": raw, "epochs": epochs}[form])
    assert_array_equal(recording.trials[0].values[:100], X[:100])
    assert as_recording(raw.apply_proj(verbose="error")).notices == ()


@pytest.mark.parametrize("name", ["rec.mff", "rec.ds", "REC.MFF"])
def test_a_folder_that_is_a_recording_goes_to_its_reader(tmp_path, name):
    (tmp_path / name).mkdir()
    (tmp_path / name / "info.xml").write_text("<fileInfo/>")
    with pytest.raises(bf.DataError, match=r"incomplete|pip install"):
        bf.read(tmp_path / name)


def test_a_vendors_format_through_mne(tmp_path):
    X.astype("<i2").tofile(tmp_path / "x.data")
    settings = {"elec_names": "[C3,Cz,C4]", "sample_freq": RATE, "num_channels": 3, "num_samples": 1000}
    settings |= {"conversion_factor": 1, "start_ts": "2020-01-01 10:00:00.000"}
    (tmp_path / "x.head").write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
    data = bf.read(tmp_path / "x.data", "C4", 100)
    assert_allclose(data, X[100:, 2:] * 1e-6)
    assert (data.sfreq, data.units) == (RATE, "V")


@pytest.mark.parametrize(("session", "inherited"), [("", False), ("", True), ("ses-a", True)])
def test_bids_sidecars(tmp_path, session, inherited):
    stem = "_".join(filter(None, ["sub-01", session, "task-x"]))
    path = write_edf(tmp_path / "sub-01" / session / "eeg" / f"{stem}_eeg.edf")
    (tmp_path / "dataset_description.json").write_text('{"Name": "x", "BIDSVersion": "1.8.0"}')
    prefix = tmp_path / "task-x" if inherited else path.with_name(stem)
    sidecars = {
        "channels.tsv": "name\ttype\tunits\tlow_cutoff\tnotch\tstatus\n"
        + "".join(f"{name}\tEEG\tuV\t0.5\tn/a\t{'bad' if name == 'Cz' else 'good'}\n" for name in NAMES),
        "events.tsv": "onset\tduration\ttrial_type\n0.5\t2.0\tleft\n2.7\tn/a\tright\n8\t1\tBAD_cough\n",
        "eeg.json": json.dumps({"PowerLineFrequency": 50, "SoftwareFilters": {"Low-pass": {"CutoffFrequency": 30}}}),
    }
    for ending, text in sidecars.items():
        prefix.with_name(f"{prefix.name}_{ending}").write_text(text)
    (tmp_path / "task-y_events.tsv").write_text("onset\tduration\n1\t1\n")

    data = bf.read(path)
    assert data.channel.values.tolist() == ["C3", "C4"]
    assert onsets(data) == [("left", 0.5), ("right", 2.7), ("BAD_cough", 8)]
    assert data.isnull().sum() == 200
    assert as_recording(data).filters == (0.5, 30, None)
    assert bf.read(path, "Cz").isnull().all()
    assert bf.read(tmp_path).identical(data)


@pytest.mark.parametrize("onset", ["0,5", "about 2", "#REF!"])
def test_a_bids_event_is_not_lost_to_a_spoilt_onset(tmp_path, onset):
    path = write_edf(tmp_path / "sub-01_eeg.edf")
    (tmp_path / "sub-01_events.tsv").write_text(f"onset\tduration\n{onset}\t1\n")
    with pytest.raises(bf.DataError, match="where seconds belong"):
        bf.read(path)


def test_a_dataset_that_mne_bids_wrote(tmp_path):
    mne_bids = pytest.importorskip("mne_bids")
    raw = mne.io.read_raw_edf(write_edf(tmp_path / "x.edf"), verbose="error")
    raw.info["bads"] = ["C3"]
    raw.set_annotations(mne.Annotations([1, 4], [2, 0], ["left", "right"]))
    place = mne_bids.BIDSPath(subject="01", task="x", root=tmp_path / "bids")
    place = mne_bids.write_raw_bids(raw, place, verbose="error")
    theirs = mne_bids.read_raw_bids(place, verbose="error")
    data = bf.read(place)
    assert_allclose(data, theirs.get_data("data").T[:, -2:] * 1e6)
    assert onsets(data) == onsets(theirs) == [("left", 1), ("right", 4)]


@pytest.mark.parametrize(("form", "opened"), [("16", "rec.hea"), ("212", "rec.dat"), ("16+24", "rec.mat")])
def test_wfdb(tmp_path, form, opened):
    wfdb = pytest.importorskip("wfdb")
    scale = {"adc_gain": [200.0, 400.0], "baseline": [0, 10], "fmt": [form.removesuffix("+24")] * 2}
    wfdb.wrsamp("rec", 250, ["mV"] * 2, ["II", "V"], d_signal=X[:, :2].astype(int), write_dir=tmp_path, **scale)
    wfdb.wrann("rec", "atr", np.array([250, 500]), ["N", "V"], write_dir=tmp_path)
    if opened == "rec.mat":
        (tmp_path / opened).write_bytes(bytes(24) + (tmp_path / "rec.dat").read_bytes())
        (tmp_path / "rec.hea").write_text((tmp_path / "rec.hea").read_text().replace(".dat 16", ".mat 16+24"))
    data = bf.read(tmp_path / opened, "v,ii", 7, 900)
    assert_allclose(data, ((X[7:900, :2] - [0, 10]) / [200, 400])[:, ::-1])
    assert (data.sfreq, data.units, onsets(data)) == (250, "mV", [("N", 1), ("V", 2)])


def test_wfdb_channels_keep_their_own_rates(tmp_path):
    pytest.importorskip("wfdb")
    X.astype("<i2").tofile(tmp_path / "rec.dat")
    (tmp_path / "rec.hea").write_text(
        "rec 2 50 1000\nrec.dat 16x2 1/mV 16 0 0 0 0 ECG\nrec.dat 16 1/mV 16 0 0 0 0 ABP\n"
    )
    fast, slow = bf.read(tmp_path / "rec.hea", start=3, stop=11), bf.read(tmp_path / "rec.hea", "ABP")
    assert (fast.values.ravel().tolist(), fast.sfreq) == (X[:, :2].ravel()[3:11].tolist(), 100)
    assert (slow.values.ravel().tolist(), slow.sfreq) == (X[:, 2].tolist(), 50)


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "wfdb", None)
    (tmp_path / "rec.hea").write_text("rec 1 250")
    with pytest.raises(bf.DataError, match="pip install wfdb"):
        bf.read(tmp_path / "rec.hea")


def xdf_stream(number, name, kind, rate, stamps, samples, labels=(), **types):
    def chunk(tag, content):
        return struct.pack("<BIHI", 4, len(content) + 6, tag, number) + content

    channels = "".join(
        f"<channel><label>{label}</label><type>{types.get(label, kind)}</type><unit>microvolts</unit></channel>"
        for label in labels
    )
    header = (
        f"<info><name>{name}</name><type>{kind}</type><channel_count>{len(labels) or 1}</channel_count>"
        f"<nominal_srate>{rate}</nominal_srate><channel_format>{'float32' if rate else 'string'}</channel_format>"
        f"<desc><channels>{channels}</channels></desc></info>"
    )
    packed = [row.astype("<f4").tobytes() if rate else bytes([1, len(row)]) + row.encode() for row in samples]
    body = b"".join(struct.pack("<Bd", 8, stamp) + row for stamp, row in zip(stamps, packed, strict=True))
    return chunk(2, header.encode()) + chunk(3, struct.pack("<BI", 4, len(stamps)) + body)


def test_xdf(tmp_path):
    pytest.importorskip("pyxdf")
    stamps = 5000 + (np.arange(1000) + 30 * (np.arange(1000) >= 600)) / RATE
    streams = [
        xdf_stream(1, "cues", "Markers", 0, [5002, 5008], ["left", "right"]),
        xdf_stream(2, "amp", "EEG", RATE, stamps, X, NAMES),
        xdf_stream(3, "gaze", "Gaze", 10, stamps[::10], X[::10, :1], ["x"]),
    ]
    (tmp_path / "x.xdf").write_bytes(b"XDF:" + b"".join(streams))
    data = bf.read(tmp_path / "x.xdf")
    assert_array_equal(data, X)
    assert (data.sfreq, data.units, lengths(data)) == (RATE, "uV", [600, 400])
    assert onsets(data) == [("left", 2), ("right", 8)]
    assert bf.read(tmp_path / "x.xdf", variable="gaze").shape == (100, 1)


def write_xdf(path, rate, stamps, samples=X, labels=NAMES, **types):
    cues = xdf_stream(1, "cues", "Markers", 0, stamps[[200, 800]], ["left", "right"])
    path.write_bytes(b"XDF:" + cues + xdf_stream(2, "amp", "EEG", rate, stamps, samples, labels, **types))
    return path


def test_xdf_with_one_stamp_a_chunk_and_a_wrong_rate(tmp_path):
    rows = np.arange(1000)
    firsts = 5000 + rows // 20 * 20 / RATE + np.random.default_rng(0).normal(0, 0.004, 50).repeat(20)
    data = bf.read(write_xdf(tmp_path / "x.xdf", RATE, firsts + rows % 20 / RATE))
    assert (data.sfreq, lengths(data), len(bf.cut_trials(data, "left", duration=1))) == (RATE, [1000], 1)
    for stamps in (5000 + rows / RATE, firsts + rows % 20 / 200):
        with pytest.warns(bf.DataNotice, match="header says 200 Hz"):
            data = bf.read(write_xdf(tmp_path / "x.xdf", 200, stamps))
        assert (data.sfreq, lengths(data)) == (RATE, [1000])


def test_xdf_triggers_and_a_file_that_is_cut_short(tmp_path):
    stamps = 5000 + np.arange(1000) / RATE
    path = write_xdf(tmp_path / "x.xdf", RATE, stamps, np.c_[X, pulses(at4=3)], [*NAMES, "D1"], D1="Trigger")
    data = bf.read(path)
    assert_array_equal(data, X)
    assert ("3", 4) in onsets(data)
    whole = path.read_bytes()
    path.write_bytes(whole + whole[-25_016:-9000])
    with pytest.warns(bf.DataNotice, match="cut short"):
        assert_array_equal(bf.read(path), X)


def test_bids_epochs_quotes_and_events_of_one_channel(tmp_path):
    path = write_edf(tmp_path / "sub-01_eeg.edf")
    settings = {"RecordingType": "epoched", "EpochLength": 2, "HardwareFilters": {"Lowpass": {"cutoff": "0.04 kHz"}}}
    (tmp_path / "sub-01_eeg.json").write_text(json.dumps(settings))
    events = ['1\t0\t"go\tn/a', "2\t1\tBAD_pop\tCz", '3\t0\t5" away\tn/a', '4\t0\t"a\tb"\t', "6\t1\tBAD\tC3,Cz"]
    (tmp_path / "sub-01_events.tsv").write_text("\n".join(["onset\tduration\ttrial_type\tchannel", *events]))
    data = bf.read(path)
    assert [label for label, _ in onsets(data)] == ['"go', "BAD_pop", '5" away', "a\tb", "BAD"]
    assert (data.isnull().sum("time").values.tolist(), data.lowpass) == ([100, 200, 0], 40)
    assert (lengths(data), lengths(bf.read(path, start=150, stop=500))) == ([200] * 5, [50, 200, 100])


def test_the_sidecars_status_wins(tmp_path):
    raw = raw_with()
    raw.info["bads"] = ["C3", "Cz"]
    raw.save(tmp_path / "sub-01_meg.fif", verbose="error")
    (tmp_path / "sub-01_channels.tsv").write_text("name\tstatus\nC3\tgood\nCz\tn/a\nC4\tgood\n")
    assert_array_equal(bf.read(tmp_path / "sub-01_meg.fif"), X[:, [0, 2]])


def test_valid_files_are_not_called_damaged(tmp_path, monkeypatch):
    raw = raw_with()
    with raw.info._unlock():
        raw.info["maxshield"] = True
    raw.save(tmp_path / "x_raw.fif", verbose="error")
    with pytest.warns(bf.DataNotice, match="MaxShield"):
        assert_array_equal(bf.read(tmp_path / "x_raw.fif"), X)
    mne.make_ad_hoc_cov(raw.info, verbose="error").save(tmp_path / "x-cov.fif", verbose="error")
    with pytest.raises(bf.DataError, match="holds no recording"):
        bf.read(tmp_path / "x-cov.fif")
    monkeypatch.setitem(sys.modules, "antio", None)
    (tmp_path / "x.cnt").write_bytes(b"RIFF" + bytes(100))
    with pytest.raises(bf.DataError, match="pip install antio"):
        bf.read(tmp_path / "x.cnt")


@pytest.mark.parametrize("layout", ["", "lay 0\n"], ids=["fixed", "variable"])
def test_wfdb_with_a_gap(tmp_path, layout):
    wfdb = pytest.importorskip("wfdb")
    scale = {"adc_gain": [1.0] * 3, "baseline": [0] * 3, "fmt": ["16"] * 3, "write_dir": tmp_path}
    for name, part in (("one", X[:400]), ("two", X[500:])):
        wfdb.wrsamp(name, RATE, ["mV"] * 3, NAMES, d_signal=part.astype(int), **scale)
    (tmp_path / "lay.hea").write_text("lay 3 100 0\n" + "".join(f"~ 0 1/mV 16 0 0 0 0 {name}\n" for name in NAMES))
    (tmp_path / "rec.hea").write_text(f"rec/{3 + bool(layout)} 3 100 1000\n{layout}one 400\n~ 100\ntwo 500\n")
    expected = X.copy()
    expected[400:500] = np.nan
    assert_array_equal(bf.read(tmp_path / "rec.hea"), expected)
    data = bf.read(tmp_path / "rec.hea", "C4,C3", 450, 700)
    assert_array_equal(data, expected[450:700, [2, 0]])
    assert data.units == "mV"


def test_wfdb_differences_from_a_later_start(tmp_path):
    pytest.importorskip("wfdb")
    steps = (X[:, 0] // 10).astype("i1")
    steps.tofile(tmp_path / "rec.dat")
    (tmp_path / "rec.hea").write_text("rec 1 100 1000\nrec.dat 8 1/mV 8 0 5 0 0 ECG\n")
    assert_array_equal(bf.read(tmp_path / "rec.hea", start=300)[:, 0], 5 + steps.cumsum()[300:])


def test_fieldtrip_triggers_and_a_rate_that_contradicts_the_times(tmp_path):
    labels = np.array([*NAMES, "STATUS", "UPPT001"], dtype=object)
    header = {"label": labels, "chantype": np.array(["eeg"] * 3 + ["unknown", "trigger"], dtype=object)}
    data = {"trial": np.c_[X, pulses(at2=1), pulses(at3=1)].T, "time": np.arange(1000) / RATE, "label": labels}
    savemat(tmp_path / "x.mat", {"data": data | {"fsample": 500.0, "hdr": header}})
    with pytest.raises(bf.DataError) as asked:
        bf.read(tmp_path / "x.mat")
    for options, rate in zip(advice(asked.value), (RATE, 500), strict=True):
        data = bf.read(tmp_path / "x.mat", **options)
        assert_array_equal(data, X)
        assert_allclose(data.time, np.arange(1000) / rate)


def test_brainvisions_other_header(tmp_path):
    np.c_[X, np.zeros(1000)].astype("<i2").tofile(tmp_path / "x.eeg")
    (tmp_path / "x.ahdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile=x.eeg\nMarkerFile=x.amrk\n"
        "DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=3\nSamplingInterval=10000\n"
        "[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]\nCh1=C3,,0.5,uV\nCh2=Cz,,0.5,uV\nCh3=C4,,0.5,uV\n"
    )
    (tmp_path / "x.amrk").write_text("Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n")
    data = bf.read(tmp_path / "x.ahdr")
    assert_array_equal(data, X / 2)
    assert data.units == "uV"
