"""One small model for the tests of the ways in, so that they all share its compiled code."""

import numpy as np
import pandas as pd

import bayesfrac as bf

LENGTH = 300
NAMES = ["C3", "=1+1", "Cz"]


def recording(seed, link=0.4, length=LENGTH):
    """Three channels, of which the first drives the last."""
    A = np.diag([-0.5, -0.5, -0.5])
    A[2, 0] = link
    return pd.DataFrame(bf.simulate(bf.Params([0.4, 0.6, 0.5], A), length, seed=seed)["x"].values, columns=NAMES)


def write_recording(path, seed):
    path.parent.mkdir(parents=True, exist_ok=True)
    recording(seed).to_csv(path, index=False)
    return path


def with_events(seed, labels=("left", "rest", "right")):
    """A table whose marker column holds one event of `LENGTH` samples for each label."""
    parts = [recording(seed + index).assign(marker=label) for index, label in enumerate(labels)]
    return pd.concat(parts, ignore_index=True)
