"""A recording as a NumPy or MATLAB file holds it, before channels and samples are picked."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass
class Contents:
    variable: str
    trials: list[np.ndarray]
    """Views (time, channel)."""
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    sfreq: float | None = None
    times: list[np.ndarray] | None = None
    """One vector for each trial."""
    in_seconds: bool = False
    """Whether the format says that they are."""
    types: list[str] | None = None
    """Of the channels, in a format that keeps triggers among them."""


def is_array(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "fiubc" and value.size > 1


def texts_in(value: Any) -> list[str]:
    items = value if isinstance(value, list) else np.ravel(value).tolist()
    if not all(isinstance(item, str | bytes) for item in items):
        return []
    return [item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in items]


def first_positive(values: list[Any]) -> float | None:
    """Of the values that are single numbers."""
    scalars = [np.asarray(value) for value in values if not isinstance(value, list) and np.size(value) == 1]
    return next((float(x.item()) for x in scalars if x.dtype.kind in "fiu" and 0 < x.item() < np.inf), None)
