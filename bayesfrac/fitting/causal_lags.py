"""`lags="auto"` on a band, second step: enough lags for the fit to be stable.

Whittle's likelihood cannot tell a root from its mirror image in the unit circle. With too few lags, a mirrored model
can match the band better than any stable one. That model explodes, and its links need not run forwards in time.
"""

from bayesfrac.base.small_arrays import for_small_arrays
from bayesfrac.dynamics.precision import float64
from bayesfrac.inference.lags import affordable_lags
from bayesfrac.inference.options import MAP
from bayesfrac.inference.posterior.mode import explodes, find_mode
from bayesfrac.inference.posterior.quadratic import MOST_MEASURED
from bayesfrac.inference.problem import Problem, count_parameters


def lags_for_stability(problem: Problem, seed: int, progress: bool | None) -> int:
    """The problem's lags, doubled while its mode explodes and the model stays small enough."""
    sizes = {lags: count_parameters(problem.with_lags(lags).structure) for lags in affordable_lags(problem)}
    choices = [lags for lags, size in sizes.items() if size <= MOST_MEASURED]
    lags = problem.structure.lags
    while lags < max(choices, default=0) and _explodes(problem.with_lags(lags), seed, progress):
        lags = min((more for more in choices if more >= 2 * lags), default=choices[-1])
    return lags


@for_small_arrays
@float64
def _explodes(problem: Problem, seed: int, progress: bool | None) -> bool:
    mode = find_mode(problem, MAP(restarts=0), {}, seed, progress, None)
    if mode.interrupted:
        raise KeyboardInterrupt
    return explodes(mode)
