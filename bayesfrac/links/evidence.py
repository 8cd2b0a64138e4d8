"""What `check_links` needs to know of a fit, a group or a contrast."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

USUAL_FDR = 0.05
"""That at which the warnings count links."""
_MOSTLY, _OFTEN = 1 / 2, 1 / 3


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
    known: tuple[str, ...] = ()
    """The known inputs, which are the sources after the channels."""
    warnings: tuple[str, ...] = ()
    """Sentences on why the p-values may mislead, each with its cure."""

    @property
    def tested(self) -> np.ndarray:
        return ~np.isnan(self.p) & ~np.eye(*self.p.shape, dtype=bool)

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
        """Whether the links found mostly look the same backwards, and often move together within one sample too."""
        if self.reversal_p is None or self.shared_p is None:
            return False
        found = self.significant(self.p)
        reversible = found & ~self.directed()
        if reversible.sum() <= max(_MOSTLY * found.sum(), 1):
            return False
        return bool(self.significant(self.shared_p)[reversible].mean() > _OFTEN)


@runtime_checkable
class HasLinks(Protocol):
    def _link_evidence(self) -> LinkEvidence: ...
