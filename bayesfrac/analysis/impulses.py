"""How the network responds to a shock."""

import numpy as np
import xarray as xr

from bayesfrac.analysis.shared import affordable_draws, mean_and_interval, result_attrs
from bayesfrac.analysis.sources import SHOCKS, sources_of
from bayesfrac.base import checks, limits
from bayesfrac.base.labels import SOURCE, STEP, TARGET
from bayesfrac.dynamics.params import Params
from bayesfrac.errors import OptionError
from bayesfrac.results.explosive_draws import without_runaways
from bayesfrac.results.fit import Fit
from bayesfrac.results.outlook import unit_responses


def impulse_response(
    fit: Fit | Params, steps: int = 50, level: float = 0.9, *, shocks: str = "unit", cumulative: bool = False
) -> xr.Dataset:
    """How every node responds to a shock to each node or input, as `mean` over (step, target, source).

    Step 0 is the sample that the shock strikes; for an input, that is the sample after its row. The sources are the
    nodes, the unknown inputs and the known inputs. A posterior adds the central interval `lower`, `upper`.

    Args:
        fit: A fit, or `Params`, whose channels are named by position.
        steps: The number of steps, step 0 included.
        level: The probability of the interval.
        shocks: "unit" adds 1 to one source alone. The others are of one standard deviation. "cholesky" makes them
            orthogonal, so that a channel moves only later channels within a sample. "generalized" moves the other
            channels' errors as their correlations predict, whatever their order.
        cumulative: Whether to sum the responses over the steps.
    """
    steps = checks.whole("steps", steps, 1, limits.MAX_STEPS)
    level = checks.fraction("level", level)
    shocks = checks.choice("shocks", shocks, SHOCKS)
    sources = sources_of(fit)
    draws = response_draws(fit, steps)
    responses = np.array([unit_responses(draw, sources.impact(draw, shocks), steps) for draw in draws])
    if checks.flag("cumulative", cumulative):
        responses = responses.cumsum(1)
    found = mean_and_interval(fit, responses, level)
    variables = {name: ((STEP, TARGET, SOURCE), value) for name, value in found.items()}
    coords = {STEP: np.arange(steps), TARGET: sources.nodes, SOURCE: sources.names}
    return xr.Dataset(variables, coords, result_attrs(fit, level))


def response_draws(fit: Fit | Params, steps: int) -> list[Params]:
    """The parameters for which to compute every response over `steps`."""
    sources = sources_of(fit)
    nodes = len(sources.nodes)
    size = steps * nodes * len(sources.names)
    draws = [fit] if isinstance(fit, Params) else without_runaways(fit, affordable_draws(fit, size))
    if size * len(draws) > limits.MAX_VALUES:
        raise OptionError(f"{steps} steps of {nodes} nodes make over {limits.MAX_VALUES:,} values. Ask for fewer.")
    return draws
