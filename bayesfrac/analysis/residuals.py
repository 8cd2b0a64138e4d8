"""Whether a model's one-step errors look like the noise that it assumes."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri

from bayesfrac.analysis.shared import check_fit
from bayesfrac.base import checks, limits
from bayesfrac.base.labels import CHANNEL, TRIAL
from bayesfrac.errors import DataError
from bayesfrac.results.fit import Fit

FALSE_ALARMS = 0.05
"""How often each test should flag any channel at all when the model is right."""
_FEWEST_RESIDUALS = 10


def check_residuals(fit: Fit, data: Any = None, *, lags: int | None = None, known_inputs: Any = None) -> pd.DataFrame:
    """Whiteness and tails of `fit.residuals`, one row a channel.

    Args:
        fit: The model.
        data: Anything that `fit` takes; by default the training data.
        lags: How many autocorrelations are tested: by default 20, or 10 more than the model's lags if that is more.
            On the training data, each of the model's lags and an estimated order cost one degree of freedom.
        known_inputs: The known inputs that go with `data`.

    Returns:
        `count` and `sd` of the residuals (1 if the forecasts' spread is right); the largest `autocorrelation`; the
        `ljung_box` statistic with its `p_value` and the verdict `white`; `excess_kurtosis`, the share `beyond_3sd`
        (0.0027 for a Gaussian) and the verdict `heavy_tails`. Verdicts are at 5%, shared among the channels.
        Residuals are forecast errors, so unknown inputs show as heavy tails even in a model that has them.
    """
    check_fit(fit)
    model_lags = fit.settings["lags"]
    lags = max(20, model_lags + 10) if lags is None else checks.whole("lags", lags, 1, limits.MAX_STEPS)
    estimated_orders = 1 if fit.settings["alpha"] is None else 0
    spent = model_lags + estimated_orders if data is None else 0
    residuals = fit.residuals(data, known_inputs=known_inputs)
    trial = np.zeros(len(residuals), int)
    if TRIAL in residuals.coords:
        trial = np.unique(residuals[TRIAL].values, return_inverse=True)[1]

    rows = []
    alarm = FALSE_ALARMS / fit.rank
    for name, values in zip(fit.channels, residuals.values.T, strict=True):
        seen = values[~np.isnan(values)]
        if len(seen) < _FEWEST_RESIDUALS or not np.ptp(seen):
            raise DataError(f"Channel {name} leaves under {_FEWEST_RESIDUALS} distinct residuals. Give more data.")
        rows.append(
            {
                "count": len(seen),
                "sd": seen.std(),
                **_whiteness(values, trial, lags, spent, alarm),
                **_tails(seen, alarm),
            }
        )
    return pd.DataFrame(rows, pd.Index(fit.channels, name=CHANNEL))


def _whiteness(values: np.ndarray, trial: np.ndarray, lags: int, spent: int, alarm: float) -> dict[str, Any]:
    """Ljung and Box's test, counting only the pairs that were both seen and lie in one trial."""
    seen = ~np.isnan(values)
    centred = np.where(seen, values - np.nanmean(values), 0.0)
    count = seen.sum()
    correlations = np.zeros(lags)
    pairs = np.zeros(lags)
    for lag in range(1, min(lags + 1, len(values))):
        paired = seen[lag:] & seen[:-lag] & (trial[lag:] == trial[:-lag])
        correlations[lag - 1] = (centred[lag:] * centred[:-lag]) @ paired / (centred @ centred)
        pairs[lag - 1] = paired.sum()
    statistic = count * (count + 2) * (correlations**2 / np.maximum(pairs, 1)).sum()
    p_value = chdtrc(max(int(np.count_nonzero(pairs)) - spent, 1), statistic)
    largest = correlations[abs(correlations).argmax()]
    return {"autocorrelation": largest, "ljung_box": statistic, "p_value": p_value, "white": p_value >= alarm}


def _tails(values: np.ndarray, alarm: float) -> dict[str, Any]:
    """Kurtosis, tested with Anscombe and Glynn's transformation where there are enough values for it."""
    from scipy.stats import kurtosistest  # slow to import

    unit = (values - values.mean()) / values.std()
    excess = (unit**4).mean() - 3
    score = kurtosistest(unit).statistic if len(unit) >= 20 else excess / np.sqrt(24 / len(unit))
    return {"excess_kurtosis": excess, "beyond_3sd": (abs(unit) > 3).mean(), "heavy_tails": score > -ndtri(alarm)}
