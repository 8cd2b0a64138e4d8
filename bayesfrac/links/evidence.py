"""What `check_links` needs to know of a fit, a group or a contrast."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np


@dataclass(frozen=True, eq=False)
class LinkEvidence:
    """The arrays are (target, source). A pair whose `p` is NaN was not tested, and the diagonal is ignored."""

    channels: list[str]
    strength: np.ndarray
    """Free of units. It is negative where the source lowers the target, or where a contrast falls."""
    p: np.ndarray
    shared: np.ndarray | None = None
    """The partial correlation of two channels' noise, within one sample."""
    shared_p: np.ndarray | None = None
    warnings: tuple[str, ...] = ()
    """Sentences on why the p-values may mislead, each with its cure."""


@runtime_checkable
class HasLinks(Protocol):
    def _link_evidence(self) -> LinkEvidence: ...


def discoveries(p: np.ndarray, fdr: float) -> np.ndarray:
    """Benjamini and Hochberg's."""
    from scipy.stats import false_discovery_control  # slow to import

    return false_discovery_control(p) <= fdr
