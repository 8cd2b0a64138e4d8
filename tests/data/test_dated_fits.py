"""Dates, filter settings and the names of known inputs, from the data through a fit to its file and its forecasts."""

import datetime
from dataclasses import replace
from pathlib import Path

import edfio
import h5py
import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesfrac as bf
from bayesfrac.data.recording import as_recording
from bayesfrac.formats.eeg.filter_notes import brainvision_notch, from_prefiltering

RELEASED = Path(__file__).parents[1] / "releases" / "0.1.0"
MONTHS = np.arange("1659-01", "1669-04", dtype="datetime64[M]").astype("datetime64[us]")
AXES = {
    "old": (MONTHS[:120], MONTHS[120:]),
    "periods": (pd.period_range("2001-01", periods=120, freq="M"), ["2011-01-01", "2011-02-01", "2011-03-01"]),
    "old periods": (pd.period_range("1500", periods=120, freq="Y"), ["1620-01-01", "1621-01-01", "1622-01-01"]),
    "late": (pd.date_range("2300-01-01", periods=120, unit="s"), ["2300-05-01", "2300-05-02", "2300-05-03"]),
    "zone": (
        pd.bdate_range(end="2021-10-08", periods=120, tz="Asia/Tokyo"),
        ["2021-10-11", "2021-10-12", "2021-10-13"],
    ),
    "objects": (
        [datetime.date(1601 + year, 7, 1) for year in range(120)],
        ["1721-07-01", "1722-07-01", "1723-07-01"],
    ),
}


@pytest.fixture(scope="module")
def fit():
    return bf.load(RELEASED / "em_dates_dropped_channel.nc")


@pytest.mark.parametrize(("axis", "coming"), AXES.values(), ids=AXES)
def test_any_dates_are_saved_loaded_and_carried_on(fit, axis, coming, tmp_path):
    data = fit.data.assign_coords(time=axis).assign_attrs(highpass=1e-9)
    dated = replace(fit, recording=as_recording(data))
    dated.save(tmp_path / "fit.nc")
    loaded = bf.load(tmp_path / "fit.nc")
    assert len(loaded.recording.trials) == 1
    assert loaded.recording.filters.highpass == 1e-9
    np.testing.assert_array_equal(loaded.data.time, dated.data.time)
    np.testing.assert_array_equal(loaded.forecast(3).time, np.array(coming, "datetime64[us]"))
    np.testing.assert_array_equal(loaded.backtest(data, 3, 60).time.values.ravel(), dated.data.time[60:])


def test_a_stream_dates_its_forecast(fit):
    stream = fit.stream()
    stream.update(fit.data)
    np.testing.assert_array_equal(stream.forecast(3).time, fit.forecast(3).time)


def test_old_dates_as_the_first_release_wrote_them_open(tmp_path):
    path = tmp_path / "fit.nc"
    path.write_bytes((RELEASED / "em_dates_dropped_channel.nc").read_bytes())
    with h5py.File(path, "r+") as file:
        file["data/time"].attrs["units"] = "days since 1659-01-01 00:00:00"
    loaded = bf.load(path)
    assert loaded.data.time.values[1] == np.datetime64("1659-01-02")
    assert loaded.recording.filters == (None, None, None)


def test_known_inputs_go_by_name_unless_they_have_none():
    fit = bf.load(RELEASED / "map_known_inputs.nc")
    fit = replace(fit, recording=replace(fit.recording, known_names=("dose1",)))
    doses = np.arange(4.0)
    expected = fit.forecast(4, known_inputs=doses)
    xr.testing.assert_identical(fit.forecast(4, known_inputs=pd.DataFrame({"Dose1": doses})), expected)
    wrong = pd.DataFrame({"dose2": doses})
    for table in (wrong, wrong["dose2"], xr.DataArray(wrong, dims=("time", "known"))):
        with pytest.raises(bf.DataError, match="are dose1, but these are dose2"):
            fit.forecast(4, known_inputs=table)
    with pytest.raises(bf.DataError, match="are dose1, but these are dose2"):
        fit.backtest(fit.data[:4].values, known_inputs=wrong)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("HP:0.1Hz LP:75Hz N:50Hz", (0.1, 75, 50)),
        ("HP: DC; LP: 417 Hz", (None, 417, None)),
        ("HP:0Hz LP:0Hz N:0Hz", (None, None, None)),
        ("HP:16Hz Rectification LP:0,7Hz", (16, 0.7, None)),
        ("HP:10s LP:1kHz Notch:60 gain:5", (1 / (20 * np.pi), 1000, 60)),
    ],
)
def test_prefiltering_fields(text, expected):
    assert from_prefiltering(text) == pytest.approx(expected)


def test_the_notch_of_a_brainvision_header():
    titles = "#     Name      Phys. Chn.    Resolution / Unit   Low Cutoff [s]   High Cutoff [Hz]   Notch [Hz]\n"
    row = "1     Fp1         1                0.5 µV             10              60              {}\n"
    assert brainvision_notch(titles + row.format(50)) == 50
    assert brainvision_notch(titles + row.format("Off")) is None


def test_filters_travel_from_the_file_to_the_trials(tmp_path):
    values = np.random.default_rng(0).normal(size=(2, 1000))
    settings = ["HP:0.5Hz LP:70Hz N:50Hz", "HP:1Hz LP:100Hz"]
    signals = [edfio.EdfSignal(values[i], 200, label=f"C{i}", prefiltering=text) for i, text in enumerate(settings)]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(1, 2, "go")]).write(tmp_path / "a.edf")
    trials = bf.cut_trials(bf.read(tmp_path / "a.edf")[100:], "go")
    assert as_recording(as_recording(trials)).filters == (1, 70, 50)

    raw = mne.io.RawArray(values, mne.create_info(2, 200, "eeg"), verbose="error")
    assert as_recording(raw).filters == (None, None, None)
    assert as_recording(raw.filter(2, 40, verbose="error")).filters == (2, 40, None)
