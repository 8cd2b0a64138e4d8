"""The kinds of table that people have, each in several variations, and the options that overrule the plan."""

import re

import numpy as np
import pandas as pd
import pytest
from made_tables import DAYS, HOURS, MONTHS, QUARTERS, WEEKS, X, advice, lengths, table
from numpy.testing import assert_allclose, assert_array_equal

import bayesfrac as bf
from bayesfrac.base import limits
from bayesfrac.data.recording import as_recording
from bayesfrac.formats.tables import numerals

pytestmark = pytest.mark.filterwarnings("ignore::bayesfrac.errors.DataNotice")


SPREAD = "#            decimal      monthly   smooth\n#             date        mean    mean of\n"
DATED = {
    "names over two comments": (SPREAD, " {d.year} {d.month:4d}   {mid:.4f}   {a:9.2f} {b:9.2f}", MONTHS),
    "as many words as columns": (
        "#  dec date         mean of     mean\n",
        " {d.year}  {d.month:4d}  {mid:.3f} {a:9.2f}  {b:12.2f}",
        MONTHS,
    ),
    "comments over days": (
        "% made up\n% value   of  the   day\n",
        "{d.year}  {d.month}  {d.day}  {daily:.4f}  {a}  {b}",
        DAYS,
    ),
    "no names": ("", "{d.year} {d.month} {mid:.3f} {a} {b}", MONTHS),
    "no names, day first": ("", "{d.day};{d.month};{d.year};{a};{b}", DAYS),
    "no names, hours": ("", "{d.year},{d.month},{d.day},{d.hour},{a},{b}", HOURS),
    "decimal date": ("year,month,decimal date,a,b\n", "{d.year},{d.month},{mid:.4f},{a},{b}", MONTHS),
    "decimal date by another name": ("a,frac,b,Date\n", "{a},{start:.2f},{b},{d:%Y-%m}", MONTHS),
    "decimal years alone": ("time,a,b\n", "{start:.3f},{a},{b}", QUARTERS),
    "decimal days": ("a,b,dec_year\n", "{a},{b},{daily:.4f}", DAYS),
    "constant date first": ("realtime_start,date,a,b\n", "2015-06-01,{d:%Y-%m-%d},{a},{b}", MONTHS),
    "constant time first": ("timestamp,a,b,period\n", "1433116800,{a},{b},{d.year}Q{d.quarter}", QUARTERS),
    "slow date first": ("published,day,a,b\n", "{d.year}-12-31,{d:%d.%m.%Y},{a},{b}", DAYS),
    "YYYYMM": (",a,b\n", "{d:%Y%m},  {a},  {b}", MONTHS),
    "YYYY.MM": ("Date,a,b\n", "{d:%Y.%m},{a},{b}", MONTHS),
    "YYYYQ": ("a,obs,b\n", "{a},{d.year}{d.quarter},{b}", QUARTERS),
    "YYYYMMDDhh": ("MESS_DATUM;a;b;eor\n", "{d:%Y%m%d%H};{a};{b};eor", HOURS),
    "YYYYDDD": ("when,a,b\n", "{d:%Y%j},{a},{b}", DAYS),
    "1880m1": ("datevec,a,b\n", "{d.year}m{d.month},{a},{b}", MONTHS),
    "2001 JAN": ("Title,a,b\n", "{d:%Y %b},{a},{b}", MONTHS),
    "Q1 1991": ("when,a,b\n", "Q{d.quarter} {d.year},{a},{b}", QUARTERS),
    "ISO weeks": ("week,a,b\n", "{d:%G-W%V},{a},{b}", WEEKS),
    "year and week": ("YEAR,WEEK,a,b\n", "{d:%G,%V},{a},{b}", WEEKS),
    "year and name of month": ("Year,Month,a,b\n", "{d.year},{d:%B},{a},{b}", MONTHS),
    "year and M01": ("Year,Period,a,b\n", "{d.year},M{d:%m},{a},{b}", MONTHS),
    "year and quarter": ("year,quarter,a,b\n", "{d.year},{d.quarter},{a},{b}", QUARTERS),
    "year and day of year": ("YEAR,DOY,a,b\n", "{d.year},{d.day_of_year},{a},{b}", DAYS),
    "a buoy's names": ("#YY MM DD hh mm a b\n", "{d:%Y %m %d %H %M} {a} {b}", HOURS),
    "date and hour": ("date,hour,a,b\n", "{d:%Y-%m-%d},{d.hour},{a},{b}", HOURS),
    "old months": (
        "year,month,a,b\n",
        "{d.year},{d.month},{a},{b}",
        pd.date_range("1659", periods=120, freq="MS", unit="s"),
    ),
    "RDB": (
        "#\nagency_cd\tsite_no\tdatetime\ta\ta_cd\tb\n5s\t15s\t20d\t14n\t10s\t14n\n",
        "XX\t0123\t{d:%F}\t{a}\tA\t{b}",
        DAYS,
    ),
    "RDB by the hour": (
        "# a gauge\nsite_no\tdatetime\ttz_cd\ta\tb\n15s\t20d\t6s\t14n\t14n\n",
        "0123\t{d:%F %H:%M}\tEST\t{a}\t{b}",
        HOURS,
    ),
    "RDB by the month": (
        "site_no\tparameter_cd\tyear_nu\tmonth_nu\ta\tb\n15s\t5s\t4s\t2s\t12n\t12n\n",
        "0123\t00060\t{d.year}\t{d.month}\t{a}\t{b}",
        MONTHS,
    ),
    "levels of names": ("Price,a,b\nTicker,X,X\nDate,,\n", "{d:%F},{a},{b}", DAYS),
    "dollars": ("Date,a,b\n", "{d:%m/%d/%Y},${a},${b}", DAYS),
    "dots in the time": ("Date;Time;a;b\n", "{d:%d/%m/%Y};{d:%H.%M.%S};{a};{b}", HOURS),
    "units for some": ("Oxford\n yyyy  mm  a  b\n        degC days\n", " {d.year} {d.month} {a} {b}", MONTHS),
    "Unix time": ("ts,a,b\n", "{d.value},{a},{b}", DAYS),
    "Unix time beside dates": ("date,unix,a,b\n", "{d:%F},{d.value},{a},{b}", QUARTERS),
    "single quotes": ("'date','a','b'\n", "'{d:%F}',{a},{b}", DAYS),
    "station and place": ("STATION,LAT,LON,DATE,a,b\n", "72503,40.7,-73.9,{d:%F},{a},{b}", DAYS),
    "flags": ("gauge_id,date,a,a_flag,b,b_qc\n", "17,{d:%F},{a},{d.day_of_week},{b},1", DAYS),
}


