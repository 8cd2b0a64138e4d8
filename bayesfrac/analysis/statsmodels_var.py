"""A fitted statsmodels VAR as a baseline. statsmodels itself is not imported."""

from typing import Any

import numpy as np
import pandas as pd

from bayesfrac.analysis.baselines import Baseline
from bayesfrac.data.recording import Trial
from bayesfrac.errors import OptionError


def is_statsmodels_var(model: Any) -> bool:
    return type(model).__name__ in ("VARResults", "VARResultsWrapper")


class StatsmodelsVAR(Baseline):
    """Missing values are replaced by their causal predictions, and the intervals do not widen for that.

    Args:
        results: What `statsmodels.tsa.api.VAR(...).fit` returns.
        channels: Names for its columns, if it was fitted to a plain array.
    """

    def __init__(self, results: Any, channels: tuple[str, ...] | None) -> None:
        if results.trend not in ("c", "n") or results.k_exog_user:
            raise OptionError('A statsmodels VAR can be compared if it has trend="c" or "n", and no exog.')
        data = results.model.data.orig_endog
        if not isinstance(data, pd.DataFrame) and channels is not None and len(channels) == results.neqs:
            data = pd.DataFrame(np.asarray(data), columns=list(channels))
        super().__init__(data, None)
        self._results = results

    def _moments(self, trial: Trial, origins: np.ndarray, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        results, lags = self._results, max(self._results.k_ar, 1)
        series = np.vstack([np.tile(np.mean(results.endog, 0), (lags, 1)), trial.values])

        def ahead(origin: int, steps: int) -> np.ndarray:
            if not results.k_ar:
                return np.tile(results.intercept, (steps, 1))
            return results.forecast(series[origin : origin + lags], steps)

        for time in np.flatnonzero(np.isnan(trial.values).any(1)):
            series[lags + time] = np.where(np.isnan(trial.values[time]), ahead(int(time), 1)[0], trial.values[time])
        covariance = results.mse(horizon) if results.k_ar else np.tile(results.sigma_u, (horizon, 1, 1))
        sd = np.sqrt(np.linalg.diagonal(covariance))
        return np.array([ahead(origin, horizon) for origin in origins]), np.tile(sd, (len(origins), 1, 1))
