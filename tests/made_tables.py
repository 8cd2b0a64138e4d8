"""Tables of known signals and dates, written from a template."""

import ast
import re

import numpy as np
import pandas as pd

from bayesfrac.data.recording import as_recording

X = (100 + np.random.default_rng(0).normal(size=(120, 2)).cumsum(axis=0)).round(2)
MONTHS = pd.date_range("2001-01-01", periods=120, freq="MS")
QUARTERS = pd.date_range("1991-01-01", periods=120, freq="QS")
DAYS = pd.date_range("2019-11-20", periods=120)
HOURS = pd.date_range("2019-12-30", periods=120, freq="h")
WEEKS = pd.date_range("2019-09-02", periods=120, freq="7D")


def table(top, row, dates=MONTHS, x=X):
    """`row` is a template in which `d` is the date and `a` and `b` are the signals."""
    lines = []
    for date, (a, b) in zip(dates, x, strict=True):
        start = date.year + (date.month - 1) / 12
        daily = date.year + (date.day_of_year - 0.5) / (365 + date.is_leap_year)
        lines.append(row.format(d=date, a=a, b=b, start=start, mid=start + 1 / 24, daily=daily))
    return top + "\n".join(lines) + "\n"


def lengths(data):
    return [len(trial.values) for trial in as_recording(data).trials]


def advice(message):
    """The options that a message recommends."""
    found = re.findall(r"\b(\w+)=(True|False|'[^']*'|\d+)", str(message))
    return [{name: ast.literal_eval(value)} for name, value in found]