@pytest.mark.parametrize(("top", "row", "dates"), DATED.values(), ids=DATED)
def test_signals_and_dates_are_told_apart(read, top, row, dates):
    data = read(table(top, row, dates))
    assert_array_equal(data, X)
    assert_array_equal(data.time, dates)
    assert data.channel.values.tolist() == (["a", "b"] if re.search(r"\ba\b", top) else ["0", "1"])
    assert lengths(data) == [120]


@pytest.mark.parametrize(("spelling", "first"), [("%b-%y", 1965), ("%m/%d/%y", 1995), ("%d-%b-%y", 1925)])
def test_years_of_two_digits(read, spelling, first):
    dates = pd.date_range(str(first), periods=120, freq="3MS")
    text = table("date,a,b\n", f"{{d:{spelling}}},{{a}},{{b}}", dates)
    with pytest.warns(bf.DataNotice, match=f"two digits, and were read as {first} to {first + 29}"):
        assert_array_equal(read(text).time, dates)
    assert read(text, century=1800).time.dt.year[0] == first - 100


@pytest.mark.parametrize("zone", [None, "Europe/Berlin", "Europe/London", "Pacific/Auckland", "America/Chicago"])
@pytest.mark.parametrize("week", ["Mon Tue Wed Thu Fri", "Sun Mon Tue Wed Thu"])
def test_working_days_in_any_zone_and_week(read, zone, week):
    days = pd.bdate_range("2021-01-04", periods=122, freq="C", weekmask=week).delete([30, 31])
    frame = pd.DataFrame(X, days.tz_localize(zone), ["a", "b"])
    for data in (read(frame.to_csv()), frame):
        (trial,) = as_recording(data).trials
        assert_array_equal(trial.time, days)


