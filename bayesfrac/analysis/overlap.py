"""Find training samples inside other data, whatever their labels or position."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayesfrac.data.recording import Recording

_SHORTEST_RUN = 4
_FEWEST_VALUES = 24


def seen_in_training(training: Recording, recording: Recording) -> list[np.ndarray]:
    """For each trial of `recording`, True at the samples in a run too long for chance that `training` has too."""
    run = max(_SHORTEST_RUN, math.ceil(_FEWEST_VALUES / len(recording.channels)))
    order = [training.channels.index(name) for name in recording.channels]
    known = np.concatenate([_fingerprints(trial.values[:, order], run) for trial in training.trials])
    found = []
    for trial in recording.trials:
        starts = np.isin(_fingerprints(trial.values, run), known[known != 0])
        found.append(np.convolve(starts, np.ones(run)) > 0 if len(starts) else np.zeros(len(trial.values), bool))
    return found


def _fingerprints(values: np.ndarray, run: int) -> np.ndarray:
    """A hash of each run of samples, in single precision; 0 for runs that hardly change, which do recur by chance."""
    if len(values) < run:
        return np.zeros(0, np.uint64)
    odd = np.random.default_rng(0).integers(2**63, size=values.shape[1] + run, dtype=np.uint64) | np.uint64(1)
    with np.errstate(over="ignore"):
        bits = (np.nan_to_num(values).astype(np.float32) + np.float32(0)).view(np.uint32)
    rows = bits.astype(np.uint64) @ odd[run:]
    lively = sliding_window_view(rows[1:] != rows[:-1], run - 1).mean(1) > 0.5
    return sliding_window_view(rows, run) @ odd[:run] * lively
