"""Tables in the manner of statistical offices, weather services, loggers and statistics packages."""

import numpy as np
import pandas as pd
import pytest
from made_tables import DAYS, HOURS, MONTHS, X, advice, lengths, table
from numpy.testing import assert_array_equal

import bayesfrac as bf

pytestmark = pytest.mark.filterwarnings("ignore::bayesfrac.errors.DataNotice")
YEARS = np.arange(1900, 2020)
GERMAN = "Januar Februar März April Mai Juni Juli August September Oktober November Dezember"
SPANISH = "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre"
FRENCH = "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc."
EXPORTS = {
    "codes below the names": ("sasdate,a,b\nTransform:,5,2\n", "{d.month}/1/{d.year},{a},{b}", MONTHS),
    "notes below the names": (",a,b\n,Gold,Tin\nunit,USD,USD\nupdate,2020-03-04,2020-03-04\n", "{d:%F},{a},{b}", DAYS),
    "a logger's four rows": (
        "TOA5,Site,CR1000\nTIMESTAMP,RECORD,a,b\nTS,RN,Volts,Deg C\n,,Min,Avg\n",
        "{d:%F %T},{d.value},{a},{b}",
        HOURS,
    ),
    "a narrower table above": ("lat,lon\n52.5,13.4\n\ntime,a,b\n", "{d:%FT%H:%M},{a},{b}", HOURS),
    "as wide a table above": ("lat,lon,height\n52.5,13.4,38\n\ntime,a,b\n", "{d:%FT%H:%M},{a},{b}", HOURS),
    "units in a second comment": ("#YY MM DD hh a b\n#yr mo dy hr m/s hPa\n", "{d:%Y %m %d %H} {a} {b}", HOURS),
    "a blank line below a comment": ("# STN,YYYYMMDD,  a,  b\n\n", " 260,{d:%Y%m%d}, {a}, {b}", DAYS),
    "an ambiguous stamp": ("LAST UPDATE,period,a,b,OBS_FLAG\n", "12/03/24 23:00:00,{d:%Y-%m},{a},{b},", MONTHS),
    "the name of a zone": ("time,a,b\n", "{d:%F %T} EST,{a},{b}", HOURS),
    "from and to": ("Time (CET),a,b\n", "{d:%d.%m.%Y %H:%M} - {d:%d.%m.%Y %H}:59,{a},{b}", HOURS),
    "month, dot and year": ("Periode;a;b\n", "{d:%m.%Y};{a};{b}", MONTHS),
    "ordinals": ("date,a,b\n", "{d.day}th {d:%B %Y},{a},{b}", DAYS),
    "Unix time named epoch": ("epoch,a,b\n", "{d.value},{a},{b}", HOURS),
    "the day said again": ("date,wd,wk,n,a,b\n", "{d:%F,%w,%V,%j},{a},{b}", DAYS),
    "dashes for units": ("created,a,b\n,-,-\n", "{d:%F},{a},{b}", DAYS),
    "names of several words": ("first day   a   b\n", "{d:%F} {a} {b}", DAYS),
    "no-break spaces": ("date\u00a0 a\u00a0\u00a0b\n", "{d:%F} {a} {b}", DAYS),
    "per cent": ("Month,a,b\n", "{d:%B %Y},{a}%,{b} %", MONTHS),
}


def check(data, dates, names=("a", "b")):
    assert_array_equal(data, X)
    assert_array_equal(data.time, dates)
    assert data.channel.values.tolist() == list(names)
    assert lengths(data) == [len(X)]


def rows(times, top="when,a,b\n"):
    return top + "".join(f"{time},{a},{b}\n" for time, (a, b) in zip(times, X, strict=True))


@pytest.mark.parametrize(("top", "row", "dates"), EXPORTS.values(), ids=EXPORTS)
def test_an_export(read, top, row, dates):
    check(read(table(top, row, dates)), dates)


@pytest.mark.parametrize(("spelling", "dates"), [("%b%Y", MONTHS), ("%d%b%Y", DAYS), ("%d%b%Y:%T", HOURS)])
def test_dates_as_sas_writes_them(read, spelling, dates):
    check(read(rows(dates.strftime(spelling).str.upper())), dates)


@pytest.mark.parametrize(
    ("names", "spelling"), [(GERMAN, "{month} {year}"), (SPANISH, "1 de {month} de {year}"), (FRENCH, "{year},{month}")]
)
def test_months_in_other_languages(read, names, spelling):
    times = [spelling.format(month=names.split()[date.month - 1], year=date.year) for date in MONTHS]
    check(read(rows(times, "année,mois,a,b\n" if "," in spelling else "when,a,b\n")), MONTHS)


def test_names_that_resemble_foreign_months_stay_names(read):
    assert read(table("Set 1,Mag 2\n", "{a},{b}")).channel.values.tolist() == ["Set 1", "Mag 2"]


def test_hours_that_end_at_24(read):
    check(read(rows(f"{date:%F} {date.hour + 1:02d}:00" for date in HOURS)), HOURS + pd.Timedelta("1h"))


