"""Which channels drive which: one test for each ordered pair, with the false discovery rate held."""

from typing import Any

import numpy as np
import pandas as pd

from bayesfrac.analysis.link_evidence import HasLinks, LinkEvidence
from bayesfrac.base import checks
from bayesfrac.base.labels import SOURCE, TARGET
from bayesfrac.errors import BayesfracWarning, OptionError, warn


def check_links(fit: HasLinks, fdr: float = 0.05) -> pd.DataFrame:
    """Test every link between channels, and hold the expected share of false ones among those `found` to `fdr`."""
    fdr = checks.fraction("fdr", fdr)
    evidence = evidence_of(fit)
    for sentence in evidence.warnings:
        warn(sentence, BayesfracWarning)
    return link_table(evidence, fdr)


def evidence_of(fit: Any) -> LinkEvidence:
    if isinstance(fit, HasLinks):
        return fit._link_evidence()
    raise OptionError(f"Expected a fit, a group or a contrast, not {type(fit).__name__}.")


def link_table(evidence: LinkEvidence, fdr: float) -> pd.DataFrame:
    names = np.array(evidence.channels, dtype=str)
    tested = ~np.isnan(evidence.p) & ~np.eye(len(names), dtype=bool)
    target, source = np.nonzero(tested)
    table = pd.DataFrame({SOURCE: names[source], TARGET: names[target], "strength": evidence.strength[tested]})
    table["p"] = evidence.p[tested]
    table["found"] = discoveries(evidence.p[tested], fdr)
    order = np.lexsort((-abs(table["strength"]), table["p"]))
    return table.iloc[order].reset_index(drop=True)


def discoveries(p: np.ndarray, fdr: float) -> np.ndarray:
    """Benjamini and Hochberg's."""
    from scipy.stats import false_discovery_control  # slow to import

    return false_discovery_control(p) <= fdr
