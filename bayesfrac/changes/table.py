"""The changes as a table with the false discovery rate held, and in words."""

import numpy as np
import pandas as pd

from bayesfrac.base.labels import SOURCE, TARGET, TIME
from bayesfrac.base.phrases import listing
from bayesfrac.changes.search import DYNAMICS, LEVEL, LINK, NOISE, Finding, fewest_samples
from bayesfrac.data.recording import time_coords
from bayesfrac.inference.problem import Problem

UNASKED_FDR = 0.01
"""For the checks that look for changes without being asked."""
CURE = "One model describes no part of such data well. See bf.check_changes(fit), and fit each stretch alone."
_SHARES = {LINK: 1 / 2, DYNAMICS: 1 / 6, NOISE: 1 / 6, LEVEL: 1 / 6}
"""Of the false discovery rate. With one rule for all kinds, many changes of noise would let false links through."""
_MOST_UNASKED_WORK = 2e7
_MOST_NAMED = 3


def change_table(findings: list[Finding], problem: Problem, fdr: float) -> pd.DataFrame:
    from scipy.stats import false_discovery_control  # slow to import

    known = [f"input {name}" if name in problem.channels else name for name in problem.recording.known_names]
    names, time = [*problem.channels, *known], time_coords(problem.recording)[TIME]
    rows = [
        (kind, names[source], names[target], date.best, date.earliest, date.latest, before, after, p)
        for kind, source, target, (date, before, after, p) in findings
    ]
    table = pd.DataFrame(rows, columns=["kind", SOURCE, TARGET, "sample", "earliest", "latest", "before", "after", "p"])
    table.insert(4, TIME, time[table["sample"].to_numpy()])
    adjusted = table.groupby("kind")["p"].transform(false_discovery_control)
    table["found"] = adjusted <= fdr * table["kind"].map(_SHARES)
    return table.iloc[np.lexsort((table["p"], ~table["found"]))].reset_index(drop=True)


def is_quick_to_search(problem: Problem) -> bool:
    """Whether a check may search without being asked."""
    structure = problem.structure
    samples = sum((~np.isnan(trial[problem.warmup :])).any(1).sum() for trial in problem.trials)
    work = samples * structure.n**2 * max(structure.lags, 1)
    return not problem.in_frequency and samples >= fewest_samples(problem) and work <= _MOST_UNASKED_WORK


def misleading(table: pd.DataFrame) -> pd.DataFrame:
    """The changes found that hide links or pass for them."""
    return table[table["found"] & table["kind"].isin([LINK, LEVEL])]


def in_words(changes: pd.DataFrame) -> str:
    named = [
        f"the link {row.source}->{row.target} near sample {row.sample}"
        if row.kind == LINK
        else f"the {row.kind} of {row.target} near sample {row.sample}"
        for row in changes.itertuples()
    ]
    return f"The recording changes: {listing(named, _MOST_NAMED)}."
