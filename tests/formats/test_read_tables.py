import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesfrac as bf
from bayesfrac.base import limits
from bayesfrac.data.recording import as_recording
from bayesfrac.formats.tables import table

pytestmark = pytest.mark.filterwarnings("ignore::bayesfrac.errors.DataNotice")
NAN = np.nan


@pytest.fixture
def read_text(tmp_path):
    def read(text, saved_as="utf-8", **options):
        path = tmp_path / "table.csv"
        path.write_bytes(text.encode(saved_as))
        return bf.read(path, **options)

    return read


def lengths(data):
    return [len(trial.values) for trial in as_recording(data).trials]


@pytest.mark.parametrize("seed", range(100))
def test_any_spelling_gives_the_same_values(seed, read_text):
    rng = np.random.default_rng(seed)

    def choose(*options):
        return options[rng.integers(len(options))]

    rows, columns = rng.integers(8, 40), rng.integers(1, 6)
    values = rng.normal(size=(rows, columns)) * 10.0 ** rng.integers(-4, 6, columns)
    values[1:-1][rng.random((rows - 2, columns)) < 0.1] = NAN
    separator, decimal = choose((",", "."), (", ", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), ("  ", "."))
    missing = choose("NA", "NaN", "#N/A", "null", *[""] * (int(columns) > 1 and separator != "  "))
    named, timed, quote = choose(True, True, False), choose(True, False), choose("", "", '"')
    names = [f"Kanäl{i}" for i in range(columns)]
    grid = [[missing if np.isnan(x) else repr(float(x)).replace(".", decimal) for x in row] for row in values]
    if timed:
        grid = [[f"{i / 4}".replace(".", decimal), *row] for i, row in enumerate(grid)]
    if named:
        grid.insert(0, ["Time (s)"] * timed + names)
    end = choose("", separator)
    lines = [separator.join(f"{quote}{cell}{quote}" for cell in row) + end for row in grid]
    lines.insert(rng.integers(2, rows), choose("", "   ", "# paused"))
    above = choose([], ["# made by a logger, v2: ok"], *[["My recording", ""]] * named)
    text = choose("\n", "\r\n", "\r").join(above + lines + choose([], [""], ["", ""]))

    data = read_text(text, choose("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"))
    assert_array_equal(data, values)
    assert data.channel.values.tolist() == (names if named else [str(i) for i in range(columns)])
    assert data.attrs.get("sfreq") == (4 if named and timed else None)


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\na;b\n1234,5;-2\n3;4,25\n5;6\n",
        "a;b\n1.234,5;\u22122\n3;4,25\n5;6\n",
        "a;b\n1\u00a0234,5;-2\n3;4,25\n5;6\n",
        'a,b\n"1,234.5",-2\n3,4.25\n5,6\n',
        'a,b\n"1234,5",-2\n3,"4,25"\n5,6\n',
        "# a b\n1234.5 -2\n3 4.25\n5 6\n",
        "Device,X1\nChannels,2\n\na,b\n1234.5,-2\n3,4.25\n5,6\n",
        "2024-01-31\na,b\n1234.5,-2\n3,4.25\n5,6\n",
        "left,right\na,b\n1234.5,-2\n3,4.25\n5,6\n",
        "a,b\n[mV],[mV]\n1234.5,-2\n3,4.25\n5,6\n",
        "a,b\n-,-\n1234.5,-2\n3,4.25\n5,6\n",
        ",a,b\n0,1234.5,-2\n1,3,4.25\n2,5,6\n",
        '"a" "b"\n"1" 1234.5 -2\n"2" 3 4.25\n"3" 5 6\n',
        "a,note,b\n1234.5,fine,-2\n3,,4.25\n5,moved,6\n",
        "id,a,b\n1,1234.5,-2\n2,3,4.25\n3,5,6\nTotal,1242.5,8.25\n",
        "a,b\n1234.5,-2\n3,4.25\n5,6\n,\n\nEnd of export\n",
    ],
)
def test_layouts(read_text, text):
    data = read_text(text)
    assert data.channel.values.tolist() == ["a", "b"]
    assert data.values.tolist() == [[1234.5, -2], [3, 4.25], [5, 6]]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("x\n1,5\n2,25\n3\n", {}, [[1.5], [2.25], [3]]),
        ("1,5\n-0,25\n3,5\n", {}, [[1.5], [-0.25], [3.5]]),
        ("1,5\n2,25\n3,5\n", {}, [[1, 5], [2, 25], [3, 5]]),
        ("1,5\n2,25\n3,5\n", {"decimal": ","}, [[1.5], [2.25], [3.5]]),
        ("a;b\n1,234;5\n2,345;6\n", {"decimal": ","}, [[1.234, 5], [2.345, 6]]),
        ("a;b\n1,234;5\n2,345;6\n", {"decimal": "."}, [[1234, 5], [2345, 6]]),
        ("0,1\n0.5,1.5\n2.5,3.5\n", {}, [[0.5, 1.5], [2.5, 3.5]]),
        ("a,b\n0,1\n0.5,1.5\n", {}, [[0, 1], [0.5, 1.5]]),
        ("Mar1,Decay 2\n5,6\n7,8\n", {}, [[5, 6], [7, 8]]),
        ("0\n0.5\n2.5\n", {}, [[0.5], [2.5]]),
        ("time,1,2\n0,5,6\n1,7,8\n", {}, [[5, 6], [7, 8]]),
        ("a,b\n,\n1,2\n,\n3,4\n", {}, [[NAN, NAN], [1, 2], [NAN, NAN], [3, 4]]),
        ('a\n1\n""\n3\n', {}, [[1], [NAN], [3]]),
        ("t,a\n0,1\n,\n1,2\n", {}, [[1], [2]]),
        ("a,b\n1,2\n3", {}, [[1, 2], [3, NAN]]),
        ("a,b\n1,\n3,\n", {}, [[1, NAN], [3, NAN]]),
        ("T,p\n20.5,1\n19.5,2\n21,3\n20,4\n", {}, [[20.5, 1], [19.5, 2], [21, 3], [20, 4]]),
        ("a,stamp\n5,1\n7,2\n", {"time_column": "stamp"}, [[5], [7]]),
        ("a,events\n5,1\n7,0\n", {"channels": "events"}, [[1], [0]]),
        ("year,a,b\n1,5,6\n2,7,8\n3,9,10\n", {"channels": "1", "start": 1}, [[8], [10]]),
        ("a,b\n1,x\n3,4\n", {"channels": "a"}, [[1], [3]]),
        ("a,1,2,9\nb,4,5,7\n", {"layout": "channel,time"}, [[1, 4], [2, 5], [9, 7]]),
    ],
)
def test_small_tables(read_text, text, options, expected):
    assert_array_equal(read_text(text, **options), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n3,oops\n5,6\n", "'b' holds the text 'oops' in line 3"),
        ("a,b\n1,oops\n3,4\n5,6\n", "'b' holds the text 'oops' in line 2"),
        ("a,b\n1,2\n#DIV/0!,4\n5,6\n", "'a' holds the text '#DIV/0!' in line 3"),
        ("a,b\nERR,ERR\n3,4\n5,6\n", "'a' holds the text 'ERR' in line 2"),
        ("a\n(1.5)\n2.5\n3.5\n", "'a' holds the text .* in line 2"),
        ("a,b\n1,2 mV\n3,4 mV\n5,6 mV\n", "'b' holds the text '2 mV'"),
        ("a,b\n1,2\n3,4\na,b\n5,6\n7,8\n", "holds the text 'a' in line 4"),
        ("a;b\n1,234;5\n2,345;6\n", "decimal mark or separate thousands"),
        ("a;b\n1,5;2,5\n3,5;4.25\n", "'4.25' in line 3"),
        ("a,b\n1,5,2,5\n3,5,4,5\n5,5,6,5\n", "Line 2 has 4 cells"),
        ("a b c\n1 2 3\n4 5\n6 7 8\n", "Line 3 has 2 cells"),
        ('a,b,note\n1,2,"x\n3,4,y\n5,6,z\n7,8,w\n', "quotation mark on line 2"),
        ("1.5,2.5,3.5,9\n4.5,5.5,6.5,2\n", "channels by time"),
        ("year,a\n2003,1\n2002,5\n2001,3\n", "oldest first"),
        ("date,a\n01/01/2020,1\n01/02/2020,5\n01/03/2020,3\n", "dayfirst"),
        ("date,a\n2020-01-01,1\n2020-01-02,1\n2020-02-31,5\n", "'2020-02-31' in line 4"),
        ("time,marker\n0,1\n1,0\n", "No column holds a signal"),
        ("a,b\n", "no rows of numbers"),
        ("\n\n", "no rows of numbers"),
    ],
)
def test_refusals_name_the_cause(read_text, text, message):
    with pytest.raises(bf.DataError, match=message):
        read_text(text)