def test_seasons_that_span_two_years(read):
    check(read(rows(f"{year}-{(year + 1) % 100:02d}" for year in YEARS)), YEARS)


def test_durations_as_pandas_writes_them(read):
    check(read(rows(pd.to_timedelta(np.arange(120) / 4, unit="s"))), np.arange(120) / 4)


def test_exponents_as_fortran_writes_them(read):
    assert_array_equal(read(table("", "{a:.5E} {b:.5E}").replace("E", "D")), X)


def test_a_number_sign_that_heads_a_column(read):
    check(read(rows((f"{i + 1},{date}" for i, date in enumerate(HOURS)), '"#","Time, GMT-04:00",a,b\n')), HOURS)


def test_the_row_labels_of_a_subset(read):
    assert_array_equal(read(rows(range(51, 291, 2), "a,b\n")).sel(channel=["a", "b"]), X)
    with pytest.raises(bf.DataError, match="has 3 cells"):
        read(rows(YEARS, "year,a\n"))


@pytest.mark.parametrize(("mark", "separator"), [("*", " "), (" p", "\t"), (" be", ",")])
@pytest.mark.parametrize("first", [0, 100])
def test_footnotes(read, mark, separator, first):
    cells = [[f"{x}{mark}" if first <= i < first + 9 else str(x) for x in row] for i, row in enumerate(X)]
    lines = [separator.join([f"{date:%F}", *row]) for date, row in zip(DAYS, cells, strict=True)]
    with pytest.warns(bf.DataNotice, match="footnotes"):
        check(read("\n".join([separator.join(["date", "a", "b"]), *lines])), DAYS)


@pytest.mark.parametrize("column", [["0.5", "50%", "0.2"], ["1 s", "2 s", "3 s"]])
def test_a_suffix_that_may_change_the_scale_is_refused(read, column):
    with pytest.raises(bf.DataError, match="holds the text"):
        read("a,b\n" + "".join(f"{i * i},{cell}\n" for i, cell in enumerate(column)))


def test_remarks_at_the_end_of_a_line(read):
    check(read(table("yyyy mm a b\n", "{d.year} {d.month} {a} {b}").rstrip() + " Provisional"), MONTHS)


@pytest.mark.parametrize(
    ("corner", "label", "times", "dates"),
    [
        ("Source,WDI\n\nCountry,Indicator", "{name},GDP", YEARS[:30], YEARS[:30]),
        ("Country,Series", "Chile,{name}", [f"{year} [YR{year}]" for year in YEARS[:30]], YEARS[:30]),
        ("State,Country,Lat", ",{name},33.9", DAYS[:30].strftime("%m/%d/%y"), DAYS[:30]),
    ],
)
@pytest.mark.parametrize("count", [2, 310])
def test_dates_across_the_top(read, corner, label, times, dates, count):
    values = np.random.default_rng(0).normal(size=(count, 30)).round(2)
    names = [f"n{i}" for i in range(count)]
    lines = [",".join([label.format(name=name), *map(str, row)]) for name, row in zip(names, values, strict=True)]
    data = read("\n".join([",".join([corner, *map(str, times)]), *lines]))
    assert_array_equal(data, values.T)
    assert_array_equal(data.time, dates)
    assert data.channel.values.tolist() == names


def test_gauges_numbered_like_years_are_no_dates(read):
    frame = pd.DataFrame(np.tile(X, 12), DAYS.rename("date"), range(1901, 1925))
    assert read(frame.to_csv()).shape == (120, 24)


def test_commas_in_the_labels_of_a_table_with_tabs(read):
    frame = pd.DataFrame(X.T, pd.Index(["M,PC,AT", "M,PC,BE"], name="freq,unit,geo"), MONTHS.strftime("%Y-%m "))
    check(read(frame.to_csv(sep="\t", float_format="%.2f ")), MONTHS, frame.index)


def test_years_by_months_between_a_span_and_notes(read):
    lines = [" ".join(map(str, [2001 + i, *row])) for i, row in enumerate(X[:, 0].reshape(10, 12))]
    text = "\n".join(["2001 2010", *lines, "-99.99", "Nino 3.4 from CPC"])
    with pytest.warns(bf.DataNotice, match="layout='year,month'"):
        assert read(text).shape == (10, 12)
    assert_array_equal(read(text, layout="year,month")[:, 0], X[:, 0])


def test_what_describes_a_series_of_a_long_table_is_no_channel(read):
    check(read(table("date,geo,position,value,decimals\n", "{d:%F},a,1.2,{a},2\n{d:%F},b,2.2,{b},2")), MONTHS)


def test_years_above_months_in_one_column(read):
    text = table("Title,a,b\n2001,1.5,2\n2002,2.5,3\n2001 Q1,1.5,4\n", "{d:%Y %b},{a},{b}")
    with pytest.raises(bf.DataError) as asked:
        read(text)
    (options,) = advice(asked.value)
    check(read(text, **options), MONTHS, "01")


