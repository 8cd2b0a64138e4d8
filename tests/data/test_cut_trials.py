import numpy as np
import pandas as pd
import pytest

import bayesfrac as bf

pytestmark = pytest.mark.filterwarnings("ignore::bayesfrac.errors.DataNotice")


@pytest.fixture
def frame():
    marks = np.zeros(100, dtype=int)
    marks[10:20], marks[40], marks[90:] = 1, 2, 1
    return pd.DataFrame({"time": np.arange(100) / 10, "x": np.arange(100.0), "marker": marks})


def spans(trials):
    return [(trial.label, trial.values[0, 0], len(trial)) for trial in trials]


def test_runs_of_a_marker_are_events(frame):
    found = bf.events(frame)
    assert found.label.tolist() == ["1", "2", "1"]
    np.testing.assert_allclose(found[["onset", "duration"]], [[1, 1], [4, 0.1], [9, 1]])
    assert bf.events(frame[["x"]]).shape == (0, 3)


def test_offset_and_duration(frame):
    assert spans(bf.cut_trials(frame, 1)) == [("1", 10, 10), ("1", 90, 10)]
    assert spans(bf.cut_trials(frame, 1, offset=-0.5)) == [("1", 5, 15), ("1", 85, 15)]
    with pytest.warns(bf.DataNotice, match="1 of the 3 trials"):
        assert spans(bf.cut_trials(frame, "1,2", duration=2)) == [("1", 10, 20), ("2", 40, 20), ("1", 90, 10)]


def test_on_a_calendar_axis(frame):
    frame["time"] = pd.date_range("2024-01-01", periods=100, freq="h")
    assert bf.events(frame).onset[0] == pd.Timestamp("2024-01-01 10:00")
    assert spans(bf.cut_trials(frame, "2", duration=3 * 3600)) == [("2", 40, 3)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": "3"}, "has 1, 2"),
        ({"labels": "2"}, "duration="),
        ({"duration": -1}, "positive"),
        ({"offset": 500, "duration": 1}, "No trial overlaps"),
    ],
)
def test_refusals(frame, options, message):
    with pytest.raises(bf.OptionError, match=message):
        bf.cut_trials(frame, **options)
