"""Gaps and coming dates on each calendar, against pandas's offsets."""

import numpy as np
import pandas as pd
import pytest

from bayesfrac.signals.future import block_times, times_after
from bayesfrac.signals.timeaxis import spacing

SUNDAY_TO_THURSDAY = pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu")
SIX_DAYS = pd.offsets.CustomBusinessDay(weekmask="Mon Tue Wed Thu Fri Sat")
OFFSETS = ["MS", "ME", "BMS", "BME", "QS", "QE", "2QS", "YS", "YE", "YS-JUL", "B", "D", "W", "28D", "30D", "6h", "4ms"]
OFFSETS += ["SMS", "SME", "SMS-16", "WOM-3FRI", "WOM-1MON", "3WOM-3FRI", "LWOM-THU", "2B", "3B", "4B", "14D", "10D"]


@pytest.mark.filterwarnings("ignore::pandas.errors.PerformanceWarning")
@pytest.mark.parametrize("first", ["1659-01-15", "2001-01-15 09:30", "2250-01-15"])
@pytest.mark.parametrize("offset", [*OFFSETS, pd.DateOffset(months=1), SUNDAY_TO_THURSDAY, SIX_DAYS], ids=str)
def test_a_calendar_has_no_gaps_and_goes_on(first, offset):
    dates = pd.date_range(first, periods=70, freq=offset, unit="us").to_numpy()
    assert spacing(dates).starts == []
    assert spacing(np.delete(dates, range(30, 40))).starts == [30]
    np.testing.assert_array_equal(times_after(dates[:50], 20, None), dates[50:])
    np.testing.assert_array_equal(times_after(dates[49:50], 20, None, [dates[:40]]), dates[50:])


@pytest.mark.parametrize("offset", ["YS", "W"])
def test_dates_in_nanoseconds_go_on_past_their_end(offset):
    dates = pd.date_range(end="2261-12-01", periods=400, freq=offset, unit="us")
    expected = pd.date_range(dates[-1], periods=61, freq=offset, unit="us")[1:]
    assert spacing(dates.as_unit("ns").to_numpy()).starts == []
    np.testing.assert_array_equal(times_after(dates.as_unit("ns").to_numpy(), 60, None), expected)


@pytest.mark.parametrize(
    ("days", "roll"), [((1, 11, 21), None), ((15,), "forward"), ((20,), "backward"), ((1, 15), "forward")]
)
def test_fixed_days_of_the_month(days, roll):
    months = np.arange("2001-01", "2006-01", dtype="datetime64[M]").astype("datetime64[D]")
    dates = (months[:, None] + (np.array(days) - 1).astype("timedelta64[D]")).ravel()
    dates = np.busday_offset(dates, 0, roll) if roll else dates
    assert spacing(dates).starts == []
    np.testing.assert_array_equal(times_after(dates[:-20], 20, None), dates[-20:])


def test_holidays_are_no_gaps():
    days = pd.bdate_range("2021-01-04", "2021-10-08").delete([20, 21, 90]).to_numpy()
    assert spacing(days).starts == []
    assert times_after(days, 1, None)[0] == np.datetime64("2021-10-11")


def test_a_clock_with_rounded_stamps_goes_on_at_the_rate():
    time = np.round(np.arange(513) / 128, 2)
    np.testing.assert_allclose(times_after(time, 3, 128.0), np.arange(513, 516) / 128)
    assert times_after(time, 3, None) is None


def test_a_backtest_that_runs_into_the_padding_has_its_times():
    times = block_times([np.arange(9) / 10, np.arange(3) / 10], [2, 0], 4, 3, 10.0)
    np.testing.assert_allclose(times, [[0.4, 0.5, 0.6], [0.7, 0.8, 0.9]])
