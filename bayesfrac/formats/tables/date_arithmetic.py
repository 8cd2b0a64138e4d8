"""Dates from whole numbers, in any year. Each function gives None if a number is out of range."""

import numpy as np

from bayesfrac.signals.calendars import DAY, MONTH

LATEST_YEAR = 2040
"""Years of two digits are placed so that the series ends by then."""


def within(values: np.ndarray, low: int, high: int) -> bool:
    return bool(((values >= low) & (values <= high)).all())


def first_months(years: np.ndarray) -> np.ndarray:
    return ((years - 1970) * 12).astype("datetime64[M]")


def from_months(years: np.ndarray, months: np.ndarray) -> np.ndarray | None:
    return first_months(years) + (months - 1) * MONTH if within(months, 1, 12) else None


def from_quarters(years: np.ndarray, quarters: np.ndarray) -> np.ndarray | None:
    return from_months(years, 3 * quarters - 2)


def with_days(months: np.ndarray | None, days: np.ndarray) -> np.ndarray | None:
    if months is None or not within(days, 1, 31):
        return None
    dates = months.astype("datetime64[D]") + (days - 1) * DAY
    return dates if (dates.astype("datetime64[M]") == months).all() else None


def from_days_of_year(years: np.ndarray, days: np.ndarray) -> np.ndarray | None:
    return first_months(years).astype("datetime64[D]") + (days - 1) * DAY if within(days, 1, 366) else None


def from_weeks(years: np.ndarray, weeks: np.ndarray) -> np.ndarray | None:
    """Mondays, the first by ISO 8601. Week 1 follows a year's last, since other systems have their 53rd elsewhere."""
    if not within(weeks, 1, 53):
        return None
    fourth = first_months(years).astype("datetime64[D]") + 3 * DAY
    mondays = np.busday_offset(fourth, 0, roll="backward", weekmask="Mon") + 7 * (weeks - 1) * DAY
    steps = np.diff(mondays)
    steps[(weeks[:-1] >= 52) & (weeks[1:] == 1) & (np.diff(years) == 1)] = 7 * DAY
    return np.concatenate([mondays[:1], mondays[0] + np.cumsum(steps)])


def with_clock(dates: np.ndarray | None, counts: np.ndarray, unit: str) -> np.ndarray | None:
    """Dates plus hours ("h"), minutes ("m") or seconds ("s")."""
    if dates is None or not within(counts, 0, 24 if unit == "h" else 59):
        return None
    return dates + counts.astype(f"timedelta64[{unit}]")


def full_years(short: np.ndarray, century: int | None, notices: list[str]) -> np.ndarray:
    """Years of two digits, counted on through the turn of a century. `century` is that of the earliest."""
    steps = np.diff(short, prepend=short[0])
    turns = np.cumsum((steps < -75).astype(int) - (steps > 75))
    years = short + 100 * (turns - turns.min())
    if century is not None:
        return years + century
    century = (LATEST_YEAR - int(years.max())) // 100 * 100
    notices.append(
        f"The years have two digits, and were read as {years.min() + century} to {years.max() + century}. "
        f"If they begin in another century, give it, as in century={century - 100}."
    )
    return years + century
