from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesfrac as bf
from bayesfrac.groups.gathering import Origin
from bayesfrac.groups.labelling import find_design
from bayesfrac.groups.subject_table import SubjectTable

PEOPLE = ["01", "02", "03", "04"]
ORIGINS = [
    Origin(
        f"run{person}{task}", f"data/sub-{person}_task-{task}_eeg.edf", Path(task, f"run{person}{task}.nc"), (event,)
    )
    for person in PEOPLE
    for task, event in (("rest", "T0"), ("move", "T1"))
]


def design(subjects=None, conditions=None, covariates=None, table=None):
    return find_design(ORIGINS, subjects, conditions, covariates, SubjectTable(table))


@pytest.mark.parametrize(
    ("keywords", "conditions"),
    [
        ({}, ["rest", "move"]),
        ({"conditions": "events"}, ["T0", "T1"]),
        ({"conditions": "folder", "subjects": "run([0-9]+)"}, ["rest", "move"]),
        ({"conditions": [1, 2] * 4, "subjects": np.repeat(PEOPLE, 2)}, ["1", "2"]),
    ],
)
def test_every_way_of_naming_gives_the_same_pairs(keywords, conditions):
    found = design(**keywords)
    assert found.subjects == PEOPLE and found.conditions == conditions
    assert found.condition_in.tolist() == [[0, 1]] * 4


def test_a_table_of_fits_and_a_table_of_participants(tmp_path):
    rows = [
        {"source": Path(one.recording).name, "subject": one.name[3:5], "condition": one.events[0]} for one in ORIGINS
    ]
    assert design(table=pd.DataFrame(rows[::-1])).conditions == ["T0", "T1"]

    path = tmp_path / "participants.tsv"
    path.write_text(
        "participant_id\tage\tarm\nsub-04\t50\tb\nsub-01\t20\ta\nsub-02\t35\ta\nsub-03\t40\tb\nsub-09\tn/a\tb\n"
    )
    found = design(covariates="age,arm", table=path)
    assert found.covariates.to_dict("list") == {"age": [20, 35, 40, 50], "arm=b": [0, 0, 1, 1]}
    between = design(conditions="arm", table=path)
    assert between.condition_in.tolist() == [[0], [0], [1], [1]]


@pytest.mark.parametrize(
    "ages",
    [
        [1, 2, 3, 5],
        [1, 1, 2, 2, 3, 3, 5, 5],
        {"04": 5, "01": 1, "02": 2, "03": 3},
        pd.Series([5, 3, 2, 1], PEOPLE[::-1]),
    ],
)
def test_covariates_by_subject_or_by_fit(ages):
    assert design(covariates={"age": ages}).covariates["age"].tolist() == [1, 2, 3, 5]


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"subjects": PEOPLE}, "4 labels for 8 fits"),
        ({"subjects": ["one"] * 8}, "at least 2 subjects"),
        ({"subjects": "ses"}, "no label for run01rest"),
        ({"subjects": "person"}, "a table's column"),
        ({"subjects": "(run"}, "not a regular expression"),
        ({"conditions": ["odd", *["usual"] * 7]}, "Only one subject has the condition odd"),
        ({"covariates": "age"}, "no covariate age"),
        ({"covariates": {"age": range(8)}}, "changes between the fits of 01"),
        ({"covariates": {"age": [1, 2, np.nan, 4]}}, "no value for 03"),
        ({"covariates": {"age": [1, 2, "old", 4]}}, "not a number for 03"),
        ({"covariates": {"age": [3] * 4}}, "same for every subject"),
        ({"covariates": {"age": [1, 2, 3, 4], "months": [12, 24, 36, 48]}}, "cannot tell the effects of age, months"),
        ({"table": pd.DataFrame({"who": PEOPLE})}, "needs a column"),
        ({"table": pd.DataFrame({"subject": PEOPLE[:3]})}, "no row for 04"),
        ({"table": "nowhere.csv"}, "Cannot read the table"),
    ],
)
def test_mistakes_are_named(keywords, words):
    with pytest.raises(bf.BayesfracError, match=words):
        design(**keywords)
