"""The chains' coordinates leave the posterior as it is, and make its ridges axes."""

import numpy as np
import pandas as pd
import pytest

from bayesfrac.groups.order_coordinates import Coordinates
from bayesfrac.groups.study_design import Design

SUBJECTS, SPREAD = 7, 0.3
EVERYONE = list(range(SUBJECTS))
DESIGNS = {
    "one condition": (EVERYONE, ["a"] * SUBJECTS, 0, 1),
    "within subjects": (EVERYONE * 2, ["a"] * SUBJECTS + ["b"] * SUBJECTS, 0, 1),
    "between subjects": (EVERYONE, list("aaabbbb"), 0, 2),
    "covariates, and an empty cell": (EVERYONE + EVERYONE[1:], ["a"] * SUBJECTS + ["b"] * (SUBJECTS - 1), 2, 3),
}
"""Subjects, conditions, the number of covariates, and the number of effects that only subjects tell apart."""


@pytest.fixture(params=DESIGNS.values(), ids=DESIGNS)
def case(request):
    subjects, conditions, covariates, ridges = request.param
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(SUBJECTS, covariates)), index=EVERYONE)
    return Design.of(subjects, conditions, table), ridges


def unit_moves(design):
    """Each coordinate moved by 1, with the moves side by side as if they were channels."""
    counts = [SUBJECTS, 1, len(design.conditions), design.covariates.shape[1]]
    person, population, shift, slope = np.split(np.eye(sum(counts)), np.cumsum(counts)[:-1])
    return {"person": person[:, None], "population": population[0], "shift": shift, "slope": slope}


def as_matrix(values):
    return np.vstack([values["person"][:, 0], values["population"], values["shift"], values["slope"]])


def test_the_change_keeps_volumes_and_can_be_undone(case):
    coordinates, moves = Coordinates.of(case[0]), unit_moves(case[0])
    sites = coordinates.to_sites(moves, SPREAD)
    assert abs(np.linalg.det(as_matrix(sites))) == pytest.approx(1)
    np.testing.assert_allclose(as_matrix(coordinates.from_sites(sites, SPREAD)), as_matrix(moves), atol=1e-12)


def test_each_effect_between_subjects_can_move_while_every_order_stays(case):
    design, ridges = case
    sites = Coordinates.of(design).to_sites(unit_moves(design), SPREAD)
    effects = np.vstack([sites["population"] + sites["shift"] - sites["shift"].mean(0), sites["slope"]])
    orders = (design.matrix @ effects + SPREAD * sites["person"])[design.filled]
    leading_axes = orders[:, : design.matrix.shape[-1] + 1]
    assert leading_axes.shape[1] - np.linalg.matrix_rank(leading_axes, tol=1e-9) == ridges
