"""The parts of the groups study that use real EEG: 16 people at rest and moving a fist, in two runs each."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
from common import CACHE, DATA

import bayesfrac as bf
from bayesfrac.groups.assembling import pool
from bayesfrac.groups.digest import digest
from bayesfrac.groups.gathering import Gathered, Origin
from bayesfrac.groups.study_design import Design

SUBJECTS = [f"S{number:03d}" for number in (*range(1, 8), *range(16, 25))]
RUNS = ("R03", "R07")
EVENTS = {"rest": "T0", "move": "T1,T2"}
LAGS = 8
OFFSET, DURATION = 0.5, 3.5
SPLITS, DEALS = 50, 2
_digests = {}


def trials(subject, runs, condition):
    recordings = (bf.read(DATA / "cohort" / f"{subject}{run}.edf") for run in runs)
    return [
        one for data in recordings for one in bf.cut_trials(data, EVENTS[condition], offset=OFFSET, duration=DURATION)
    ]


def fitted(name, make_trials):
    """The digest of a fit. `bf.group` would make it again for each of the many groups that it is in."""
    if name not in _digests:
        path = CACHE / f"groups_{name}.pickle"
        if not path.exists():
            CACHE.mkdir(exist_ok=True)
            path.write_bytes(pickle.dumps(bf.fit(make_trials(), lags=LAGS)))
        _digests[name] = digest(pickle.loads(path.read_bytes()))
    return _digests[name]


def pooled(cells, orders=True):
    """What `bf.group` gives for (subject, condition, digest) triples. Links do not need the orders sampled."""
    subjects, conditions, digests = map(list, zip(*cells, strict=True))
    if not orders:
        digests = [replace(one, orders=0 * one.orders, settings=one.settings | {"alpha": "fixed"}) for one in digests]
    origins = [Origin(f"{subject} {condition}") for subject, condition, _ in cells]
    return pool(Gathered(origins, digests, []), Design.of(subjects, conditions, pd.DataFrame(index=SUBJECTS)), seed=0)


def task_group(runs, orders):
    def one(subject, run, condition):
        return fitted(f"{subject}{run}_{condition}", lambda: trials(subject, [run], condition))

    return pooled([(s, c, one(s, run, c)) for s in SUBJECTS for c in EVENTS for run in runs], orders)


def half(subject, deal, side):
    def dealt():
        rest = trials(subject, RUNS, "rest")
        order = np.random.default_rng([SUBJECTS.index(subject), deal]).permutation(len(rest))
        return [rest[index] for index in order[side::2]]

    return fitted(f"{subject}_deal{deal}_{side}", dealt)


def split_links(split):
    """Each subject's rest trials in two halves: one of its deals, with the halves named at random."""
    rng = np.random.default_rng(split)
    cells = []
    for subject in SUBJECTS:
        deal = rng.integers(DEALS)
        cells += [
            (subject, name, half(subject, deal, side)) for name, side in zip("ab", rng.permutation(2), strict=True)
        ]
    return bf.check_links(pooled(cells, orders=False).contrast("a", "b"))


def rest_against_movement():
    study = task_group(RUNS, orders=True)
    change = study.contrast("move", "rest")
    count = len(study.channels)
    by_run = [task_group([run], orders=False).contrast("move", "rest") for run in RUNS]
    links = [bf.check_links(one).set_index(["source", "target"]).sort_index() for one in (change, *by_run)]
    apart = ~np.eye(count, dtype=bool)
    weights = [one.lagged_coupling.values[:, apart].ravel() for one in by_run]
    return {
        "links": [table.reset_index().to_dict("list") for table in links],
        "population_links": bf.check_links(study)["found"].sum(),
        "orders": study.summary()[:count].to_dict("list"),
        "order_changes": change.summary()[:count].to_dict("list"),
        "channels": study.channels,
        "correlation": np.corrcoef(weights)[0, 1],
        "status": [study.message, *study.notices],
    }
