"""The shared small files that imitate what people bring, each against its stated right answer."""

import numpy as np
import pytest
from made_tables import lengths

import bayesfrac as bf
from bayesfrac.data.recording import as_recording
from bayesfrac.signals.future import times_after

pytestmark = pytest.mark.filterwarnings("ignore::bayesfrac.errors.DataNotice")
DECADE = {"lengths": [120], "from": "2001-01-01", "next": "2011-01-01"}
FIELDTRIP = {"lengths": [100] * 3, "names": "C3 Cz C4", "rate": 100, "from": "-0.2", "units": None}
WFDB = {"names": "II V", "rate": 250, "units": "mV", "first": 0.115}
WORKDAYS = {"lengths": [199], "from": "2021-01-04", "next": "2021-10-11"}
EDF = {"lengths": [1000], "names": "C3 Cz C4", "missing": 0}
ANSWERS = {
    "two_line_comment_header.txt": {**DECADE, "first": 101.51, "names": "0 1 2 3 4"},
    "no_header_year_month.txt": {**DECADE, "first": 101.51, "names": "0"},
    "decimal_date.csv": {**DECADE, "names": "level"},
    "constant_date_first.csv": {**DECADE, "names": "value"},
    "yyyymm.csv": {**DECADE, "names": "F1 F2"},
    "two_digit_year.csv": {"lengths": [600], "names": "a b", "from": "1950-01-01", "next": "2000-01-01"},
    "monthly.csv": DECADE,
    "workdays_plain.csv": WORKDAYS,
    "workdays_east_of_utc.csv": WORKDAYS,
    "from_1659.csv": {"from": "1659-01-01"},
    "river_rdb.txt": {"lengths": [120], "names": "01_00060_00003", "first": 307},
    "stars_missing.csv": {"lengths": [100], "names": "A B", "missing": 1},
    "packet_timestamps.csv": {"lengths": [2400], "rate": 256},
    "quality_columns.csv": {"names": "F3 F4 O1", "rate": 128},
    "flat_stretch.csv": {"lengths": [320]},
    "transposed_named.csv": {"lengths": [400], "names": "a b c"},
    "rois.1D": {"lengths": [60], "first": 0.8},
    "fieldtrip_unit_cm.mat": FIELDTRIP,
    "fieldtrip_cfg_previous.mat": FIELDTRIP,
    "fieldtrip_wrong_advice.mat": {"lengths": [100], "names": "M1 M2", "rate": 100},
    "stacked_subjects.mat": {"lengths": [100] * 5, "names": "0 1 2"},
    "wfdb_rec.mat": WFDB,
    "wfdb_rec.hea": WFDB,
    "bids": {"names": "C3 C4", "events": [[0.5, "left"], [2.7, "right"]]},
    "comma_in_range.edf": EDF,
    "nul_padded_count.edf": EDF,
    "nul_padded_labels.edf": EDF,
    "one_channel_annotation.edf": {"missing": 300, "events": [[2, "BAD_pop"], [6, "blink"]]},
    "free_text_annotations.edf": {**EDF, "events": [[3, "Edge of bed"], [5, "badge scan"]]},
    "sti014.edf": {"events": [[2, "3"], [6, "5"]]},
    "paused.bdf": {"lengths": [1280, 1280]},
}


@pytest.mark.parametrize("name", ANSWERS)
def test_the_right_answer(shared_data, name):
    if name.startswith("wfdb"):
        pytest.importorskip("wfdb")
    data = bf.read(shared_data / "faults" / name)
    recording = as_recording(data)
    first = recording.trials[0]
    found = {
        "lengths": [len(trial.values) for trial in recording.trials],
        "names": " ".join(recording.channels),
        "rate": recording.sfreq,
        "units": recording.units,
        "first": first.values[0, 0],
        "missing": np.isnan(data.values).sum(),
        "from": str(first.time[0])[:10],
        "next": str(times_after(first.time, 1, recording.sfreq)[0])[:10],
        "events": bf.events(data)[["onset", "label"]].values.tolist(),
    }
    assert {key: found[key] for key in ANSWERS[name]} == ANSWERS[name]


def test_the_files_that_need_an_option_or_a_word(shared_data):
    folder = shared_data / "faults"
    assert bf.read(folder / "typed_labels.edf", "C3").channel == "EEG C3"
    with pytest.raises(bf.DataError, match=r"variable='data\.0'"):
        bf.read(folder / "fieldtrip_cell_of_structs.mat")
    assert bf.read(folder / "fieldtrip_cell_of_structs.mat", variable="data.0").shape == (300, 3)
    with pytest.warns(bf.DataNotice, match="not applied"):
        bf.read(folder / "unapplied_projector_raw.fif")
    with pytest.raises(bf.DataError, match=r"incomplete|pip install mffpy"):
        bf.read(folder / "rec.mff")


LATER_ANSWERS = {
    "declared_fill_value.txt": ([600], 1, 2322, 40),
    "diary_beeps.csv": ([60] * 6, 3, 61, None),
    "long_four_keys.csv": ([40], 16, 892, 0),
    "index_with_footer.data": ([30], 12, 15, 3),
    "spaces_and_tabs.txt": ([200], 3, 0.5, 0),
    "stations.nc": ([200], 3, 20.91, 0),
    "quarterly.dta": ([80], 3, 98.8, 0),
    "old_workbook.xls": ([120], 2, 49.99, 0),
}


@pytest.mark.parametrize("name", LATER_ANSWERS)
def test_the_right_table(shared_data, name):
    data = bf.read(shared_data / "faults_0.2.0" / name)
    *expected, missing = LATER_ANSWERS[name]
    assert [lengths(data), data.shape[1], data.values[0, 0]] == expected
    assert missing is None or data.isnull().sum() == missing


@pytest.mark.parametrize(
    ("name", "length", "rate"),
    [("radio_packets.csv", 1920, 256), ("chunk_stamps.xdf", 2560, 500), ("wrong_nominal_rate.xdf", 1500, 125)],
)
def test_the_right_clock(shared_data, name, length, rate):
    data = bf.read(shared_data / "faults_0.2.0" / name)
    assert (lengths(data), data.sfreq) == ([length], rate)
