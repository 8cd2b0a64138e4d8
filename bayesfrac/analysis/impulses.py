"""How the network responds to a shock."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from bayesfrac.analysis.shared import affordable_draws, check_fit, interval
from bayesfrac.base import checks, limits
from bayesfrac.base.labels import SOURCE, STEP, TARGET, input_names, node_names
from bayesfrac.dynamics import system
from bayesfrac.dynamics.params import Params, system_of
from bayesfrac.dynamics.precision import float64
from bayesfrac.errors import OptionError
from bayesfrac.results.explosive_draws import without_runaways
from bayesfrac.results.fit import Fit


@float64
def impulse_response(fit: Fit | Params, steps: int = 50, level: float = 0.9) -> xr.Dataset:
    """How every node responds to a unit shock to each node or input, as `mean` over (step, target, source).

    Step 0 is the sample that the shock strikes; for an input, that is the sample after its row. The sources are the
    nodes, the unknown inputs and the known inputs. A posterior adds the central interval `lower`, `upper`.

    Args:
        fit: A fit, or `Params`, whose channels are named by position.
        steps: The number of steps, step 0 included.
        level: The probability of the interval.
    """
    steps = checks.whole("steps", steps, 1, limits.MAX_STEPS)
    level = checks.fraction("level", level)
    if isinstance(fit, Params):
        params = fit
        nodes = node_names([str(index) for index in range(fit.n_observed)], fit.n_latent)
        known = [f"v{index}" for index in range(len(params.known_mean))]
    else:
        check_fit(fit)
        params = fit.params
        nodes = fit.nodes
        known = list(fit.recording.known_names)
    sources = _distinct([*nodes, *input_names(params.n_inputs).tolist(), *known])
    size = steps * len(nodes) * len(sources)
    draws = [params] if isinstance(fit, Params) else without_runaways(fit, affordable_draws(fit, size))
    if size * len(draws) > limits.MAX_VALUES:
        raise OptionError(f"{steps} steps of {len(nodes)} nodes make over {limits.MAX_VALUES:,} values. Ask for fewer.")

    responses = np.array([_response(draw, steps) for draw in draws])
    if not np.isfinite(responses).all():
        raise OptionError("The response overflows, because the model is unstable. Ask for fewer steps.")
    variables = {"mean": responses.mean(0)}
    attrs = {} if isinstance(fit, Params) else fit.attrs
    if isinstance(fit, Fit) and fit.posterior is not None:
        variables["lower"], variables["upper"] = interval(responses, level)
        attrs["level"] = level
    coords = {STEP: np.arange(steps), TARGET: nodes, SOURCE: sources}
    return xr.Dataset({name: ((STEP, TARGET, SOURCE), value) for name, value in variables.items()}, coords, attrs)


def _response(params: Params, steps: int) -> np.ndarray:
    shocks = np.hstack([np.eye(len(params.alpha)), params.B, params.C])
    return np.array(system.impulse_response(system_of(params), shocks, steps, params.memory))


def _distinct(names: Iterable[str]) -> list[str]:
    """The names, with primes on any that an earlier one has taken."""
    found: list[str] = []
    for name in names:
        while name in found:
            name += "'"
        found.append(name)
    return found
