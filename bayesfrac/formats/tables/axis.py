"""A candidate for a table's time axis."""

from dataclasses import dataclass, field

import numpy as np

from bayesfrac.signals.timeaxis import elapsed

DATES = "datetime64[us]"
TIME_OF_DAY = "times of day"


@dataclass
class Axis:
    time: np.ndarray
    """One for each row; NaN or NaT where it has none."""
    form: str
    """How the table writes it, such as "YYYYMM"."""
    columns: list[str] = field(default_factory=list)
    in_seconds: bool = False
    notices: list[str] = field(default_factory=list)
    """To be said if this axis is the one."""

    @property
    def is_dated(self) -> bool:
        return self.time.dtype.kind == "M"

    @property
    def steps(self) -> np.ndarray:
        present = self.time[np.isfinite(self.time)]
        return np.diff(elapsed(present)) if len(present) else np.zeros(0)

    @property
    def progress(self) -> float:
        """The share of steps that go its main way, less those that go against it: 1 for a clock, near 0 for noise."""
        return abs(float(np.sign(self.steps).sum())) / max(len(self.time) - 1, 1)

    @property
    def stands_still(self) -> bool:
        """Whether many rows share their time with the row above."""
        return len(self.time) > 2 and (self.steps == 0).sum() >= 0.3 * (len(self.time) - 1)

    @property
    def label(self) -> str:
        return ("column " if len(self.columns) == 1 else "columns ") + ", ".join(map(repr, self.columns))
