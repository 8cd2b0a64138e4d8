"""Who is who, as the model needs it. A *cell* is one subject in one condition, and may hold several fits."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesfrac.base.phrases import counted, listing
from bayesfrac.errors import DataError


@dataclass(frozen=True, eq=False)
class Design:
    """Arrays over cells are (subject, slot). A subject's conditions fill its first slots."""

    subjects: list[Any]
    conditions: list[str]
    covariates: pd.DataFrame
    """(subject, covariate)"""
    subject_of: np.ndarray
    """(fit,)"""
    slot_of: np.ndarray
    """(fit,)"""
    condition_in: np.ndarray
    """(subject, slot), and -1 where the slot is empty."""

    @classmethod
    def of(cls, subjects: list[Any], conditions: list[str], covariates: pd.DataFrame) -> "Design":
        """From the labels of each fit, and covariates indexed by subject."""
        subject_of, subject_names = pd.factorize(np.array(subjects, dtype=object))
        condition_of, condition_names = pd.factorize(np.array(conditions, dtype=object))
        present = np.zeros((len(subject_names), len(condition_names)), bool)
        present[subject_of, condition_of] = True
        slots = present.cumsum(1) - 1
        condition_in = np.full((len(present), slots.max() + 1), -1)
        condition_in[subject_of, slots[subject_of, condition_of]] = condition_of
        design = cls(
            subjects=list(subject_names),
            conditions=list(condition_names),
            covariates=covariates.reindex(subject_names),
            subject_of=subject_of,
            slot_of=slots[subject_of, condition_of],
            condition_in=condition_in,
        )
        _check(design, present)
        return design

    @property
    def filled(self) -> np.ndarray:
        return self.condition_in >= 0

    @property
    def matrix(self) -> np.ndarray:
        """(subject, slot, effect). Effects are each condition's mean, then the standardised covariates' slopes."""
        values = self.covariates.to_numpy(float)
        standard = (values - values.mean(0)) / self.covariate_scale
        in_condition = self.condition_in[..., None] == np.arange(len(self.conditions))
        return np.concatenate([in_condition, standard[:, None] * self.filled[..., None]], axis=-1)

    @property
    def covariate_scale(self) -> np.ndarray:
        return self.covariates.to_numpy(float).std(0)

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        """Sums (subject, slot, ...) of values (fit, ...)."""
        sums = np.zeros((*self.condition_in.shape, *values.shape[1:]))
        np.add.at(sums, (self.subject_of, self.slot_of), values)
        return sums

    def by_condition(self, values: np.ndarray) -> np.ndarray:
        """From (subject, slot, ...) to (subject, condition, ...), with NaN where a subject lacks the condition."""
        spread = np.full((len(self.subjects), len(self.conditions), *values.shape[2:]), np.nan)
        spread[np.nonzero(self.filled)[0], self.condition_in[self.filled]] = values[self.filled]
        return spread

    def determines(self, seen: np.ndarray) -> bool:
        """Whether these cells (subject, slot) give every effect, and leave something to tell the spread by."""
        rows = self.matrix[seen]
        return len(rows) > rows.shape[1] and np.linalg.matrix_rank(rows) == rows.shape[1]


def _check(design: Design, present: np.ndarray) -> None:
    if len(design.subjects) < 2:
        raise DataError(
            f"A group needs at least 2 subjects, and every fit is of {design.subjects[0]}. Check subjects=, or give "
            "the recordings of one subject to `fit` as trials."
        )
    if lonely := [name for name, count in zip(design.conditions, present.sum(0), strict=True) if count < 2]:
        raise DataError(f"Only one subject has the condition {listing(lonely)}. Check conditions=, or leave it out.")
    if constant := design.covariates.columns[design.covariates.nunique() < 2].tolist():
        raise DataError(f"The covariate {listing(constant)} is the same for every subject. Leave it out.")
    if not design.determines(design.filled):
        raise DataError(
            f"{counted(len(design.subjects), 'subject')} cannot tell the effects of "
            f"{listing(design.covariates.columns.tolist())} from each other and from the conditions. "
            "Use fewer covariates."
        )
