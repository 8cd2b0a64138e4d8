"""When the system was struck: the unknown inputs as a table of events."""

import numpy as np
import pandas as pd

from bayesfrac.analysis.shared import check_fit, interval
from bayesfrac.base import checks
from bayesfrac.base.labels import CHANNEL, INPUT, TIME, TRIAL, input_names
from bayesfrac.dynamics.params import system_of
from bayesfrac.dynamics.precision import float64
from bayesfrac.results.fit import Fit
from bayesfrac.signals.timeaxis import spacing

DENSE_THRESHOLD = 3.0
TIMES_THE_MEDIAN = 6.0
"""Four standard deviations of a Gaussian input. One value in 64 of a Laplace input is this large."""


@float64
def input_events(fit: Fit, level: float = 0.9, *, threshold: float | None = None) -> pd.DataFrame:
    """The moments at which an unknown input struck, in time order.

    `time` and `sample` are those of the sample that was struck, the first to show the effect. Row t of `fit.inputs`
    drives step t + 1, so the event's value is in row `sample - 1` of its trial.

    Args:
        fit: The model.
        level: The probability of the interval.
        threshold: The `strength` that an event must exceed. The default is 0 for EM, whose inputs are sparse. The
            other methods' inputs are never exactly zero, so it is 3, or six times the input's median if that is more.

    Returns:
        One row an event. `time` is on the data's own axis, in seconds where the sampling rate is known (dates stay
        dates); `sample` counts from 0 in each `trial`, a column that is there if there are several. `size` is the
        input's value, which every method but the default EM shrinks towards zero, with `lower` and `upper` for a
        posterior. `strength` is the push in noise standard deviations, and `channel` the one that is pushed most,
        relative to its noise.
    """
    check_fit(fit)
    level = checks.fraction("level", level)
    params = fit.params
    trials = fit.recording.trials
    least = None if threshold is None else checks.number("threshold", threshold, zero=True)

    noise = np.asarray(system_of(params).noise())
    strength = abs(fit.u) * np.sqrt((params.B * np.linalg.solve(noise, params.B)).sum(0))
    lengths = [len(trial.values) for trial in trials]
    strength[np.cumsum(lengths) - 1] = 0  # a trial's last row drives no step
    row, column = np.nonzero(strength > (_usual_threshold(fit, strength) if least is None else least))

    times = np.concatenate([_seconds(trial.time, fit.recording.sfreq) for trial in trials])
    samples = np.concatenate([np.arange(length) for length in lengths])
    table = pd.DataFrame({TIME: times[row + 1], "sample": samples[row + 1]})
    if len(trials) > 1:
        table[TRIAL] = np.repeat([trial.label for trial in trials], lengths)[row]
    table[INPUT] = input_names(params.n_inputs)[column]
    table["size"] = fit.u[row, column]
    if fit.posterior is not None and "u" in fit.posterior["posterior"]:
        draws = fit.posterior["posterior"].to_dataset()["u"].values[:, :, row, column]
        table["lower"], table["upper"] = interval(np.concatenate(draws), level)
    struck = (abs(params.B[: fit.rank]) / np.sqrt(np.diag(params.sigma1))[:, None]).argmax(0)
    table["strength"] = strength[row, column]
    table[CHANNEL] = np.array(fit.channels)[struck[column]]
    return table


def _usual_threshold(fit: Fit, strength: np.ndarray) -> np.ndarray | float:
    if fit.method == "em":
        return 0.0
    return np.maximum(DENSE_THRESHOLD, TIMES_THE_MEDIAN * np.median(strength, axis=0))


def _seconds(time: np.ndarray, sfreq: float | None) -> np.ndarray:
    """A numeric axis in seconds, if it counts something else, such as samples or milliseconds."""
    if not sfreq or time.dtype.kind not in "iuf":
        return time
    step = spacing(time).step
    return time if step is None or abs(step * sfreq - 1) < 0.02 else time / (step * sfreq)
