"""What the analyses share: the check of their first argument, and intervals from posterior draws."""

from typing import Any

import numpy as np

from bayesfrac.base import checks
from bayesfrac.dynamics.params import Params
from bayesfrac.errors import OptionError
from bayesfrac.results.fit import Fit

_FEWEST_DRAWS = 40
_MOST_DRAWS = 400
_VALUE_BUDGET = 20_000_000


def check_fit(fit: Any) -> None:
    if not isinstance(fit, Fit):
        raise OptionError(f"Expected a fit, not {type(fit).__name__}. Pass the result of bayesfrac.fit or load.")


def affordable_draws(fit: Fit, values: int) -> list[Params]:
    """Posterior draws for a computation that makes `values` numbers from each: fewer draws for larger ones."""
    return fit.param_draws(int(np.clip(_VALUE_BUDGET // values, _FEWEST_DRAWS, _MOST_DRAWS)))


def interval(draws: np.ndarray, level: float) -> np.ndarray:
    """The ends (2, ...) of the central interval of draws along axis 0."""
    tail = (1 - checks.fraction("level", level)) / 2
    return np.quantile(draws, [tail, 1 - tail], axis=0)
