"""Each fit's subject and condition, and each subject's covariates: from lists, a table, event labels or file names."""

import re
from collections.abc import Iterable, Mapping
from numbers import Integral
from pathlib import PurePath
from typing import Any

import pandas as pd

from bayesfrac.base.phrases import listing
from bayesfrac.errors import DataError, OptionError
from bayesfrac.groups.gathering import Origin
from bayesfrac.groups.study_design import Design
from bayesfrac.groups.subject_table import SubjectTable

_BIDS_ENTITIES = ("sub", "ses", "task", "acq", "run")
_ONLY_CONDITION = "all"


def find_design(origins: list[Origin], subjects: Any, conditions: Any, covariates: Any, table: SubjectTable) -> Design:
    columns = table.by_fit(origins)
    subject_labels = _labels(
        "subjects", _usual_subjects(origins, columns) if subjects is None else subjects, origins, columns
    )
    if not all(isinstance(label, Integral) for label in subject_labels):
        subject_labels = list(map(str, subject_labels))
    if columns.empty:
        columns = table.by_subject(subject_labels)
    conditions = _usual_conditions(origins, columns) if conditions is None else conditions
    condition_labels = list(map(str, _labels("conditions", conditions, origins, columns)))
    return Design.of(subject_labels, condition_labels, _covariates(covariates, subject_labels, columns))


def _usual_subjects(origins: list[Origin], columns: pd.DataFrame) -> Any:
    if "subject" in columns:
        return "subject"
    if all(_entity("sub", origin) for origin in origins):
        return "sub"
    return [origin.recording or origin.name for origin in origins]


def _usual_conditions(origins: list[Origin], columns: pd.DataFrame) -> Any:
    if "condition" in columns:
        return "condition"
    tasks = {_entity("task", origin) for origin in origins}
    return "task" if len(tasks) > 1 and all(tasks) else [_ONLY_CONDITION] * len(origins)


def _labels(argument: str, given: Any, origins: list[Origin], columns: pd.DataFrame) -> list[Any]:
    if isinstance(given, str):
        labels = _by_rule(argument, given, origins, columns)
    elif isinstance(given, Mapping):
        labels = [given.get(origin.name) for origin in origins]
    elif isinstance(given, Iterable):
        labels = list(given)
    else:
        raise OptionError(f"{argument} must be a list with a label for each fit, not {given!r}.")
    if len(labels) != len(origins):
        raise OptionError(f"{argument} has {len(labels)} labels for {len(origins)} fits. Give one for each fit.")
    if unlabelled := [origin.name for origin, label in zip(origins, labels, strict=True) if _is_blank(label)]:
        rule = f" {given!r}" if isinstance(given, str) else ""
        raise DataError(f"The {argument}{rule} give no label for {listing(unlabelled)}. Every fit needs one.")
    return labels


def _by_rule(argument: str, rule: str, origins: list[Origin], columns: pd.DataFrame) -> list[Any]:
    if rule in columns:
        return columns[rule].tolist()
    if rule in _BIDS_ENTITIES:
        return [_entity(rule, origin) for origin in origins]
    if rule == "events":
        return ["+".join(sorted(origin.events)) for origin in origins]
    if rule == "folder":
        return [origin.path and origin.path.parent.name for origin in origins]
    if "(" in rule:
        return [_captured(rule, origin) for origin in origins]
    of_table = f"a column of the table ({listing(columns.columns.tolist())})" if columns.size else "a table's column"
    raise OptionError(
        f"{argument} is {rule!r}. It must be {of_table}, a part of a BIDS name ({listing(_BIDS_ENTITIES)}), "
        '"events", "folder", or a pattern with the label in parentheses, such as "(S[0-9]+)R".'
    )


def _entity(key: str, origin: Origin) -> str | None:
    """A batch shortens long names, so the recording's own comes first."""
    text = f"{PurePath(origin.recording).name} {origin.name}"
    found = re.search(rf"(?<![A-Za-z0-9]){key}-([A-Za-z0-9+]+)", text)
    return found[1] if found else None


def _captured(pattern: str, origin: Origin) -> str | None:
    try:
        found = re.search(pattern, origin.name) or re.search(pattern, origin.recording)
    except re.error as error:
        raise OptionError(f"{pattern!r} is not a regular expression: {error}.") from None
    return found[min(found.re.groups, 1)] if found else None


def _is_blank(label: Any) -> bool:
    return label is None or (pd.api.types.is_scalar(label) and (pd.isna(label) or label == ""))


def _covariates(given: Any, subjects: list[Any], columns: pd.DataFrame) -> pd.DataFrame:
    """Indexed by subject. Text becomes a column of 0 and 1 for each of its values but the first."""
    if isinstance(given, pd.Series):
        given = {given.name or "covariate": given}
    if not isinstance(given, Mapping | pd.DataFrame):
        given = _table_columns(given, columns)
    found = pd.DataFrame(index=pd.Index(list(dict.fromkeys(subjects)), dtype=object))
    for name, values in given.items():
        found = found.join(_as_numbers(str(name), _by_subject(str(name), values, subjects)))
    return found


def _table_columns(names: Any, columns: pd.DataFrame) -> dict[str, list[Any]]:
    names = [] if names is None else names.split(",") if isinstance(names, str) else names
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise OptionError('covariates must name columns of the table, or be a dict such as {"age": ages}.')
    if unknown := [name for name in names if name not in columns]:
        there = f"The table has {listing(columns.columns.tolist())}." if columns.size else "Give a table that has it."
        raise OptionError(f"There is no covariate {listing(unknown)}. {there}")
    return {name: columns[name].tolist() for name in names}


def _by_subject(name: str, values: Any, subjects: list[Any]) -> pd.Series:
    distinct = list(dict.fromkeys(subjects))
    labelled = isinstance(values, pd.Series) and not isinstance(values.index, pd.RangeIndex) and values.index.is_unique
    if isinstance(values, Mapping) or (labelled and values.index.isin(distinct).any()):
        values = [values.get(subject) for subject in distinct]
    values = list(values) if isinstance(values, Iterable) else [values]
    if len(values) not in (len(subjects), len(distinct)):
        raise OptionError(
            f"The covariate {name} has {len(values)} values. Give one for each of the {len(distinct)} subjects, or "
            f"of the {len(subjects)} fits."
        )
    series = pd.Series(values, subjects if len(values) == len(subjects) else distinct, object)
    if lacking := series.index[series.map(_is_blank)].unique().tolist():
        raise DataError(f"The covariate {name} has no value for {listing(lacking)}. Give one, or leave them out.")
    grouped = series.groupby(level=0, sort=False)
    if changing := [subject for subject, count in grouped.nunique().items() if count > 1]:
        raise DataError(f"The covariate {name} changes between the fits of {listing(changing)}. Give each subject one.")
    return grouped.first()


def _as_numbers(name: str, values: pd.Series) -> pd.DataFrame:
    numbers = pd.to_numeric(values, errors="coerce").astype(float)
    if numbers.isna().all():
        return pd.get_dummies(
            values.astype(str), prefix=name, prefix_sep="=", drop_first=values.nunique() > 1, dtype=float
        )
    if not (finite := numbers.abs() < float("inf")).all():
        raise DataError(f"The covariate {name} is not a number for {listing(values.index[~finite].tolist())}.")
    return numbers.to_frame(name)
