"""Where the data cannot tell an exploding model from a stable one, take the stable one.

A root just inside the unit circle explodes too slowly for any recording to show it, but spectra and responses need it
outside.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from bayesfrac.dynamics.fractional import psi
from bayesfrac.dynamics.slow_modes import level_coupling
from bayesfrac.dynamics.stability import unstable_roots
from bayesfrac.dynamics.structure import Structure
from bayesfrac.dynamics.system import System

AFFORDABLE = 5.0
"""In nats. A likelihood-ratio test at this loss has p = 0.002."""
_NEGLIGIBLE = 0.5
_DAMPINGS = [1e-5 * 2**step for step in range(16)]

Damping = Callable[[float], System]


def stabilised(system: System, structure: Structure, height: Callable[[System], float]) -> System:
    """The highest stable system among a few ways of damping `system`, if it costs little; else `system`."""
    if not unstable_roots(system, structure.memory):
        return system
    top = height(system)
    best = system
    lowest = top - AFFORDABLE
    for damping in _dampings(system, structure):
        found = _least_damped(damping, structure, height, lowest)
        if found is not None:
            best = found
            lowest = height(found)
        if lowest > top - _NEGLIGIBLE:
            break
    return best


def _least_damped(
    damping: Damping, structure: Structure, height: Callable[[System], float], lowest: float
) -> System | None:
    """Bisects the ladder of dampings: first by height, which is far quicker to find than stability."""

    def damped(size: float) -> System:
        system = damping(size)
        free = structure.free
        return system._replace(A=system.A * free, A_lags=system.A_lags * free[: system.n, : system.n])

    def is_stable(size: float) -> bool:
        return not unstable_roots(damped(size), structure.memory)

    affordable = _DAMPINGS[: bisect_left(_DAMPINGS, True, key=lambda size: not height(damped(size)) > lowest)]
    if not affordable or not is_stable(affordable[-1]):
        return None
    return damped(affordable[bisect_left(affordable[:-1], True, key=is_stable)])


def slow_modes_damped(system: System, size: float) -> System:
    """Only the modes that push themselves up at frequency 0, or come within `size` of it."""
    rates, modes = np.linalg.eig(level_coupling(system))
    excess = np.maximum(rates.real + size, 0)
    return system._replace(A=system.A - (modes * excess @ np.linalg.pinv(modes)).real)


def _dampings(system: System, structure: Structure) -> Iterator[Damping]:
    n, nodes = system.n, len(system.alpha)
    lags = np.arange(1, system.lags + 1)

    def latent_levels(size: float) -> System:
        return system._replace(A=system.A - size * np.diag(np.arange(nodes) >= n))

    def all_levels(size: float) -> System:
        return system._replace(A=system.A - size * np.eye(nodes))

    def rhythms(size: float) -> System:
        """Every root moves outward, as far as the lags can move it."""
        fade = np.exp(-size * lags)
        own = psi(system.alpha, system.lags + 1, structure.memory)[1:] * (1 - fade[:, None])
        A_lags = system.A_lags * fade[1:, None, None] + own[1:, :n, None] * np.eye(n)
        return system._replace(A=system.A * fade[0] + np.diag(own[0]), A_lags=A_lags)

    yield from (partial(slow_modes_damped, system), all_levels, rhythms)
    if system.m:
        yield latent_levels