@pytest.mark.parametrize(
    "spelling",
    ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%y", "%d %b %Y", '"%B %d, %Y"', "%Y%m%d"],
)
@pytest.mark.parametrize("step", ["D", "MS"])
def test_dates(read_text, spelling, step):
    dates = pd.date_range("2023-11-01", periods=40, freq=step)
    data = read_text("date,x\n" + "".join(f"{date:{spelling}},{i % 7}\n" for i, date in enumerate(dates)))
    assert_array_equal(data.time, dates)
    assert lengths(data) == [40]


@pytest.mark.parametrize(
    ("text", "options", "second"),
    [
        ("date,x\n01/01/2020,1\n01/02/2020,5\n", {"dayfirst": True}, "2020-02-01"),
        ("date,x\n01/01/2020,1\n01/02/2020,5\n", {"dayfirst": False}, "2020-01-02"),
        ("date,x\n43831,1\n43832,5\n", {}, "2020-01-02"),
        ("date,time,x\n2020-01-01,23:30,1\n2020-01-02,00:30,5\n", {}, "2020-01-02T00:30"),
        ("date,x\nDec-19,1\nJan-20,5\n", {}, "2020-01-01"),
        ("quarter,x\n2020Q1,1\n2020Q2,5\n", {}, "2020-04-01"),
        ("year,month,x\n2019,12,1\n2020,1,5\n", {}, "2020-01-01"),
        ("when,x\n2020-03-29T01:00+01:00,1\n2020-03-29T03:00+02:00,5\n", {}, "2020-03-29T01:00"),
    ],
)
def test_calendar_axes(read_text, text, options, second):
    data = read_text(text, **options)
    assert data.values.tolist() == [[1], [5]]
    assert data.time.values[1] == np.datetime64(second)


