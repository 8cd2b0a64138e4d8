"""What a method hands back to `fit`."""

from typing import NamedTuple

import xarray as xr

from bayesfrac.inference.estimate import Estimate
from bayesfrac.results.diagnosis import Check


class Outcome(NamedTuple):
    estimate: Estimate
    posterior: xr.DataTree | None = None
    checks: tuple[Check, ...] = ()
