"""What the analyses share: the check of their first argument, names of sources, and intervals from posterior draws."""

from collections.abc import Iterable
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


def mean_and_interval(fit: Fit | Params, draws: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """`mean` along axis 0, with `lower` and `upper` for a posterior."""
    found = {"mean": draws.mean(0)}
    if has_posterior(fit):
        found["lower"], found["upper"] = interval(draws, level)
    return found


def has_posterior(fit: Fit | Params) -> bool:
    return isinstance(fit, Fit) and fit.posterior is not None


def result_attrs(fit: Fit | Params, level: float) -> dict[str, Any]:
    """The data's rate and units, and the level if there are intervals."""
    attrs = fit.attrs if isinstance(fit, Fit) else {}
    return {**attrs, "level": level} if has_posterior(fit) else attrs


def known_sd(fit: Fit) -> np.ndarray:
    """Each known input's standard deviation in the training data."""
    return np.concatenate([trial.known for trial in fit.recording.trials]).std(0)


def distinct(names: Iterable[str]) -> list[str]:
    """The names, with primes on any that an earlier one has taken."""
    found: list[str] = []
    for name in names:
        while name in found:
            name += "'"
        found.append(name)
    return found
