"""The horizontal axis of plots over time."""

from typing import NamedTuple

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes

from bayesfrac.data.recording import Recording
from bayesfrac.plots.canvas import GREY, literal
from bayesfrac.signals.timeaxis import elapsed

_MOST_NAMED_TRIALS = 6
_MOST_MARKED_TRIALS = 60


class Timeline(NamedTuple):
    x: np.ndarray
    """(time,) the place of each sample: numbers or dates."""
    label: str
    starts: np.ndarray
    """The first row of each trial."""
    trials: list[str]

    def broken(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x and `values` with a NaN between trials, so that no line joins them."""
        cuts = self.starts[1:]
        return np.insert(self.x, cuts, self.x[cuts]), np.insert(values.astype(float), cuts, np.nan, axis=0)

    def dress(self, ax: Axes) -> None:
        """Label the axis, and mark where each trial begins."""
        ax.set_xlabel(self.label)
        ax.set_xlim(self.x[0], self.x[-1])
        format_dates(ax, self.x)
        if len(self.starts) <= _MOST_MARKED_TRIALS:
            for start in self.starts[1:]:
                ax.axvline(self.x[start], color=GREY, linewidth=0.7, linestyle=":")
        if 1 < len(self.starts) <= _MOST_NAMED_TRIALS:
            for start, name in zip(self.starts, self.trials, strict=True):
                words = f" trial {literal(name, 14)}"
                place = ax.get_xaxis_transform()
                ax.text(self.x[start], 1, words, transform=place, va="top", fontsize="x-small", color=GREY)


def timeline(recording: Recording) -> Timeline:
    """The data's own times if they run forwards through all trials, or else the trials end to end."""
    trials = recording.trials
    sfreq = recording.sfreq
    lengths = [len(trial.values) for trial in trials]
    axes = [_own_axis(trial.time, sfreq) for trial in trials]
    label = axes[0][1]
    x = np.concatenate([values for values, _ in axes]) if all(name == label for _, name in axes) else None
    if x is None or not (x[1:] >= x[:-1]).all():
        x, label = np.arange(sum(lengths)), "Sample"
        if sfreq and axes[0][1] == "Time (s)":
            x, label = x / sfreq, "Time (s)"
        if len(trials) > 1:
            label += ", trials end to end"
    return Timeline(x, label, np.cumsum([0, *lengths[:-1]]), [trial.label for trial in trials])


def format_dates(ax: Axes, x: np.ndarray) -> None:
    if x.dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def _own_axis(time: np.ndarray, sfreq: float | None) -> tuple[np.ndarray, str]:
    if time.dtype.kind == "M":
        return time.astype("datetime64[us]"), "Date"
    if time.dtype.kind == "m":
        return time / np.timedelta64(1, "s"), "Time (s)"
    if time.dtype.kind not in "fiu":
        time = np.arange(len(time))
    if sfreq:
        step = np.median(np.diff(elapsed(time))) if len(time) > 1 else 0.0
        return (time / (step * sfreq) if step > 0 and abs(step * sfreq - 1) > 0.05 else time), "Time (s)"
    return time, "Sample" if np.array_equal(time, np.arange(len(time))) else "Time"
