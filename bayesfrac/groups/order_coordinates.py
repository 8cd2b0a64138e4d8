"""The coordinates in which the orders' chains move.

Sharp fits pin each subject's order down. An effect can then move only if all persons move the other way, along a ridge
that a chain follows slowly. Here each effect includes the part of the persons that looks like it, and the persons are
turned so that those parts are axes. Both steps keep volumes, so the posterior needs no correction.
"""

from typing import NamedTuple

import numpy as np

from bayesfrac.dynamics.precision import Array
from bayesfrac.groups.sites import Values
from bayesfrac.groups.study_design import Design


class Coordinates(NamedTuple):
    mimicry: Values
    """For each site of effects, (..., subject): the regression of the persons on the design."""
    axes: Array  # (subject, subject) orthogonal

    @classmethod
    def of(cls, design: Design) -> "Coordinates":
        count = len(design.conditions)
        condition, covariates = np.split(design.matrix[design.filled], [count], axis=1)
        predictors = np.column_stack([np.ones(len(condition)), condition - 1 / count, covariates])
        is_subject = np.nonzero(design.filled)[0][:, None] == np.arange(len(design.subjects))
        weights = np.linalg.lstsq(predictors, is_subject.astype(float))[0]
        mimicry = {"population": weights[0], "shift": weights[1 : 1 + count], "slope": weights[1 + count :]}
        return cls(mimicry, np.linalg.qr(weights.T, mode="complete")[0])

    def to_sites(self, position: Values, person_spread: Array) -> Values:
        persons = self.axes @ position["person"][:, 0]
        return self._with_persons(position, -person_spread * persons) | {"person": persons[:, None]}

    def from_sites(self, sites: Values, person_spread: Array) -> Values:
        persons = sites["person"][:, 0]
        return self._with_persons(sites, person_spread * persons) | {"person": (self.axes.T @ persons)[:, None]}

    def _with_persons(self, values: Values, persons: Array) -> Values:
        moved = {name: values[name] + weights @ persons for name, weights in self.mimicry.items() if name in values}
        return values | moved
