"""Panels, diaries, long tables and the remarks around a table, against the values that were written."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from made_tables import DAYS, MONTHS, X, advice, lengths, table
from numpy.testing import assert_array_equal

import bayesfrac as bf
from bayesfrac.data.recording import as_recording

pytestmark = pytest.mark.filterwarnings("ignore::bayesfrac.errors.DataNotice")
PEOPLE = [12, 3, 40, 7]


def diary(person="subjno", day="dayno", prompt="beep", people=PEOPLE):
    """Five days of six prompts. `sleep` is asked once a day, and `calm` is on a scale of five."""
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(product(people, range(1, 6), range(1, 7)), columns=[person, day, prompt])
    described = {"arm": np.repeat([1, 2, 1, 2], 30), "age": np.repeat([31, 54, 28, 47], 30)}
    return frame.assign(**described, sleep=rng.integers(0, 100, 20).repeat(6), calm=rng.integers(1, 6, 120), x=X[:, 0])


def check(data, frame, expected):
    recording = as_recording(data)
    assert recording.channels == ("sleep", "calm", "x")
    assert_array_equal(np.concatenate([trial.values for trial in recording.trials]), frame[["sleep", "calm", "x"]])
    assert lengths(data) == expected


@pytest.mark.parametrize(
    "names",
    [
        ("subjno", "dayno", "beep"),
        ("ID", "day", "prompt"),
        ("participant_id", "study_day", "notification"),
        ("subject", "Day", "ping_nr"),
        ("pid", "d", "k"),
    ],
)
@pytest.mark.parametrize("people", [PEOPLE, ["ann", "bo", "cy", "di"]], ids=["numbers", "text"])
def test_a_diary(read, names, people):
    frame = diary(*names, people)
    check(read(frame.to_csv(index=False)), frame, [30] * 4)
    check(frame, frame, [30] * 4)


@pytest.mark.parametrize("people", [PEOPLE, ["ann", "bo", "cy", "di"]], ids=["numbers", "text"])
def test_a_diary_with_names_that_say_nothing(read, people):
    frame = diary("wer", "wann", "mal", people).drop(columns="sleep")
    data = read(frame.to_csv(index=False))
    assert (data.channel.values.tolist(), lengths(data)) == (["calm", "x"], [6] * 20)


def test_a_diary_without_its_unanswered_prompts(read):
    frame = diary().drop(index=[0, 7, 8, 20, 29, 30, 44, 47, 71, 90, 95, 100])
    check(read(frame.to_csv(index=False)), frame, [25, 27, 29, 27])


def test_one_persons_diary(read):
    frame = diary(people=[5] * 4).assign(dayno=np.arange(120) // 6 + 1, arm=1, age=31)
    data = read(frame.drop(columns="sleep").to_csv(index=False))
    assert (data.channel.values.tolist(), lengths(data)) == (["calm", "x"], [6] * 20)


@pytest.mark.parametrize(("key", "wave"), [("id", "wave"), ("firm", "wave"), ("firm", "year"), ("person", "time")])
def test_a_panel(read, key, wave):
    frame = pd.DataFrame(product(range(101, 111), range(2001, 2013)), columns=[key, wave]).assign(a=X[:, 0], b=X[:, 1])
    for data in (read(frame.to_csv(index=False)), frame):
        assert (as_recording(data).channels, lengths(data)) == (("a", "b"), [12] * 10)


def test_no_memory_crosses_where_one_persons_dates_follow_anothers(read):
    frame = pd.DataFrame({"patient": np.repeat([4, 9, 2], 40), "date": DAYS, "a": X[:, 0]})
    assert lengths(read(frame.to_csv(index=False))) == [40] * 3
    years = np.concatenate([np.arange(1900, 1940), np.arange(1940, 1980), np.arange(1920, 1960)])
    frame = pd.DataFrame({"firm": np.repeat(list("ABC"), 40), "year": years, "a": X[:, 0]})
    assert lengths(read(frame.to_csv(index=False))) == [40] * 3


@pytest.mark.parametrize("person", ["id", "subject", "firm"])
def test_a_panel_that_is_sorted_by_wave(read, person):
    frame = pd.DataFrame(product(range(1, 13), range(1, 11)), columns=["wave", person]).assign(a=X[:, 0])
    data = read(frame.to_csv(index=False))
    assert_array_equal(data, X[:, 0].reshape(12, 10).T.reshape(-1, 1))
    assert lengths(data) == [12] * 10
    with pytest.raises(bf.DataError, match="Sort them"):
        as_recording(frame)


def test_slow_signals_are_no_keys(read):
    frame = pd.DataFrame({"rate": np.repeat([5, 4, 2, 1], 30), "on": np.arange(120) // 10 % 2, "a": X[:, 0]})
    data = read(frame.to_csv(index=False))
    assert (data.shape, lengths(data)) == ((120, 3), [120])


def test_a_column_that_never_changes(read, tmp_path):
    text = table("date,version,a,b\n", "{d:%F},2.5,{a},{b}")
    assert_array_equal(read(text), X)
    assert read(text, keep_flat=True).shape == read(text, channels="0:3").shape == (120, 3)
    (tmp_path / "other.csv").write_text(table("date,version,a,b\n", "{d:%F},{b},{a},{b}"))
    assert as_recording([tmp_path / "table.csv", tmp_path / "other.csv"]).channels == ("version", "a", "b")
    read(table("", "{a},7,{b}"))
    for count in (2, 3):
        assert len(as_recording(tmp_path / "table.csv", channels=map(str, range(count))).channels) == count


@pytest.mark.parametrize("keys", [3, 4, 6])
def test_a_long_table_with_many_keys(read, keys):
    series = list(product(*([f"{letter}1", f"{letter}2"] for letter in "abcdef"[:keys])))
    values = np.random.default_rng(0).normal(size=(30, len(series))).round(2)
    frame = pd.DataFrame([(month, *one) for month in MONTHS[:30] for one in series], columns=["TIME", *"ABCDEF"[:keys]])
    frame = frame.assign(
        label=frame["A"].str.upper(), Value=values.ravel(), status=np.where(values.ravel() > 1, "e", "ok")
    )
    data = read(frame.to_csv(index=False))
    assert_array_equal(data, values)
    assert data.channel.values.tolist() == [" ".join(one) for one in series]


def test_a_long_table_that_lacks_a_key_is_not_one_series(read):
    text = table("date,sex,x\n", "{d:%F},F,{a}\n{d:%F},M,{b}\n{d:%F},F,{b}\n{d:%F},M,{a}")
    with pytest.raises(bf.DataError, match="do not tell them all apart") as asked:
        read(text)
    assert read(text, **advice(asked.value)[0]).shape == (480, 1)


@pytest.mark.parametrize("times", ["m1-D{}", "day {}", "{}h", "{}", "sample_{}"])
@pytest.mark.parametrize("count", [20, 40, 400])
def test_named_rows_by_samples(read, times, count):
    values = np.random.default_rng(0).integers(0, 900, (count, 30))
    text = pd.DataFrame(values, [f"ASV_{i}" for i in range(count)], map(times.format, range(30))).to_csv(sep="\t")
    with pytest.raises(bf.DataError) as asked:
        read(text)
    data = read(text, **advice(asked.value)[0])
    assert_array_equal(data, values.T)
    assert data.channel[0] == "ASV_0"


@pytest.mark.parametrize(
    ("remark", "code"),
    [
        ("# missing value: -999.000", -999),
        ("% Missing data are coded as 9999", 9999),
        ("! -1 = no data", -1),
        ("NODATA_value -8888", -8888),
        ("// gaps are marked with 0", 0),
        ("# missing = 88888", 88888),
        ("; Fehlwert: -777", -777),
        ("# _FillValue = 1e+30", 1e30),
        ("# nothing is said", -999),
    ],
)
@pytest.mark.parametrize("below", [False, True])
def test_a_fill_value(read, remark, code, below):
    flow = np.random.default_rng(0).integers(100, 9000, 120).astype(float)
    text = pd.DataFrame({"date": DAYS, "flow": np.where(np.arange(120) % 50 == 7, code, flow)}).to_csv(index=False)
    flow[7::50] = np.nan
    text = f"{text}{remark}\n" if below else f"{remark}\n{text}"
    assert_array_equal(read(text)[:, 0], flow)
    assert read(text, missing="none")[7, 0] == code


@pytest.mark.parametrize("remark", ["# missing values: 0", "# 0 days are missing", "# version 0"])
def test_a_count_of_missing_values_is_no_code(read, remark):
    assert read(f"{remark}\nrain\n" + "0\n3\n0\n7\n5\n" * 9).notnull().all()


@pytest.mark.parametrize(
    "footer",
    [
        "-99.99\nMade-up index for area 2.1 monthly means\nsecond line",
        "-9999\n1981-2010 is the base period of this index\n(c) 2020 the agency",
        "an index that has just as many words as the table has columns",
        "see the notes\n" * 15,
    ],
)
def test_remarks_below_years_by_months(read, footer):
    lines = [" ".join(map(str, [2001 + i, *row])) for i, row in enumerate(X[:, 0].reshape(10, 12))]
    assert_array_equal(read("\n".join(["2001 2010", *lines, footer]), layout="year,month")[:, 0], X[:, 0])


@pytest.mark.parametrize(
    ("top", "row"),
    [
        ("Year Month Day a b\n", "{d:%Y %m %d}\t{a}\t{b}"),
        ("date a b\n", "{d:%F}\t{a}\t{b}"),
        ("date\ta\tb\n", "{d:%F} {a} {b}"),
        ("Year Month Day\ta b\n", "{d:%Y %m %d}\t{a}\t{b}"),
    ],
)
def test_spaces_and_tabs(read, top, row):
    data = read(table(top, row, DAYS))
    assert_array_equal(data, X)
    assert_array_equal(data.time, DAYS)
    assert data.channel.values.tolist() == ["a", "b"]


@pytest.mark.parametrize("separator", [";", "\t"])
def test_a_point_that_may_separate_thousands(read, separator):
    text = "a;b\n1.022;5\n914;7\n1.340;2\n".replace(";", separator)
    with pytest.raises(bf.DataError) as asked:
        read(text)
    assert [read(text, **options).values[0, 0] for options in advice(asked.value)] == [1022, 1.022]


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        *((f"Islands ({word})", None) for word in ("U.S.", "UK", "China", "Rep.", "left", "SA")),
        *((f"x ({unit})", unit) for unit in ("mV", "m3/s", "°C", "hPa", "mm", "%", "kWh", "ppm", "USD", "m s-1")),
    ],
)
def test_what_is_in_brackets(read, name, unit):
    data = read(table(f"date,{name}\n", "{d:%F},{a}"))
    assert (data.channel.item(), data.attrs.get("units")) == (name, unit)
