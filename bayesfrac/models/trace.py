"""What one run of a model made."""

from typing import NamedTuple

from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.system import System


class Trace(NamedTuple):
    system: System
    u: Array  # (trial, time, p). Row t drives step t + 1
    x: Array  # (trial, time, n) with its gaps filled, or NaN there if they were integrated out. Draws may omit it