def test_several_marks_of_missing_values(read):
    text = "a,b\n1,2\n3,Ice\n5,Eqp\n4,7\n"
    with pytest.raises(bf.DataError) as asked:
        read(text)
    assert [read(text, **options).count() for options in advice(asked.value)] == [4, 6]


@pytest.mark.parametrize("values", [X[:, 0], X[:, 0].round(), np.sort(X[:, 0])], ids=["noisy", "whole", "rising"])
def test_a_price_index_is_a_signal(read, values):
    assert_array_equal(read(pd.DataFrame({"Date": MONTHS, "Index": values}).to_csv(index=False))[:, 0], values)


def test_an_age_is_pointed_out(read):
    text = rows(range(10, 1210, 10), "age (yr BP),a,b\n")
    with pytest.warns(bf.DataNotice, match="reverse=True"):
        read(text)
    assert_array_equal(read(text, reverse=True), X[::-1])


@pytest.mark.parametrize(
    ("top", "row", "names"),
    [
        ("date,store,x\n", "{d:%F},17,{a}\n{d:%F},23,{b}", ["17", "23"]),
        ("date,depth,x\n", "{d:%F},0.5,{a}\n{d:%F},10,{b}", ["0.5", "10"]),
    ],
)
def test_numbers_that_tell_series_apart(read, top, row, names):
    check(read(table(top, row, DAYS)), DAYS, names)


@pytest.mark.parametrize("stores", [3, 20])
def test_stores_are_not_the_first_hours_of_the_day(read, stores):
    row = "\n".join(f"{{d:%F}},{store + 1},{{a}}" for store in range(stores))
    text = table("date,store,x\n", row, DAYS)
    with pytest.raises(bf.DataError) as asked:
        read(text)
    assert [read(text, **options).shape for options in advice(asked.value)] == [(120, stores), (120 * stores, 1)]


def test_two_columns_that_tell_series_apart(read):
    text = table("date,site,what,x\n", "{d:%F},A,T,{a}\n{d:%F},A,P,{b}\n{d:%F},B,T,{b}\n{d:%F},B,P,{a}")
    with pytest.warns(bf.DataNotice, match="made a channel") as caught:
        data = read(text)
    check(data.sel(channel=["A T", "B T"]), MONTHS, ["A T", "B T"])
    (options,) = (options for notice in caught for options in advice(notice.message))
    assert lengths(read(text, **options)) == [120] * 4


@pytest.mark.parametrize(
    "order", [np.argsort(MONTHS.strftime("%m/%Y")), np.arange(120).reshape(10, 12)[::-1].ravel()], ids=["text", "years"]
)
def test_dates_out_of_order_are_sorted(read, order):
    text = table("date,a,b\n", "{d:%F},{a},{b}", MONTHS[order], X[order])
    with pytest.warns(bf.DataNotice, match="sorted by their dates"):
        check(read(text), MONTHS)
    assert_array_equal(read(text, reverse=False), X[order])


def test_a_repeated_date_is_named(read):
    with pytest.warns(bf.DataNotice, match="Several rows have the date 2019-11-25"):
        read(rows(DAYS[[*range(6), *range(5, 119)]]))


@pytest.mark.parametrize(
    ("top", "month", "year"),
    [
        ("when", "{d:%Y%m}", "{y}13"),
        ("year,period", "{d:%Y,M%m}", "{y},M13"),
        ("year,month", "{d:%Y,%b}", "{y},Annual"),
    ],
)
@pytest.mark.parametrize("summary", [np.mean, np.sum])
def test_rows_that_sum_up_a_year(read, top, month, year, summary):
    lines = table("", month + ",{a},{b}").splitlines()
    for i, (a, b) in reversed(list(enumerate(summary(X.reshape(10, 12, 2), axis=1)))):
        lines.insert(12 * i + 12, f"{year.format(y=2001 + i)},{a:.2f},{b:.2f}")
    check(read("\n".join([f"{top},a,b", *lines])), MONTHS)


def test_thirteen_periods_a_year_are_all_kept(read):
    assert_array_equal(read(rows(200101 + 100 * (i // 13) + i % 13 for i in range(120))), X)


@pytest.mark.parametrize("code", [-32768, 1e20, 9.96921e36])
def test_fill_values(read, code):
    assert np.isnan(read(table("a,b\n", "{a},{b}") + f"{code},1.5\n")[-1, 0])


def test_a_doubtful_code_is_kept_and_named(read):
    with pytest.warns(bf.DataNotice, match="missing='-200'"):
        assert read(table("a,b\n", "{a},{b}") + "-200,99\n" * 3)[-1, 0] == -200


def test_dates_that_are_not_understood_are_named(read):
    text = rows(MONTHS.strftime("%m of '%y"), "month,a,b\n")
    with pytest.warns(bf.DataNotice, match="not understood as dates"):
        assert_array_equal(read(text), X)
    check(read(text, time_format="%m of '%y"), MONTHS)
