"""The user's table of subjects, conditions and covariates. It has a row for each fit, or for each subject."""

import csv
from pathlib import Path, PurePath
from typing import Any

import pandas as pd

from bayesfrac.base.phrases import listing
from bayesfrac.batches.excerpt import is_path
from bayesfrac.errors import DataError, OptionError
from bayesfrac.groups.gathering import Origin

_FIT_KEYS = ("name", "file", "source")
_SUBJECT_KEYS = ("participant_id", "subject")


class SubjectTable:
    def __init__(self, table: Any) -> None:
        self._key = None
        if table is None:
            return
        if not (is_path(table) or isinstance(table, pd.DataFrame)):
            raise OptionError(
                f"table must be a DataFrame or the path of a CSV or TSV file, not {type(table).__name__}."
            )
        self._rows = _read(Path(table).expanduser()) if is_path(table) else table.rename(columns=str)
        self._key = next((key for key in _FIT_KEYS + _SUBJECT_KEYS if key in self._rows), None)
        if self._key is None:
            raise DataError(
                f"The table needs a column that names each fit ({listing(_FIT_KEYS)}) or each subject "
                f"({listing(_SUBJECT_KEYS)}). It has {listing(self._rows.columns.tolist())}."
            )

    def by_fit(self, origins: list[Origin]) -> pd.DataFrame:
        """A row for each fit. It is empty unless the table names fits."""
        if self._key not in _FIT_KEYS:
            return pd.DataFrame()
        return self._pick([_spellings(origin) for origin in origins])

    def by_subject(self, subjects: list[Any]) -> pd.DataFrame:
        """A row for each fit, from its subject. It is empty unless the table names subjects."""
        if self._key not in _SUBJECT_KEYS:
            return pd.DataFrame()
        return self._pick([[str(subject), f"sub-{subject}", PurePath(str(subject)).stem] for subject in subjects])

    def _pick(self, wanted: list[list[str]]) -> pd.DataFrame:
        """For each list of spellings, the row with the first of them that the table has."""
        keys = self._rows[self._key].astype(str).str.strip()
        if repeated := keys[keys.duplicated()].unique().tolist():
            raise DataError(f"The table has several rows with the {self._key} {listing(repeated)}. Give each one row.")
        place = {key: index for index, key in enumerate(keys)}
        rows = [next((place[name] for name in names if name in place), None) for names in wanted]
        if missing := list(dict.fromkeys(names[0] for names, row in zip(wanted, rows, strict=True) if row is None)):
            raise DataError(f"The table's column {self._key} has no row for {listing(missing)}. Add them.")
        return self._rows.iloc[rows]


def _read(path: Path) -> pd.DataFrame:
    """Everything is read as text, so that subject 01 stays 01."""
    try:
        rows = pd.read_csv(
            path, sep=None, engine="python", dtype=str, encoding="utf-8-sig", keep_default_na=False, na_values=["n/a"]
        )
    except (OSError, ValueError, csv.Error) as error:
        raise DataError(f"Cannot read the table {path}: {error}. Give a CSV or TSV file with a header.") from None
    return rows.rename(columns=str.strip).apply(lambda column: column.str.strip())


def _spellings(origin: Origin) -> list[str]:
    """The ways to name a fit: its own first, then those of the recording."""
    names = [origin.name]
    if origin.path is not None:
        names += [f"{origin.path.parent.name}/{origin.path.name}", origin.path.name, origin.path.stem]
    if origin.recording:
        names += [origin.recording, PurePath(origin.recording).name, PurePath(origin.recording).stem]
    return names
