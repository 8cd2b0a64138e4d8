"""The posterior draws that may be run forward in time.

An approximate posterior has a few draws that explode so fast that the recording itself would have. Their exact
likelihood is negligible, yet one of them swamps a mean over many steps.
"""

from bayesfrac.dynamics.params import Params, system_of
from bayesfrac.dynamics.stability import unstable_roots
from bayesfrac.results.record import Record

_PLAIN_GROWTH = 5.0
"""The log of a growth over one trial that no recording could hide."""


def without_runaways(fit: Record, draws: list[Params]) -> list[Params]:
    """If most draws run away, so does the data, and all are kept."""
    if fit.posterior is None:
        return draws
    growth = _PLAIN_GROWTH / max(len(trial.values) for trial in fit.recording.trials)
    kept = [params for params in draws if not unstable_roots(system_of(params), params.memory, growth)]
    return kept if 2 * len(kept) > len(draws) else draws