@pytest.mark.parametrize("mark", ["***", "*******", "..", "-99.99", "-9999", "9999.9"])
def test_marks_of_missing_values(read, mark):
    text = table("Title\nYear,a,b\n", "{d.year},{a},{b}", pd.date_range("1900", periods=120, freq="YS"))
    data = read(text.replace(f"1900,{X[0, 0]}", f"1900,{mark}"))
    assert_array_equal(data.values.ravel(), [np.nan, *X.ravel()[1:]])


def test_nines_among_their_like_are_values(read):
    assert read("a\n" + "\n".join(map(str, range(99, 40, -3)))).values[0] == 99
    assert read("a\n-999\n" + "1\n2\n" * 10, missing="none").values[0] == -999
    assert np.isnan(read("a,b\n1,-1\n3,4\nM,5\n", missing="M,-1").values).sum() == 2


def stamps(kind, rng, count=3000):
    """Of a stream at 256 Hz in packets of 12."""
    true = np.arange(count) / 256
    delay = np.repeat(rng.exponential(0.008, count // 12), 12)
    if kind == "spread back":
        return true + delay
    arrival = np.maximum.accumulate(np.repeat(true[11::12], 12) + delay)
    return arrival if kind == "shared" else np.sort(arrival + rng.uniform(0, 2e-4, count))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["spread back", "shared", "on reading"])
def test_late_packets_are_no_gap_but_lost_ones_are(read, kind, seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"timestamps": (1000 + stamps(kind, rng)).round(5), "TP9": rng.normal(size=3000)})
    data = read(frame.to_csv(index=False))
    assert (lengths(data), data.sfreq) == ([3000], 256)
    data = read(frame.drop(index=[*range(1200, 1212), *range(2100, 2400)]).to_csv(index=False))
    assert (lengths(data), data.sfreq) == ([1200, 888, 600], 256)


@pytest.mark.parametrize(("stride", "expected"), [(50, 20), (100, 1), (130, 20), (5000, 20)])
def test_epochs_are_not_packets(read, stride, expected):
    time = (np.arange(100) + stride * np.arange(20)[:, None]).ravel() / 100
    data = read(pd.DataFrame({"time": time, "a": np.sin(np.arange(2000))}).to_csv(index=False))
    assert (len(lengths(data)), data.sfreq) == (expected, 100)


@pytest.mark.parametrize("quality", ["Q{}", "CQ_{}", "{}_quality"])
def test_contact_quality_beside_each_electrode(read, quality):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(0, 20, (600, 3)).round(), columns=["F3", "F4", "O1"])
    frame = frame.assign(**{quality.format(name): rng.integers(0, 16, 600) for name in frame})
    data = read(frame.assign(Timestamp=(1.5e9 + np.arange(600) / 128).round(2)).to_csv(sep=";", index=False))
    assert (data.channel.values.tolist(), data.sfreq, lengths(data)) == (["F3", "F4", "O1"], 128, [600])


def test_signals_that_resemble_bookkeeping_stay(read):
    rng = np.random.default_rng(0)
    rising = {"population": 2000 * 1.01 ** np.arange(120), "total": rng.poisson(50, 120).cumsum()}
    frame = pd.DataFrame({**rising, "T": X[:, 0], "QT": X[:, 1], "lat": X[:, 0] / 2, "score": rng.integers(1, 13, 120)})
    assert read(frame.to_csv(index=False)).channel.values.tolist() == list(frame)
    assert read(frame.set_index(MONTHS).to_csv()).channel.values.tolist() == list(frame)


@pytest.mark.parametrize("labels", [[f"t{i}" for i in range(120)], range(120), MONTHS, None])
def test_one_row_a_channel(read, labels):
    data = read(pd.DataFrame(X.T, ["a", "b"], labels).to_csv(header=labels is not None))
    assert_array_equal(data, X)
    assert data.channel.values.tolist() == ["a", "b"]


@pytest.mark.parametrize("top", ["", "# regions\n", "\t".join(f"#{i + 2001}" for i in range(120)) + "\n"])
def test_afni_has_time_down_the_rows(read, top):
    x = np.random.default_rng(0).normal(size=(60, 120)).round(2)
    assert_array_equal(read(top + "\n".join("\t".join(map(str, row)) for row in x), "rois.1D"), x)


