"""What the posterior says of each pair of channels, and of the hidden causes."""

import numpy as np
import pandas as pd

from bayesfrac.base.labels import CHANNEL, SOURCE, TARGET, node_names
from bayesfrac.discovery.averaging import Beliefs
from bayesfrac.discovery.comparison import Comparison
from bayesfrac.discovery.search import most_causes

LINK, SIMULTANEOUS, HIDDEN_CAUSE, UNDECIDED, NONE = "link", "simultaneous", "hidden cause", "undecided", "none"
_CLEAR = 0.75
"""A verdict needs odds of three to one."""
_CLEAR_LEAD = 0.9


def link_table(comparison: Comparison, channels: list[str], lead: np.ndarray, fdr: float) -> pd.DataFrame:
    """One row an ordered pair, most probable first. `lead` (target, source) is how far skewed errors favour each."""
    n = len(channels)
    beliefs = [one.beliefs for one in comparison.neighbourhoods]
    link, tie, common_cause = (
        comparison.mean([getattr(one, name) for one in beliefs]).clip(0, 1) for name in Beliefs._fields[:3]
    )
    # Nothing predicts an input, so a link into one is as likely to be a misfit of the model as to be real.
    link[comparison.inputs] = np.minimum(link[comparison.inputs], 0.5)
    pairs = ~np.eye(n, dtype=bool)
    found = np.zeros((n, n), bool)
    found[pairs] = bayesian_discoveries(link[pairs], fdr)
    verdict = _verdicts(found, link, tie, common_cause)

    is_tie = verdict == SIMULTANEOUS
    lagged, at_once = (_sizes(comparison, lags)[:, :n] for lags in (slice(1, None), slice(1)))
    at_once = np.hypot(at_once, at_once.T) * np.sign(at_once + at_once.T)
    lag = 1 + comparison.mean([abs(one.coefficients[:, :n, 1:]) for one in beliefs]).argmax(2)
    target, source = np.array(channels)[np.array(np.nonzero(pairs))]
    columns = {
        "probability": link,
        "strength": np.where(is_tie, at_once, lagged),
        "lag": np.where(is_tie, 0, lag),
        "found": found,
        "verdict": verdict,
        "simultaneous": tie,
        "hidden_cause": common_cause,
        "leads_by_skew": is_tie & (lead > _CLEAR_LEAD),
    }
    table = pd.DataFrame({SOURCE: source, TARGET: target, **{name: values[pairs] for name, values in columns.items()}})
    order = np.lexsort((-abs(table["strength"]), -table["probability"].round(6)))
    return table.iloc[order].reset_index(drop=True)


def bayesian_discoveries(probability: np.ndarray, fdr: float) -> np.ndarray:
    """The most probable ones, as long as the expected share of false ones is within `fdr` (Newton et al. 2004).

    One that is more likely false than true is never taken, however many sure ones would cover for it.
    """
    order = np.argsort(-probability, kind="stable")
    false_share = np.cumsum(1 - probability[order]) / np.arange(1, len(order) + 1)
    found = np.zeros(len(order), bool)
    found[order] = (false_share <= fdr) & (probability[order] > 0.5)
    return found


def count_of_causes(comparison: Comparison) -> pd.Series:
    counts = [one.centre.terms.m for one in comparison.neighbourhoods]
    most = most_causes(comparison.best.centre.terms.n)
    return pd.Series(np.bincount(counts, comparison.probabilities, most + 1), name="probability").rename_axis("causes")


def loading_table(comparison: Comparison, channels: list[str], count: int) -> pd.DataFrame:
    """From the most probable explanation with `count` causes. The largest cause is first, and mostly raises."""
    has_count = [one.centre.terms.m == count for one in comparison.neighbourhoods]
    best = comparison.neighbourhoods[int((comparison.probabilities * has_count).argmax())]
    sizes = best.centre.spectrum(comparison.data).sizes(best.beliefs.coefficients)[:, len(channels) :]
    sizes = (sizes * np.where(sizes.sum(0) < 0, -1, 1))[:, np.argsort(-(sizes**2).sum(0))]
    causes = pd.Index(node_names(channels, count)[len(channels) :], name="cause", dtype=str)
    return pd.DataFrame(sizes, pd.Index(channels, name=CHANNEL), causes)


def _verdicts(found: np.ndarray, link: np.ndarray, tie: np.ndarray, common_cause: np.ndarray) -> np.ndarray:
    is_open = (link > 1 - _CLEAR, tie > 1 - _CLEAR, common_cause > 1 - _CLEAR)
    cases = [
        (found, LINK),
        ((tie > _CLEAR) & (link < _CLEAR), SIMULTANEOUS),
        (is_open[0] | is_open[1], UNDECIDED),
        (common_cause > _CLEAR, HIDDEN_CAUSE),
        (is_open[2], UNDECIDED),
    ]
    return np.select([holds for holds, _ in cases], [verdict for _, verdict in cases], NONE)


def _sizes(comparison: Comparison, lags: slice) -> np.ndarray:
    """(target, source channel), for the coefficients at these lags alone."""
    sizes = []
    for one in comparison.neighbourhoods:
        coefficients = np.zeros_like(one.beliefs.coefficients)
        coefficients[..., lags] = one.beliefs.coefficients[..., lags]
        sizes.append(one.centre.spectrum(comparison.data).sizes(coefficients)[:, : one.centre.terms.n])
    return comparison.mean(sizes)
