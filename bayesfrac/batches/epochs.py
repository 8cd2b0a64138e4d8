"""The `X` of scikit-learn and MNE, as one recording for each row of features."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesfrac.base.labels import CHANNEL, TIME, TRIAL
from bayesfrac.data.recording import Recording, as_recording
from bayesfrac.errors import DataError, quietly
from bayesfrac.formats.eeg.mne_objects import is_mne
from bayesfrac.signals.unlabelled import to_array


def each_trial(X: Any, channels: tuple[str, ...] | None = None) -> Iterator[Recording]:
    """All have `channels`, or else those of the first."""
    listed = isinstance(X, list | tuple)
    if listed and not X:
        raise DataError("X holds no trials. Pass at least one.")
    dims = (CHANNEL, TIME) if listed else (TRIAL, CHANNEL, TIME)
    for item in X if listed else [X]:
        with quietly():
            recording = as_recording(_labelled(item, dims), channels=channels)
        channels = recording.channels
        # Cross-validation hands over Epochs as a list of Epochs with one trial each.
        is_epochs = is_mne(item) and not hasattr(item, "n_times")
        if is_epochs or not listed:
            yield from (replace(recording, trials=(trial,)) for trial in recording.trials)
        else:
            yield recording


def _labelled(item: Any, dims: tuple[str, ...]) -> Any:
    """Arrays are in MNE's order here, with time last."""
    if not isinstance(item, np.ndarray | list | tuple):
        return item
    array = to_array(item)
    if array.ndim != len(dims):
        raise DataError(
            f"Got an array of shape {array.shape} where ({', '.join(dims)}) is needed. "
            "Pass Epochs, an array (trial, channel, time), or a list of arrays (channel, time)."
        )
    if array.shape[-2] > array.shape[-1]:
        raise DataError(
            f"The trials have {array.shape[-2]} channels and {array.shape[-1]} samples, so time seems to come first. "
            "Time goes last here, as in MNE: swap the last two axes."
        )
    return xr.DataArray(array, dims=dims)
