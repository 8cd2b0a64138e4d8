"""`check_links` beside Granger's test, PCMCI and VARLiNGAM, on networks with known links. Writes links.md."""

from functools import partial

import link_methods as methods
import numpy as np
from common import remembered, timed
from link_methods import false_share, pairs
from sklearn.metrics import roc_auc_score

OURS = {
    "default": methods.ours,
    "advised": partial(methods.ours, refits=3),
    "auto": lambda x, lags: methods.ours(x, "auto"),
}
PEERS = {"Granger": methods.granger, "PCMCI": methods.pcmci, "VARLiNGAM": methods.varlingam}


def run(method, x):
    lags = methods.bic_lags(x)
    result, seconds = timed(lambda: method(x, lags))
    return {**result, "cpu": seconds["cpu"]}


def measure(key, cases, names):
    """For each method, a row of figures for each recording."""
    figures = {}
    for name in names:
        for index, (x, truth) in enumerate(cases):
            result = remembered(f"links_{key}_{index}_{name}", partial(run, (OURS | PEERS)[name], x))
            figures.setdefault(name, []).append(scored(result, truth))
            if name == "default":
                both = np.hypot(result["score"], result["shared"])
                figures.setdefault("shared", []).append(scored({**result, "score": both}, truth))
    return {
        name: {column: np.array([row[column] for row in rows]) for column in rows[0]} for name, rows in figures.items()
    }


def scored(result, truth):
    return {
        "auc": roc_auc_score(pairs(truth), pairs(result["score"])),
        "false": false_share(result["found"], truth),
        "found": pairs(result["found"])[pairs(truth)].mean(),
        "cpu": result["cpu"],
    }