def timed(times, name="time"):
    return f"{name},x\n" + "".join(f"{time},{i % 5 + 1}\n" for i, time in enumerate(times))


@pytest.mark.parametrize("seed", range(10))
def test_jitter_is_no_gap_but_a_jump_is(read_text, seed):
    rng = np.random.default_rng(seed)
    time = np.arange(400) / 100 + rng.uniform(-1, 1, 400) * [0.0005, 0.004][seed % 2]
    assert lengths(read_text(timed(time))) == [400]
    time[150:] += 0.5
    data = read_text(timed(time))
    assert lengths(data) == [150, 250]
    assert data.sfreq == pytest.approx(100, rel=0.01)


@pytest.mark.parametrize(
    ("name", "times", "expected"),
    [
        ("year", [*range(1900, 1910), *range(1911, 1920)], [10, 9]),
        ("time", [*range(10), *range(10)], [10, 10]),
        ("time", [0, 1, 2, 3, 4.9, 5, 6, 7, 8, 9, 10], [11]),
        ("index", [*range(10), *range(15, 20)], [10, 5]),
        ("month", [*range(1, 13)] * 3, [36]),
        ("date", pd.bdate_range("2024-01-01", periods=30).delete(12), [29]),
        ("time", ["23:59:58", "23:59:59", "00:00:00", "00:00:01"], [4]),
        ("trial", [1, 1, 1, 2, 2], [3, 2]),
    ],
)
def test_where_a_table_splits(read_text, name, times, expected):
    assert lengths(read_text(timed(times, name))) == expected


def test_rate_and_units(read_text):
    data = read_text("time_ms,C3 (µV)\n0,1\n4,5\n8,3\n")
    assert (data.sfreq, data.units) == (250, "uV")
    assert read_text("Sampling rate: 0.5 kHz\na,b\n1,2\n3,4\n").sfreq == 500
    assert_allclose(read_text("a\n1\n2\n", sfreq=10).time, [0, 0.1])


def test_short_names_are_not_units(read_text):
    assert read_text("Wind,Wind speed\nu,v\n1,5\n3,4\n").channel.values.tolist() == ["u", "v"]
    assert read_text("Report\n\nm\n1\n3\n").channel.values.tolist() == ["m"]


def test_code_pages(read_text):
    with pytest.warns(bf.DataNotice, match="cp1252"):
        assert read_text("débit\n1\n2\n", "cp1252").channel == "débit"
    assert read_text("поток\n1\n2\n", "cp1251", encoding="cp1251").channel == "поток"
    with pytest.raises(bf.DataError, match="not text in utf-8"):
        read_text("поток\n1\n2\n", "cp1251", encoding="utf-8")


def test_a_table_longer_than_one_chunk(read_text, monkeypatch):
    monkeypatch.setattr(table, "CHUNK_CELLS", 100)
    text = "a;b\n" + "1;2\n" * 400 + "1,5;2,5\n"
    assert read_text(text).values[-2:].tolist() == [[1, 2], [1.5, 2.5]]
    with pytest.raises(bf.DataError, match="'oops' in line 403"):
        read_text(text + "3;oops\n")
    monkeypatch.setattr(limits, "MAX_SAMPLES", 50)
    with pytest.raises(bf.DataError, match="limit of 50 rows"):
        read_text(text)


def test_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Only notes here"])
    sheet = book.create_sheet("Flow")
    start = datetime.datetime(2024, 1, 1)
    for row in (["Gauge 7"], [], [None, "when", "a", "b"]):
        sheet.append(row)
    for hour, row in enumerate([[1.234, "2,5"], [3, None], [-1e-7, "#N/A"]]):
        sheet.append([None, start + datetime.timedelta(hours=hour), *row])
    book.save(path)
    data = bf.read(path)
    assert_array_equal(data, [[1.234, 2.5], [3, NAN], [-1e-7, NAN]])
    assert data.time.values[2] == np.datetime64("2024-01-01T02:00")

    book.copy_worksheet(sheet)["C4"] = 9
    book.save(path)
    with pytest.raises(bf.DataError, match="Several sheets"):
        bf.read(path)
    assert [bf.read(path, sheet=name).values[0, 0] for name in ("flow", 2, "2")] == [1.234, 9, 9]
    with pytest.raises(bf.OptionError, match="no sheet 'x'"):
        bf.read(path, sheet="x")
