"""Which channels drive which: one test for each ordered pair, with the false discovery rate held."""

from typing import Any

import numpy as np
import pandas as pd

from bayesfrac.base import checks
from bayesfrac.base.labels import SOURCE, TARGET
from bayesfrac.errors import BayesfracWarning, OptionError, warn
from bayesfrac.links.evidence import USUAL_FDR, HasLinks, LinkEvidence
from bayesfrac.links.of_fit import fit_evidence
from bayesfrac.results.fit import Fit


def check_links(fit: Fit | HasLinks, fdr: float = 0.05) -> pd.DataFrame:
    """Test whether each channel's past helps to predict each other channel, given the rest and the latent nodes.

    All lags of a pair make one test. It is free of the fit's shrinkage, allows for what is uncertain about the orders
    and the latent nodes, and stands bursts and heavy tails. A warning names the cure if a shared rhythm, trend, evoked
    response, hidden cause or mixing may be passing for links. A fit's known inputs are tested as sources too.

    Args:
        fit: A fit by any method, a group or a contrast.
        fdr: The expected share of false links among those that are found.

    Returns:
        One row an ordered pair, surest first: `source`, `target`, `strength`, `p` and `found`. For a fit, `strength`
        is what the source alone predicts of the target, in standard deviations of the target's one-step error, and is
        negative if it lowers the target. `shared`, with `shared_p`, is the partial correlation of the two channels'
        errors: what they share within one sample, which has no direction. Where skewed errors show which of the two
        drives that, it adds to that one's `strength`, and never to `p`. `reversal_p` tests whether the pair's net flow
        runs this way and turns round when time is reversed, which mixing cannot cause; `directed` is True for a link
        that is found and passes that test. Pairs that a mask fixes are left out.
    """
    fdr = checks.fraction("fdr", fdr)
    evidence = evidence_of(fit)
    for sentence in link_warnings(evidence):
        warn(sentence, BayesfracWarning)
    return link_table(evidence, fdr)


def evidence_of(fit: Any) -> LinkEvidence:
    if isinstance(fit, Fit):
        return fit_evidence(fit)
    if isinstance(fit, HasLinks):
        return fit._link_evidence()
    raise OptionError(f"Expected a fit, a group or a contrast, not {type(fit).__name__}.")


def link_table(evidence: LinkEvidence, fdr: float) -> pd.DataFrame:
    names = np.array([*evidence.channels, *evidence.known], dtype=str)
    target, source = np.indices(evidence.p.shape)
    columns = {SOURCE: names[source], TARGET: names[target], "strength": evidence.strength, "p": evidence.p}
    columns["found"] = evidence.significant(evidence.p, fdr)
    if evidence.shared is not None and evidence.shared_p is not None:
        columns |= {"shared": evidence.shared, "shared_p": evidence.shared_p}
    if evidence.reversal_p is not None:
        columns |= {"reversal_p": evidence.reversal_p, "directed": evidence.directed(fdr)}
    table = pd.DataFrame({name: values[evidence.tested] for name, values in columns.items()})
    table = table.iloc[np.lexsort((-abs(table["strength"]), table["p"]))].reset_index(drop=True)
    table.attrs["mixed"] = evidence.looks_mixed
    return table


def leading_links(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that a diagram or a report shows: those found, and where channels look mixed only the directed ones."""
    return table[table["found"] & table["directed"]] if is_mixed(table) else table[table["found"]]


def is_mixed(table: pd.DataFrame) -> bool:
    return bool(table.attrs.get("mixed")) and "directed" in table


def mixing_note(table: pd.DataFrame) -> str:
    """Why only the directed links are shown, or nothing if they all are."""
    if not is_mixed(table):
        return ""
    return (
        f"The channels look mixed, and mixing can explain {(table['found'] & ~table['directed']).sum():,} of the "
        f"{table['found'].sum():,} links found. Only the directed ones, which time reversal turns round, are shown."
    )


def link_warnings(evidence: LinkEvidence) -> tuple[str, ...]:
    if not evidence.looks_mixed:
        return evidence.warnings
    found, directed = evidence.significant(evidence.p).sum(), evidence.directed().sum()
    mixing = (
        "The channels look mixed, as at a scalp or by a quick common cause, and mixing passes for links. Of the "
        f"{found:,} found at {USUAL_FDR:.0%}, it can explain all but {directed:,}. Read the column directed, not found."
    )
    return mixing, *evidence.warnings
