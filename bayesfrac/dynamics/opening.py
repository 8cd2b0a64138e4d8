"""Missing values in a trial's warm-up, where no equation ties them to their neighbours.

The model is run through a stretch in which nothing is seen, and meets the trial's first samples with the spread and
the correlations that it has by then. That makes every channel uncertain, so it is done for the opening rows alone.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from bayesfrac.dynamics import filtering
from bayesfrac.dynamics.kalman import Filter, Layout, Row

_UNSEEN, _FOLLOWING = 64, 40
_LONGEST_STATE = 1000


def solve_opening(
    solve: Callable[[Filter, Layout, Row], ArrayLike], model: Filter, layout: Layout, rows: Row
) -> np.ndarray | None:
    """What a smoother, `solve`, returns as (..., time, N), for the rows up to where the warm-up's gaps end.

    None if it has no gap, or if the model is too large or too explosive for this.
    """
    nodes, count = len(model.noise), int(rows.warm.sum())
    missing = np.isnan(rows.x)
    if not missing[:count].any():
        return None
    if layout.n_tracked < nodes:
        layout = Layout.within(filtering.STATE_BUDGET, layout.known.cutoff, model.system.lags, nodes)
        if layout.size > _LONGEST_STATE:
            return None
        model = filtering.make_filter(model.system, model.noise, np.arange(nodes), layout)
    level = np.nan_to_num(np.take_along_axis(rows.x, missing.argmin(0)[None], axis=0))
    reach = count - 1 + max(1, np.cumprod(missing[count - 1 :], axis=0).sum(0).max())
    first, kept = count + _UNSEEN, slice(reach + _FOLLOWING)
    x = np.concatenate([level.repeat(count, 0), np.full((_UNSEEN, level.size), np.nan), rows.x[kept]])
    longer = Row(x, np.pad(rows.forcing[kept], ((first, 0), (0, 0))), np.arange(len(x)) < count)
    found = np.asarray(solve(model, layout, longer))[..., first : first + reach, :]
    return found if np.isfinite(found).all() else None
