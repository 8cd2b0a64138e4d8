"""Panels and diaries: the columns that say whose series a row belongs to, count its place there, or describe it."""

import numpy as np
import pandas as pd

from bayesfrac.base.phrases import listing
from bayesfrac.errors import DataError
from bayesfrac.formats.tables.columns import names_occasion, names_person, names_wave
from bayesfrac.formats.tables.date_numbers import is_whole
from bayesfrac.formats.tables.plan import Plan
from bayesfrac.formats.tables.table_columns import AS_TOLD, Column
from bayesfrac.signals.timeaxis import elapsed

LEAST_STEPS = 12
"""With fewer, a signal could pass for a counter by chance."""


def separate_people(plan: Plan) -> None:
    """Begin a new series with each person. Leave out the counters, and what never changes within a person."""
    if len(plan.columns[0].cells) <= LEAST_STEPS:
        return
    if plan.axis is None:
        _sort_by_person(plan)
    named = [column for column in plan.columns if _names_people(column) and _may_be_key(column)]
    for column in named:
        if column.role != "trial" and plan.leaves_signals(column):
            column.assign("trial" if plan.axis is None else "series", "its name and values")
    if not any(column.role in ("trial", "series") for column in plan.columns + plan.levels):
        _find_unnamed_keys(plan)

    keys = [column for column in plan.columns + plan.levels if column.role in ("trial", "series")]
    within = ~np.any([_turns(key) for key in keys] or [np.zeros(len(plan.columns[0].cells) - 1, bool)], axis=0)
    is_panel = 0.5 <= within.mean() < 1
    for column in plan.columns:
        if column.role is not None or not column.is_numeric or not plan.leaves_signals(column):
            continue
        if (is_panel or names_occasion(column.name)) and _counts(column, within):
            column.assign("index", "it counts the rows of a series")
        elif is_panel and _describes(column, within):
            column.assign("identifier", "it never changes within a series")


def _names_people(column: Column) -> bool:
    return column.role == "trial" or names_person(column.name)


def _turns(column: Column) -> np.ndarray:
    """For each step, whether the column takes another value."""
    return np.diff(column.cells.ffill().factorize()[0]) != 0


def _is_label(column: Column) -> bool:
    if column.reason == AS_TOLD or column.role not in (None, "index", "identifier", "text", "marker", "trial"):
        return False
    return not column.is_numeric or is_whole(column.cells.dropna().to_numpy(float))


def _may_be_key(column: Column) -> bool:
    """Whether a column of labels keeps each value for some rows. Unlike a signal, it seldom returns to one."""
    if not _is_label(column):
        return False
    blocks = _turns(column).sum() + 1
    returns = blocks > 4 * column.cells.nunique() and column.role is None and not _steps_up(column)
    return 1 < blocks <= len(column.cells) / 2 and not returns


def _steps_up(column: Column) -> bool:
    steps = np.diff(column.numbers())
    return bool(column.cells.nunique() > 2 and (steps == 1).sum() >= 0.6 * np.count_nonzero(steps))


def _sort_by_person(plan: Plan) -> None:
    """Where each wave lists all the people in turn."""
    waves = [column for column in plan.columns if names_wave(column.name)]
    for person in plan.columns:
        named = _names_people(person)
        if not (named or waves) or names_occasion(person.name) or not (person.role == "trial" or _is_label(person)):
            continue
        if _turns(person).mean() < 0.5 or not 1 < person.cells.nunique() <= len(person.cells) / 2:
            continue
        codes = person.cells.factorize()[0]
        if not any(_is_wave(column, codes) for column in (plan.columns if named else waves) if column is not person):
            continue
        if not plan.in_file:
            raise DataError(f"The rows of each {person.name!r} lie apart. Sort them by {person.name!r}, then by time.")
        plan.reorder(np.argsort(codes, kind="stable"))
        person.assign("trial", "it comes once in each wave")
        plan.notices.append(
            f"The rows were sorted by {person.name!r}, and each was made a trial. To keep their order, pass "
            f"roles={person.name + '=ignore'!r}."
        )
        return


def _is_wave(column: Column, people: np.ndarray) -> bool:
    if _turns(column).mean() > 0.5:
        return False
    return not pd.DataFrame({"wave": column.cells.to_numpy(), "person": people}).duplicated().any()


def _find_unnamed_keys(plan: Plan) -> None:
    """Whatever it is called, a column is a key if the time or a counter begins anew where it changes."""
    if plan.axis is None:
        numbers = [column for column in plan.columns if column.is_numeric and column.role in (None, "index", "time")]
        steps = {column.name: np.diff(column.numbers()) for column in numbers if _counts(column)}
    else:
        steps = {"": np.diff(elapsed(plan.axis.time))}
    restarts = {name: step < 0 for name, step in steps.items() if 0 < (step < 0).mean() <= 0.5}
    if not restarts:
        return
    keys = []
    for column in filter(_may_be_key, plan.columns):
        turns = _turns(column)
        is_one_run_each = turns.sum() + 1 == column.cells.nunique()
        if column.role is None and not (column.is_numeric and (is_one_run_each or _steps_up(column))):
            continue
        others = (falls for name, falls in restarts.items() if name != column.name)
        if any(_begins_anew(falls, turns, is_one_run_each) for falls in others) and plan.leaves_signals(column):
            keys.append(column)
    for column in keys:
        column.assign("trial" if plan.axis is None else "series", "a count or time begins anew with it")
    if keys and plan.axis is None:
        plan.notices.append(
            f"A count begins anew with each {listing([repr(key.name) for key in keys])}, so each is a trial. If the "
            f"rows are one series, pass roles={','.join(f'{key.name}=ignore' for key in keys)!r}."
        )


def _begins_anew(falls: np.ndarray, turns: np.ndarray, is_one_run_each: bool) -> bool:
    """Whether a count falls only at a key's turns, and at many of them. Or at all of them, if it is a finer count."""
    return bool((turns[falls].all() and falls[turns].mean() >= 0.3) or (is_one_run_each and falls[turns].all()))


def _counts(column: Column, within: np.ndarray | slice = slice(None)) -> bool:
    """Whether a column goes up in equal steps, with each row or with each few, and falls only to begin anew."""
    steps = np.diff(column.numbers())[within].round(9)
    rises, falls = steps[steps > 0], steps[steps < 0]
    if len(steps) < LEAST_STEPS or len(rises) < 3 or not np.isfinite(steps).all():
        return False
    unit = rises.min()
    if (rises == unit).mean() < 0.6 and not (names_occasion(column.name) and len(rises) > 2 * len(falls)):
        return False
    if (steps == 0).mean() < 0.05:
        return len(rises) >= 1.4 * len(falls) or (rises == unit).all()
    stays = np.diff(np.flatnonzero(np.diff(column.numbers())))
    evenly = stays.std() < 0.5 * stays.mean() or names_occasion(column.name)
    return bool(evenly and len(rises) >= 2 * len(falls))


def _describes(column: Column, within: np.ndarray) -> bool:
    """Whether a column differs between the series, and never within one."""
    series = np.concatenate([[0], np.cumsum(~within)])
    values = column.cells.groupby(series)
    return bool(values.nunique().max() == 1 and values.count().max() > 1 and column.cells.nunique() > 1)
