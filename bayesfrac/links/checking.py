"""Which channels drive which: one test for each ordered pair, with the false discovery rate held."""

from typing import Any

import numpy as np
import pandas as pd

from bayesfrac.base import checks
from bayesfrac.base.labels import SOURCE, TARGET
from bayesfrac.errors import BayesfracWarning, OptionError, warn
from bayesfrac.links.evidence import HasLinks, LinkEvidence, discoveries
from bayesfrac.links.of_fit import fit_evidence
from bayesfrac.results.fit import Fit


def check_links(fit: Fit | HasLinks, fdr: float = 0.05) -> pd.DataFrame:
    """Test whether each channel's past helps to predict each other channel, given the rest and the latent nodes.

    All lags of a pair make one test. It is free of the fit's shrinkage, allows for what is uncertain about the orders
    and the latent nodes, and stands bursts and heavy tails. A warning names the cure if a shared rhythm, trend, evoked
    response or hidden cause may be passing for links.

    Args:
        fit: A fit by any method, a group or a contrast.
        fdr: The expected share of false links among those that are found.

    Returns:
        One row an ordered pair, surest first: `source`, `target`, `strength`, `p` and `found`. For a fit, `strength`
        is what the source alone predicts of the target, in standard deviations of the target's one-step error, and is
        negative if it lowers the target. `shared`, with `shared_p`, is the partial correlation of the two channels'
        errors: what they share within one sample, which has no direction. Where skewed errors show which of the two
        drives that, it adds to that one's `strength`, and never to `p`. Pairs that a mask fixes are left out.
    """
    fdr = checks.fraction("fdr", fdr)
    evidence = evidence_of(fit)
    for sentence in evidence.warnings:
        warn(sentence, BayesfracWarning)
    return link_table(evidence, fdr)


def evidence_of(fit: Any) -> LinkEvidence:
    if isinstance(fit, Fit):
        return fit_evidence(fit)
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
    if evidence.shared is not None and evidence.shared_p is not None:
        table["shared"] = evidence.shared[tested]
        table["shared_p"] = evidence.shared_p[tested]
    order = np.lexsort((-abs(table["strength"]), table["p"]))
    return table.iloc[order].reset_index(drop=True)
