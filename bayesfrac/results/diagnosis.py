"""The verdict on a fit, in plain words."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from bayesfrac.base.phrases import listing


class Check(NamedTuple):
    name: str
    value: float | None
    passed: bool
    """A method's own check that fails makes the fit count as not converged. The model's checks do not."""
    finding: str
    advice: str = ""
    """What to do next. A check that passed can still have some."""

    @property
    def sentence(self) -> str:
        return f"{self.finding} {self.advice}".strip()

    @classmethod
    def of(cls, name: str, value: Any, passed: Any, finding: str, cure: str) -> "Check":
        """A check whose advice applies only if it failed."""
        return cls(name, None if value is None else float(value), bool(passed), finding, "" if passed else cure)


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """What `Fit.diagnose` returns. Print it, or read `ok`, `checks` and `table`."""

    checks: tuple[Check, ...]

    @property
    def ok(self) -> bool:
        return all(check.passed for check in self.checks)

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.checks, columns=list(Check._fields)).set_index("name").rename_axis("check")

    def __repr__(self) -> str:
        noted = [check.name for check in self.checks if check.advice]
        passed = f"No check failed, but read the note on {listing(noted)}." if noted else "Every check passed."
        lines = [passed if self.ok else "Do not rely on this fit yet: a check failed."]
        for check in self.checks:
            mark = "FAIL" if not check.passed else "note" if check.advice else "ok"
            lines.append(f"{mark:>6}  {check.name}: {check.finding}")
            if check.advice:
                lines.append(f"        {check.advice}")
        return "\n".join(lines)
