"""The one way in to the exact smoother, for missing values and latent states alike.

Missing values in a trial's warm-up have no equation to tie them to their neighbours. For them the model is run through
a stretch in which nothing is seen, and meets the trial's first samples with the spread and the correlations that it has
by then. That makes every channel uncertain, so it is done for the opening rows alone.
"""

import numpy as np

from bayesfrac.likelihood import filtering
from bayesfrac.likelihood.kalman import Filter, Layout, Row

_UNSEEN = 64
_FOLLOWING = 40
_LONGEST_STATE = 1000


def smooth(model: Filter, layout: Layout, rows: Row) -> np.ndarray:
    """The mean and variance (2, time, N) of every node, given all rows."""
    found = np.array(filtering.run_smoother(model, layout, rows))
    if (opening := _opening(model, layout, rows)) is not None:
        found[:, : opening.shape[1]] = opening
    return found


def _opening(model: Filter, layout: Layout, rows: Row) -> np.ndarray | None:
    """Up to where the warm-up's gaps end. None if it has none, or if the model is too large or explosive for this."""
    nodes = len(model.noise)
    warmup = int(rows.warm.sum())
    missing = np.isnan(rows.x)
    if not missing[:warmup].any():
        return None
    if layout.n_tracked < nodes:
        layout = Layout.within(filtering.STATE_BUDGET, layout.known.cutoff, model.system.lags, nodes)
        if layout.size > _LONGEST_STATE:
            return None
        model = filtering.make_filter(model.system, model.noise, np.arange(nodes), layout)
    level = np.nan_to_num(np.take_along_axis(rows.x, missing.argmin(0)[None], axis=0))
    reach = warmup - 1 + max(1, np.cumprod(missing[warmup - 1 :], axis=0).sum(0).max())
    first = warmup + _UNSEEN
    kept = slice(reach + _FOLLOWING)
    x = np.concatenate([level.repeat(warmup, 0), np.full((_UNSEEN, level.size), np.nan), rows.x[kept]])
    longer = Row(x, np.pad(rows.forcing[kept], ((first, 0), (0, 0))), np.arange(len(x)) < warmup)
    found = np.array(filtering.run_smoother(model, layout, longer))[:, first : first + reach]
    return found if np.isfinite(found).all() else None