def test_long_tables(read):
    frame = pd.DataFrame(X, pd.Index(MONTHS, name="date"), pd.Index(["a", "b"], name="site"))
    long = frame.stack().rename("flow").reset_index()
    assert_array_equal(read(long.to_csv(index=False)).sel(channel=["a", "b"]), X)
    assert_array_equal(read(long.to_csv(index=False), roles="site=trial").values.ravel(), X.T.ravel())
    with pytest.raises(bf.DataError, match="Pivot"):
        as_recording(long)
    stacked = long.sort_values(["site", "date"]).to_csv(index=False)
    with pytest.warns(bf.DataNotice, match="roles='site=channel'"):
        assert lengths(read(stacked)) == [120, 120]
    assert_array_equal(read(stacked, roles="site=channel"), X)


def test_years_by_months(read):
    grid = pd.DataFrame(X[:, 0].reshape(10, 12), pd.Index(range(2001, 2011), name="Year"), MONTHS[:12].strftime("%b"))
    text = grid.assign(Annual=grid.mean(axis=1)).to_csv()
    with pytest.warns(bf.DataNotice, match="layout='year,month'"):
        read(text)
    data = read(text, layout="year,month")
    assert_array_equal(data, X[:, :1])
    assert_array_equal(data.time, MONTHS)


def test_the_newest_row_first(read):
    text = table("date,a,b\n", "{d:%m/%d/%Y},{a},{b}", DAYS[::-1], X[::-1])
    with pytest.warns(bf.DataNotice, match="reversed"):
        assert_array_equal(read(text), X)
    assert_array_equal(read(text, reverse=False), X[::-1])


@pytest.mark.parametrize("first", ["2021-03-26", "2021-10-30"])
@pytest.mark.parametrize("step", ["h", "30min"])
def test_summer_time_in_a_local_clock_is_no_gap(read, first, step):
    dates = pd.date_range(first, periods=120, freq=step, tz="Europe/Berlin")
    assert lengths(read(table("time,a,b\n", "{d:%F %T},{a},{b}", dates))) == [120]


def test_a_running_total_is_no_day_of_the_year(read):
    cases = np.random.default_rng(0).poisson(2, (10, 12)) + 1
    frame = pd.DataFrame({"yr": MONTHS.year, "total": cases.cumsum(axis=1).ravel(), "a": X[:, 0]})
    assert read(frame.to_csv(index=False)).channel.values.tolist() == ["total", "a"]


def test_countries_by_years(read):
    frame = pd.DataFrame(
        X.T, pd.MultiIndex.from_arrays([["GDP"] * 2, ["a", "b"]], names=["What", "Where"]), range(1900, 2020)
    )
    data = read("Source,WDI\n\n" + frame.to_csv())
    assert_array_equal(data.sel(channel=["a", "b"], time=range(1900, 2020)), X)


def test_a_second_table(read):
    text = table("Monthly\n,a,b\n", "{d:%Y%m},{a},{b}") + "\n Annual\n,a,b\n2001,1.5,2\n2002,3.5,4\n"
    with pytest.warns(bf.DataNotice, match="second table") as caught:
        assert_array_equal(read(text), X)
    (options,) = (options for notice in caught for options in advice(notice.message))
    assert read(text, **options).values.tolist() == [[1.5, 2], [3.5, 4]]


def test_a_time_that_stands_still_is_not_used(read):
    with pytest.warns(bf.DataNotice, match="rows are counted"):
        data = read(table("date,a,b\n", "{d.year}-01-01,{a},{b}"))
    assert (data.time.values.tolist(), data.attrs.get("sfreq")) == (list(range(120)), None)


