"""A random series, written in a random mix of styles, reads back equal or the reader asks."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

import bayesfrac as bf
from bayesfrac.data.recording import as_recording

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayesfrac.errors.DataNotice", "ignore::pandas.errors.PerformanceWarning"
)
TABLES = 200
SUNDAY_TO_THURSDAY = pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu")
DAY_SPELLINGS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d", "%d-%b-%Y", "%d-%b-%y", "parts", "zone"]
SPELLINGS = {
    "YS": ["%Y-%m-%d", "%d.%m.%Y"],
    "QS": ["%Y-%m-%d", "quarter", "decimal", "year and quarter"],
    "MS": [*DAY_SPELLINGS, "%Y-%m", "%Y%m", "%Ym%m", "%b-%y", "%Y.%m", "decimal", "year and month"],
    "ME": DAY_SPELLINGS,
    "W": DAY_SPELLINGS,
    "D": DAY_SPELLINGS,
    "B": DAY_SPELLINGS,
    SUNDAY_TO_THURSDAY: DAY_SPELLINGS,
    "h": ["%Y-%m-%dT%H:%M:%S", "%Y%m%d%H", "date and time", "zone"],
    "15min": ["%Y-%m-%dT%H:%M:%S", "%Y%m%d%H%M", "date and time", "zone"],
}
ZONES = ["UTC", "Europe/Berlin", "Europe/London", "Asia/Kolkata", "Australia/Sydney", "America/New_York"]


def choose(rng, options):
    return options[rng.integers(len(options))]


def time_columns(rng, rows):
    """The columns that hold the time, and the dates that they should give."""
    step = choose(rng, list(SPELLINGS))
    spelling = choose(rng, SPELLINGS[step])
    recent = spelling == "zone" or "%y" in spelling
    year = rng.integers(1971, 2010) if recent else choose(rng, [1659, 1880, 1999, 2019])
    dates = pd.date_range(f"{year}-{rng.integers(1, 13)}-01", periods=rows, freq=step, unit="us")
    if spelling == "zone" and step in ("h", "15min"):
        local = dates.tz_localize("UTC").tz_convert(choose(rng, ZONES))
        return {"time": [date.isoformat() for date in local]}, dates
    if spelling == "zone":
        return {"Date": [date.isoformat() for date in dates.tz_localize(choose(rng, ZONES))]}, dates
    several = {
        "parts": {"Year": dates.year, "Month": dates.month, "Day": dates.day},
        "year and month": {"yr": dates.year, "mo": dates.month},
        "year and quarter": {"year": dates.year, "quarter": dates.quarter},
        "date and time": {"date": dates.strftime("%Y-%m-%d"), "time": dates.strftime("%H:%M")},
        "quarter": {"period": [f"{date.year}Q{date.quarter}" for date in dates]},
        "decimal": {"year": np.round(dates.year + (dates.month - 0.5) / 12, 3)},
    }
    return several.get(spelling) or {choose(rng, ["date", "when", "Period"]): dates.strftime(spelling)}, dates


def bookkeeping(rng, rows, named):
    """Columns that are no signals. Those that only their names give away need a header."""
    columns = {"n": np.arange(rows) + 1, "source": ["survey"] * rows, "retrieved": ["2024-05-06"] * rows}
    if named:
        columns |= {
            "site_no": [4711] * rows,
            "battery": rng.integers(50, 99, rows),
            "x0_flag": rng.integers(0, 3, rows),
        }
    return {name: cells for name, cells in columns.items() if rng.random() < 0.25}


def random_table(rng):
    rows, width = rng.integers(24, 150), rng.integers(1, 5)
    walk = rng.normal(choose(rng, [0, 0.5]), 1, (rows, width)).cumsum(axis=0)
    values = (
        choose(rng, [walk, rng.normal(size=walk.shape)]) * choose(rng, [1, 5]) + choose(rng, [0, 300, 2000])
    ).round(2)
    values[1:][rng.random((rows - 1, width)) < choose(rng, [0, 0.05])] = np.nan
    separator, decimal = choose(
        rng, [(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), ("|", "."), ("  ", ".")]
    )
    mark = choose(rng, ["NA", "NaN", "***", "-9999", "null", "." if separator == "  " else ""])
    style = choose(rng, ["plain", "title", "comments", "commented", "units", "quoted", "none"])

    signals = {
        f"x{i}": [mark if np.isnan(x) else f"{x:.2f}".replace(".", decimal) for x in values[:, i]] for i in range(width)
    }
    time, dates = time_columns(rng, rows)
    extras = bookkeeping(rng, rows, style != "none")
    columns = choose(
        rng, [time | signals | extras, extras | time | signals, time | extras | signals, signals | time | extras]
    )
    names = separator.join(columns)
    top = {
        "plain": [names],
        "title": ["Made-up measurements", "", names],
        "comments": ["# exported: today", "#", names],
        "commented": ["# " + names],
        "units": [names, separator.join("[mV]" if name in signals else "-" for name in columns)],
        "quoted": [separator.join(f'"{name}"' for name in columns)],
        "none": [],
    }[style]
    body = [separator.join(map(str, cells)) for cells in zip(*columns.values(), strict=True)]
    if decimal == ",":
        body = [separator.join(with_comma(cell) for cell in line.split(separator)) for line in body]
    return "\n".join(top + body) + "\n", values, dates


def with_comma(cell):
    return cell.replace(".", ",") if cell.count(".") == 1 and len(cell) > 1 else cell


def outcome(seed, path):
    text, values, dates = random_table(np.random.default_rng(seed))
    path.write_text(text)
    try:
        data = bf.read(path)
    except bf.DataError as error:
        return "asks" if "=" in str(error) else f"refused: {error}"
    same = data.shape == values.shape and np.array_equal(data, values, equal_nan=True)
    dated = data.time.dtype.kind == "M" and np.array_equal(data.time, dates)
    return "equal" if same and dated and len(as_recording(data).trials) == 1 else f"misread: {text[:300]}"


def test_a_random_table_reads_back_or_asks(tmp_path):
    outcomes = {seed: outcome(seed, tmp_path / "table.csv") for seed in range(TABLES)}
    assert {seed: found for seed, found in outcomes.items() if found not in ("equal", "asks")} == {}
    assert Counter(outcomes.values())["equal"] >= 0.95 * TABLES
