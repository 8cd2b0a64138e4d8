"""What `check_links` needs to know of a fit, a group or a contrast."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

USUAL_FDR = 0.05
"""That at which the warnings count links."""
_LEAST_OVERLAP = 0.1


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
    reversal_p: np.ndarray | None = None
    overlap: float = 0.0
    """The share of a typical channel's one-step error that the others' explain. Mixing makes it large."""
    known: tuple[str, ...] = ()
    """The known inputs, which are the sources after the channels."""
    warnings: tuple[str, ...] = ()
    """Sentences on why the p-values may mislead, each with its cure."""

    @property
    def tested(self) -> np.ndarray:
        return ~np.isnan(self.p) & ~np.eye(len(self.p), self.p.shape[1], dtype=bool)

    def significant(self, p: np.ndarray, fdr: float = USUAL_FDR) -> np.ndarray:
        """(target, source) by Benjamini and Hochberg's rule, over the pairs that were tested."""
        from scipy.stats import false_discovery_control  # slow to import

        passed = np.zeros(p.shape, bool)
        passed[self.tested] = false_discovery_control(p[self.tested]) <= fdr
        return passed

    def directed(self, fdr: float = USUAL_FDR) -> np.ndarray:
        """Found, and not explained by mixing. A known input is set from outside, so it is no mixture."""
        assert self.reversal_p is not None
        is_known = np.arange(self.p.shape[1]) >= len(self.channels)
        return self.significant(self.p, fdr) & (self.significant(self.reversal_p, fdr) | is_known)

    @property
    def looks_mixed(self) -> bool:
        """Whether the channels' errors overlap, and most of the links found look the same backwards."""
        if self.reversal_p is None or self.overlap < _LEAST_OVERLAP:
            return False
        found = self.significant(self.p).sum()
        return bool(found - self.directed().sum() > max(found / 2, 1))


@runtime_checkable
class HasLinks(Protocol):
    def _link_evidence(self) -> LinkEvidence: ...
