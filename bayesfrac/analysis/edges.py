"""Who drives whom: the table of edges."""

import numpy as np
import pandas as pd

from bayesfrac.analysis.shared import check_fit, distinct, interval, known_sd
from bayesfrac.base import checks
from bayesfrac.base.labels import LAG, SOURCE, TARGET
from bayesfrac.dynamics.params import Params
from bayesfrac.results.fit import Fit


def edges(fit: Fit, level: float = 0.9) -> pd.DataFrame:
    """The links to nodes from nodes and known inputs, strongest first, but for self-coupling and those fixed at zero.

    Returns:
        One row a link: `estimate` is the effect of `source` on `target`, `lag` steps later, in the data's units.
        `strength` is free of units: how many of its own noise standard deviations the target moves when the source
        moves by one of its own, or a known input by its standard deviation. A posterior adds the central interval
        `lower`, `upper` and `excludes_zero`.
    """
    check_fit(fit)
    level = checks.fraction("level", level)
    params = fit.params
    n = fit.rank
    known = fit.recording.known_names
    between = fit.free & ~np.eye(len(fit.free), dtype=bool)
    free = np.repeat(np.hstack([between, np.ones_like(params.C, bool)])[None], len(params.A_lags) + 1, axis=0)
    free[1:, n:] = free[1:, :, n:] = False
    lag, target, source = np.nonzero(free)

    names = np.array(distinct([*fit.nodes, *known]))
    estimate = _by_lag(params)[free]
    table = pd.DataFrame({SOURCE: names[source], TARGET: names[target], LAG: lag + 1, "estimate": estimate})
    if fit.posterior is not None:
        lower, upper = interval(np.array([_by_lag(draw)[free] for draw in fit.param_draws()]), level)
        table = table.assign(lower=lower, upper=upper, excludes_zero=(lower > 0) | (upper < 0))
    sd = np.r_[np.sqrt(np.diag(params.sigma1)), np.sqrt(np.diag(params.sigma2)), known_sd(fit)]
    table["strength"] = abs(estimate) * sd[source] / sd[target]
    return table.sort_values("strength", ascending=False, kind="stable", ignore_index=True)


def _by_lag(params: Params) -> np.ndarray:
    """All coupling as (lag, target, source). The known inputs are the last sources."""
    older = np.pad(params.A_lags, ((0, 0), (0, params.n_latent), (0, params.n_latent + params.C.shape[1])))
    return np.concatenate([np.hstack([params.A, params.C])[None], older])