QUESTIONS = {
    "a gap every twelfth row": table("t,a,b\n", "{d:%y%m},{a},{b}"),
    "falling numbers": table("year,a,b\n", "{d.year},{a},{b}", pd.date_range("1900", periods=120, freq="YS")[::-1]),
    "a time that is a signal": table("time,a\n", "{a},{b}", x=np.random.default_rng(0).permutation(X)),
    "seasons or series": table("SEAS,YR,a\n", "x{d:%b},{d.year},{a}"),
    "numbers as names": table("59,77,119\n", "{a},{b},1.5"),
    "text among numbers": "a,b\n1,2\n3,M\n5,6\n",
    "day or month first": table("date,a,b\n", "{d:%d/%m/%Y},{a},{b}", MONTHS[:12], X[:12]),
    "no names across": "\n".join(",".join(map(str, row)) for row in X.T),
    "more names than columns": table("sea level mean\n", "{a} {b}"),
}


@pytest.mark.parametrize("text", QUESTIONS.values(), ids=QUESTIONS)
def test_every_answer_that_a_question_offers_works(read, text):
    with pytest.raises(bf.DataError) as asked:
        read(text)
    answers = advice(asked.value)
    assert answers
    for options in answers:
        assert np.isfinite(read(text, **options)).any()


@pytest.mark.parametrize(
    ("top", "row", "options"),
    [
        ("t,a,b\n", "{d:%y%m},{a},{b}", {"time_format": "%y%m"}),
        ("m,a,y,b\n", "{d:%b},{a},{d.year},{b}", {"time_column": "m,y", "time_format": "%b %Y"}),
        ("p,q,a,b\n", "{d.year},{d.month},{a},{b}", {"time_column": ["p", 1]}),
        ("first,date,a,b\n", "{d.year}-{d.month}-15,{d:%F},{a},{b}", {"time_column": "date"}),
        ("1,2,3\n4,5,6\ndate,a,b\n", "{d:%F},{a},{b}", {"skip_lines": 2}),
        ("date:a:b\n", "{d:%F}:{a}:{b}", {"separator": ":"}),
        ("when it was\tthe first\n", "{d:%F} {a} {b}", {"names": "date,a,b"}),
        ("date,a,b,c\n", "{d:%F},{a},{b},1.5", {"roles": {"c": "ignore"}}),
    ],
)
def test_options_overrule_the_plan(read, top, row, options):
    data = read(table(top, row), **options)
    assert_array_equal(data, X)
    assert_array_equal(data.time, MONTHS)
    assert data.channel.values.tolist() == ["a", "b"]


def test_units_of_time_and_joined_gaps(read):
    text = "time,a\n" + "".join(f"{4 * i + 400 * (i > 50)},{x}\n" for i, x in enumerate(X[:, 0]))
    data = read(text, time_format="ms")
    assert (data.sfreq, lengths(data)) == (250, [51, 69])
    joined = as_recording(read(text, time_format="ms", join_gaps=True))
    assert lengths(joined) == [120]


@pytest.mark.parametrize(
    "options",
    [
        {"roles": "a=clock"},
        {"roles": "c=time"},
        {"names": "x"},
        {"century": 19},
        {"separator": "ab"},
        {"time_format": "days"},
        {"skip_lines": -1},
        {"header": 0},
    ],
    ids=str,
)
def test_wrong_options_are_named(read, options):
    with pytest.raises(bf.OptionError, match=next(iter(options)).removesuffix("s")):
        read("a,b\n1,2\n3,4\n", **options)


@pytest.mark.parametrize("row", ["1.5,2", "site,2"])
def test_one_row_over_the_limit_is_refused_unparsed(read, monkeypatch, row):
    monkeypatch.setattr(limits, "MAX_SAMPLES", 1000)
    assert len(read("# 1\na,b\n" + f"{row}\n" * 1000 + "\n# 2\nTotal,2000\n")) == 1000
    monkeypatch.setattr(numerals, "convert", None)
    with pytest.raises(bf.DataError, match="limit of 1,000 rows"):
        read("a,b\n" + f"{row}\n" * 1001)


@pytest.mark.parametrize(
    "index", [MONTHS, MONTHS.to_period("M"), MONTHS.tz_localize("Asia/Tokyo")], ids=["dates", "periods", "zone"]
)
def test_parquet(tmp_path, index):
    pytest.importorskip("pyarrow")
    pd.DataFrame(X, index, ["a", "b"]).assign(site="x").to_parquet(tmp_path / "x.parquet")
    data = bf.read(tmp_path / "x.parquet", start=2)
    assert_allclose(data, X[2:])
    assert_array_equal(data.time, MONTHS[2:])
